"""The HTTP output: its routes, its token, and the hand-over from the tick thread."""

import base64
import errno
import hmac
import time
from collections.abc import Callable
from pathlib import Path

from pvedge.config.live import HttpOutput
from pvedge.config.site import Config
from pvedge.errors import InputError, SettingError
from pvedge.journal.archive import Archive
from pvedge.journal.database import StoreError
from pvedge.records.snapshot import Problem, Snapshot
from pvedge.sinks import payloads
from pvedge.sinks.http import metrics
from pvedge.sinks.http.day import TodaysCurve
from pvedge.sinks.http.past import MAX_CSV_ROWS, Past
from pvedge.sinks.http.periods import Period
from pvedge.sinks.http.server import Query, Reply, Request, Server, refusal
from pvedge.sinks.http.view import page_view

#: What users may rely on. The routes under /page/ belong to the status page and change with it.
ROUTES = (
    "/", "/healthz", "/metrics", "/api/state", "/api/forecast", "/api/forecast/evcc", "/api/forecast/emhass",
    "/days.csv",
)  # fmt: skip

_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {
    "/" if file.name == "index.html" else f"/page/{file.name}": file
    for file in Path(__file__).with_name("page").iterdir()
    if file.suffix in _KINDS
}
_MOST_REPLIES_KEPT = 16
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'"}
_NO_OUTLOOK = refusal(503, "There is no outlook yet.", {"Retry-After": "60"})
_STALLED = "pvedge has stopped ticking. Restart it, and read `journalctl -u pvedge`."
_REMEDIES = {
    errno.EADDRINUSE: "Stop the other program, or choose another port in outputs.http.listen.",
    errno.EACCES: "Choose a port above 1023 in outputs.http.listen.",
}


class HttpSink:
    """A `LiveSink`. Replies are made on the server's thread when asked for, at most once a tick each."""

    def __init__(self, config: Config, settings: HttpOutput, archive: Callable[[], Archive] | None) -> None:
        self._site = config.site
        self._listen = settings.listen
        self._token = _token(settings)
        self._archive = archive
        self._lifetime = payloads.lifetime(config.interval)
        self._curve = TodaysCurve(config.site, config.interval)
        self._past = Past(config.site, settings, config.interval, archive)
        self._server = Server(settings.address, self._answer)
        self._latest: tuple[Snapshot, float] | None = None  # and when it came
        self._replies: dict[object, Reply] = {}
        self._replies_of: Snapshot | None = None
        self._makers: dict[str, Callable[[Snapshot, Query], Reply]] = {
            "/metrics": lambda now, _: self._metrics(now),
            "/api/state": lambda now, _: _json(payloads.whole_state(now, self._site.name)),
            "/api/forecast": lambda now, _: _json(payloads.forecast(now)),
            "/api/forecast/evcc": lambda now, query: _plan(payloads.evcc_forecast, now, query),
            "/api/forecast/emhass": lambda now, query: _plan(_emhass_body, now, query),
            "/page/view": self._view,
        }

    def start(self) -> None:
        self._server.start()

    def publish(self, snapshot: Snapshot) -> None:
        self._curve.add(snapshot)
        self._latest = snapshot, time.monotonic()

    def problem(self) -> Problem | None:
        if (failure := self._server.failure) is None:
            return None
        why = (failure.strerror or str(failure)).partition(" (")[0]
        remedy = _REMEDIES.get(failure.errno or 0, "Give an address of this machine in outputs.http.listen.")
        return Problem("http", f"Cannot listen on {self._listen}: {why}.", remedy)

    def stop(self) -> None:
        self._server.stop()

    def _answer(self, request: Request) -> Reply:
        if request.method not in {"GET", "HEAD"}:
            return refusal(405, "pvedge is read-only.", {"Allow": "GET, HEAD"})
        latest = self._latest
        live = latest[0] if latest and time.monotonic() - latest[1] <= self._lifetime else None
        if request.path == "/healthz":
            status = "ok" if live else "stalled" if latest else "starting"
            return Reply(200 if live else 503, payloads.encode({"status": status}))
        if self._token and not hmac.compare_digest(_offered(request.authorization), self._token):
            return refusal(
                401,
                "Give the token: as a bearer token, or as the password with any user name.",
                {"WWW-Authenticate": 'Basic realm="pvedge", charset="UTF-8"'},
            )
        if request.path in _FILES:
            file = _FILES[request.path]
            return Reply(200, file.read_bytes(), f"{_KINDS[file.suffix]}; charset=utf-8", _PAGE_HEADERS)
        if request.path == "/days.csv":
            return self._days(request.query)
        if request.path not in self._makers:
            return refusal(404, f"No such route. Choose from: {', '.join(ROUTES)}")
        if live is not None:
            return self._made_once(request, live)
        if request.path == "/metrics":
            return self._metrics(None)
        why = _STALLED if latest else "pvedge is starting."
        return refusal(503, why, {"Retry-After": "10"})

    def _made_once(self, request: Request, snapshot: Snapshot) -> Reply:
        if self._replies_of is not snapshot or len(self._replies) >= _MOST_REPLIES_KEPT:
            self._replies, self._replies_of = {}, snapshot
        if (key := (request.path, *request.query.items())) not in self._replies:
            self._replies[key] = self._makers[request.path](snapshot, request.query)
        return self._replies[key]

    def _view(self, snapshot: Snapshot, query: Query) -> Reply:
        past = self._past.view(snapshot.time, query.get("of", ""))
        present = page_view(self._site, snapshot, self._curve, self._past.today(snapshot.time))
        return _json(present | {"past": past})

    def _days(self, query: Query) -> Reply:
        try:
            period = Period.named(query["of"]) if "of" in query else None
        except ValueError:
            return refusal(400, "`of` is a year, a month or a day, such as 2026, 2026-06 or 2026-06-01.")
        try:
            table = self._past.table(period)
        except StoreError:
            return refusal(503, "The daily totals cannot be read just now.", {"Retry-After": "60"})
        if table is None:
            remedy = "Ask for less, as with ?of=2026-06, or use `pvedge export --what days`."
            return refusal(400, f"That is more than {MAX_CSV_ROWS:,} rows. {remedy}")
        saved_as = f'attachment; filename="pvedge-{period.name if period else "days"}.csv"'
        return Reply(200, table, "text/csv; charset=utf-8", {"Content-Disposition": saved_as})

    def _metrics(self, snapshot: Snapshot | None) -> Reply:
        return Reply(200, metrics.exposition(self._site.name, snapshot).encode(), metrics.CONTENT_TYPE)


def _json(document: object) -> Reply:
    return Reply(200, payloads.encode(document))


def _plan(make: Callable[[Snapshot, payloads.Side], object], snapshot: Snapshot, query: Query) -> Reply:
    """The outlook for a planner."""
    side = query.get("side", "ac").lower()
    if side not in ("ac", "dc"):
        return refusal(400, "`side` is ac, the default, or dc.")
    document = make(snapshot, "dc" if side == "dc" else "ac")
    return _json(document) if document else _NO_OUTLOOK


def _emhass_body(snapshot: Snapshot, side: payloads.Side) -> object:
    power = payloads.emhass_forecast(snapshot, side)
    return power and {"pv_power_forecast": power}


def _token(settings: HttpOutput) -> bytes | None:
    if settings.token is None:
        return None
    keys = ("outputs", "http", "token")
    try:
        token = settings.token.reveal().strip()
    except InputError as error:
        raise SettingError(keys, str(error)) from None
    if not token:
        raise SettingError(keys, "is empty, which would let everyone in. Set it, or remove the key.")
    return token.encode(errors="surrogateescape")


def _offered(authorization: bytes) -> bytes:
    """The token in a header. Basic is there for browsers, and keeps the token out of addresses and logs."""
    scheme, _, value = authorization.partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip() if scheme.lower() == b"bearer" else b""

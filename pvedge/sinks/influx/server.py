"""The connection to InfluxDB: TLS, credentials, and failures put into words."""

import base64
import http.client
import json
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

from pvedge._version import __version__
from pvedge.config.storage import InfluxOutput
from pvedge.errors import InputError

TIMEOUT = 30.0
MAX_REPLY_BYTES = 2**20
SLOW_RETRY = 60.0
LONGEST_RETRY = 3600.0

_BROKEN = (OSError, http.client.HTTPException, UnicodeError)


class Unsent(Exception):
    """No final answer: keep the data and try again, no sooner than `wait` seconds from now."""

    def __init__(self, what: str, remedy: str, wait: float = 0.0) -> None:
        super().__init__(what)
        self.what, self.remedy, self.wait = what, remedy, wait


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    text: str
    retry_after: float = 0.0


class Server:
    def __init__(self, settings: InfluxOutput) -> None:
        self._settings, self._address = settings, urlsplit(settings.url)
        self._connection: http.client.HTTPConnection | None = None
        self._secret = ""

    def request(self, method: str, route: str, body: bytes | None, headers: dict[str, str]) -> Reply:
        """One exchange on a connection that is kept open. Raises Unsent."""
        while True:
            reused = self._connection is not None
            try:
                response = self._ask(method, route, body, headers)
                text = response.read(MAX_REPLY_BYTES).decode(errors="replace")
                if not response.isclosed():
                    self.close()
                return Reply(response.status, text, _seconds(response.getheader("Retry-After", "")))
            except _BROKEN as error:
                self.close()
                # A server may close a connection that was kept open; that is worth one more try.
                if not reused or isinstance(error, TimeoutError):
                    raise self._unreachable(error) from None

    @contextmanager
    def streaming(self, route: str) -> Iterator[http.client.HTTPResponse]:
        """A reply of any length, to be read within the block. Raises Unsent."""
        try:
            yield self._ask("GET", route, None, {})
        except _BROKEN as error:
            raise self._unreachable(error) from None
        finally:
            self.close()

    def words(self, text: str) -> str:
        """The reason in a reply, as one short line with no secret in it."""
        with suppress(ValueError, AttributeError, RecursionError):
            body = json.loads(text)
            text = str(body.get("error") or body.get("message") or text)
        text = text.replace(self._secret, "...") if len(self._secret) > 3 else text
        return "".join(filter(str.isprintable, " ".join(text[:300].split()))).rstrip(".") or "no reason given"

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _ask(
        self, method: str, route: str, body: bytes | None, headers: dict[str, str]
    ) -> http.client.HTTPResponse:
        headers = headers | {"User-Agent": f"pvedge/{__version__}"} | self._credentials()
        self._connection = self._connection or self._connect()
        self._connection.request(method, self._address.path.rstrip("/") + route, body, headers)
        return self._connection.getresponse()

    def _connect(self) -> http.client.HTTPConnection:
        host, port = self._address.hostname or "", self._address.port
        if self._address.scheme == "http":
            return http.client.HTTPConnection(host, port or 80, timeout=TIMEOUT)
        try:
            context = ssl.create_default_context(cafile=self._settings.ca_file)
        except OSError as error:
            what = f"{self._settings.ca_file} cannot be read as a certificate: {error.strerror}."
            raise Unsent(what, "Check `ca_file`.", SLOW_RETRY) from None
        return http.client.HTTPSConnection(host, port or 443, timeout=TIMEOUT, context=context)

    def _credentials(self) -> dict[str, str]:
        """Read for each request, so that a secret can be replaced without a restart."""
        settings = self._settings
        secret = settings.token or settings.password
        try:
            self._secret = secret.reveal() if secret else ""
        except InputError as error:
            raise Unsent("Its secret is not to be had.", str(error), SLOW_RETRY) from None
        if settings.token is not None:
            self._secret = self._secret.strip()
            if not (self._secret.isascii() and self._secret.isprintable()):
                raise Unsent("The token holds characters that no token has.", "Copy it again.", SLOW_RETRY)
            return {"Authorization": f"Token {self._secret}"}
        if settings.username is not None:
            pair = base64.b64encode(f"{settings.username}:{self._secret}".encode(errors="replace"))
            return {"Authorization": f"Basic {pair.decode()}"}
        return {}

    def _unreachable(self, error: Exception) -> Unsent:
        url = self._settings.url
        if isinstance(error, ssl.SSLCertVerificationError):
            what = f"The certificate of {url} is not trusted: {error.verify_message}."
            return Unsent(what, "Name its authority in `ca_file`, and check this clock.", SLOW_RETRY)
        why = getattr(error, "strerror", None) or ("timed out" if isinstance(error, TimeoutError) else "")
        return Unsent(
            f"Cannot reach {url}: {why or 'it gave no answer in HTTP'}.",
            "Check that the server is running, and `url`.",
        )


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    try:
        wait = (
            int(retry_after)
            if retry_after.isdigit()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait, 0.0), LONGEST_RETRY)

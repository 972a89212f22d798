"""Synchronous writes through the version 1 and version 2 APIs, and what each answer means."""

import base64
import gzip
import http.client
import json
import re
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from urllib.parse import urlencode, urlsplit

from pvedge._version import __version__
from pvedge.config.storage import InfluxOutput
from pvedge.errors import InputError

TIMEOUT = 30.0
MAX_REPLY_BYTES = 2**20
SLOW_RETRY = 60.0
LONGEST_RETRY = 3600.0

_WORTH_COMPRESSING = 1000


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


class InfluxClient:
    def __init__(self, settings: InfluxOutput, probe: str) -> None:
        """`probe` is a line known to be good: if that is refused too, the fault is not in the data."""
        self._settings, self._probe = settings, probe
        self._address = urlsplit(settings.url)
        self._connection: http.client.HTTPConnection | None = None
        self._most_lines = 10_000
        self._secret = ""
        self.refusal = ""  #: the server's words on the last line that it would not take
        if settings.bucket is None:
            route, query = "/write", {"db": settings.database, "rp": settings.retention_policy}
        else:
            route, query = "/api/v2/write", {"org": settings.org, "bucket": settings.bucket}
        given = {key: value for key, value in query.items() if value is not None}
        self._write_route = f"{route}?{urlencode(given | {'precision': 'ms'})}"

    def write(self, lines: Sequence[str]) -> int:
        """Get a final answer on every line, and count those refused for good. Raises Unsent."""
        dropped, start = 0, 0
        while start < len(lines):
            batch = lines[start : start + self._most_lines]
            dropped += self._write(batch, probed=False)
            start += len(batch)
        return dropped

    def _write(self, lines: Sequence[str], *, probed: bool) -> int:
        reply = self._post(lines)
        if reply.status == 404 and self._create(reply):
            reply = self._post(lines)
        if reply.status == 204 or (reply.status == 200 and not reply.text.lstrip().startswith("<")):
            return 0
        if reply.status == 422 or (reply.status == 400 and "partial write" in reply.text):
            self.refusal = self._words(reply)
            return _refused(reply.text, len(lines))
        if reply.status not in (400, 413):
            raise self._unsent(reply)
        if not probed and self._post([self._probe]).status not in (200, 204):
            raise self._unsent(reply)
        if len(lines) == 1:
            self.refusal = self._words(reply)
            return 1
        half = len(lines) // 2
        if reply.status == 413:
            self._most_lines = min(self._most_lines, max(half, 10))
        return self._write(lines[:half], probed=True) + self._write(lines[half:], probed=True)

    def _post(self, lines: Sequence[str]) -> Reply:
        body, headers = "\n".join(lines).encode(), {"Content-Type": "text/plain; charset=utf-8"}
        if len(body) > _WORTH_COMPRESSING:
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        return self._request("POST", self._write_route, body, headers)

    def _create(self, reply: Reply) -> bool:
        """Make the missing database or bucket, if the credentials allow."""
        settings = self._settings
        if settings.database is not None and "database not found" in reply.text:
            name = settings.database.replace("\\", "\\\\").replace('"', '\\"')
            body = urlencode({"q": f'CREATE DATABASE "{name}"'}).encode()
            form = {"Content-Type": "application/x-www-form-urlencoded"}
            return self._request("POST", "/query", body, form).status == 200
        if settings.org is not None and "bucket" in reply.text:
            found = self._request("GET", f"/api/v2/orgs?{urlencode({'org': settings.org})}", None, {})
            with suppress(ValueError, LookupError, TypeError):
                bucket = {"orgID": json.loads(found.text)["orgs"][0]["id"], "name": settings.bucket}
                body, kind = json.dumps(bucket).encode(), {"Content-Type": "application/json"}
                return self._request("POST", "/api/v2/buckets", body, kind).status == 201
        return False

    def _request(self, method: str, route: str, body: bytes | None, headers: dict[str, str]) -> Reply:
        headers = headers | {"User-Agent": f"pvedge/{__version__}"} | self._credentials()
        while True:
            reused = self._connection is not None
            try:
                self._connection = self._connection or self._connect()
                self._connection.request(method, self._address.path.rstrip("/") + route, body, headers)
                response = self._connection.getresponse()
                text = response.read(MAX_REPLY_BYTES).decode(errors="replace")
                if not response.isclosed():
                    self.close()
                return Reply(response.status, text, _seconds(response.getheader("Retry-After", "")))
            except (OSError, http.client.HTTPException, UnicodeError) as error:
                self.close()
                # A server may close a connection that was kept open; that is worth one more try.
                if not reused or isinstance(error, TimeoutError):
                    raise self._unreachable(error) from None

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

    def _unsent(self, reply: Reply) -> Unsent:
        settings, status = self._settings, reply.status
        what = f"{settings.url} answers {status}: {self._words(reply)}."
        if "retention policy" in reply.text:
            return Unsent(what, "Create the policy, or correct `retention_policy`.", SLOW_RETRY)
        if status in (408, 429) or status >= 500:
            return Unsent(what, "This usually passes. If not, read the server's log.", reply.retry_after)
        if status in (401, 403):
            remedy = "Check `token`, or `username` and `password`, and that they may write there."
        elif status == 404 and settings.bucket is not None:
            remedy = "Create the bucket, and check `org`. InfluxDB before 1.8 needs `database` instead."
        elif status == 404:
            remedy = "Create the database, and check `url`."
        else:
            remedy = "Check `url`, with its http or https, and `database` or `org` and `bucket`."
        return Unsent(what, remedy, max(SLOW_RETRY, reply.retry_after))

    def _words(self, reply: Reply) -> str:
        text = reply.text
        with suppress(ValueError, AttributeError, RecursionError):
            body = json.loads(text)
            text = str(body.get("error") or body.get("message") or text)
        text = text.replace(self._secret, "...") if len(self._secret) > 3 else text
        return "".join(filter(str.isprintable, " ".join(text[:300].split()))).rstrip(".") or "no reason given"

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


def _refused(text: str, sent: int) -> int:
    """How many lines a partial write left out, as far as the server tells: each version has its own way."""
    counted = sum(int(number) for number in re.findall(r"dropped=(\d{1,9})", text))
    return min(max(counted + text.count("unable to parse"), text.count('"line_number"'), 1), sent)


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

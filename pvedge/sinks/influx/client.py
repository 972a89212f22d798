"""Synchronous writes through the version 1 and version 2 APIs, and what each answer means."""

import gzip
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from urllib.parse import urlencode

from pvedge.config.storage import InfluxOutput
from pvedge.sinks.influx.server import SLOW_RETRY, Reply, Server, Unsent

_WORTH_COMPRESSING = 1000

#: After so many lines in a row were refused, a refused part is judged by `_SAMPLES` of its lines.
_RUN, _SAMPLES = 4, 8


class InfluxClient:
    def __init__(self, settings: InfluxOutput, probe: str) -> None:
        """`probe` is a line known to be good: if that is refused too, the fault is not in the data."""
        self._settings, self._probe = settings, probe
        self._server = Server(settings)
        self._most_lines = 10_000
        self._refused_in_a_row = 0
        self.refusal = ""  #: the server's words on the last line that it would not take
        if settings.bucket is None:
            route, query = "/write", {"db": settings.database, "rp": settings.retention_policy}
        else:
            route, query = "/api/v2/write", {"org": settings.org, "bucket": settings.bucket}
        given = {key: value for key, value in query.items() if value is not None}
        self._write_route = f"{route}?{urlencode(given | {'precision': 'ms'})}"
        self.destination = settings.url.rstrip("/") + self._write_route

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
        if _is_taken(reply):
            self._refused_in_a_row = 0
            return 0
        if reply.status == 422 or (reply.status == 400 and "partial write" in reply.text):
            self.refusal = self._server.words(reply.text)
            return _refused(reply.text, len(lines))
        if reply.status not in (400, 413):
            raise self._unsent(reply)
        if not probed and not _is_taken(self._post([self._probe])):
            raise self._unsent(reply)
        if len(lines) == 1 or (reply.status == 400 and self._all_seem_bad(lines)):
            self.refusal = self._server.words(reply.text)
            self._refused_in_a_row += len(lines)
            return len(lines)
        if reply.status == 413:
            self._most_lines = min(self._most_lines, max(len(lines) // 2, 10))
        return sum(self._write(part, probed=True) for part in _parts(lines))

    def _all_seem_bad(self, lines: Sequence[str]) -> bool:
        """Finding every line bad by halving takes two requests for each, and live ticks wait meanwhile."""
        if self._refused_in_a_row < _RUN or len(lines) <= _SAMPLES or len(set(map(_measurement, lines))) > 1:
            return False
        places = [(len(lines) - 1) * step // (_SAMPLES - 1) for step in range(_SAMPLES)]
        # The newest is the likeliest to be taken.
        return all(self._post([lines[place]]).status == 400 for place in reversed(places))

    def _post(self, lines: Sequence[str]) -> Reply:
        body, headers = "\n".join(lines).encode(), {"Content-Type": "text/plain; charset=utf-8"}
        if len(body) > _WORTH_COMPRESSING:
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        return self._server.request("POST", self._write_route, body, headers)

    def _create(self, reply: Reply) -> bool:
        """Make the missing database or bucket, if the credentials allow."""
        settings = self._settings
        if settings.database is not None and "database not found" in reply.text:
            name = settings.database.replace("\\", "\\\\").replace('"', '\\"')
            body = urlencode({"q": f'CREATE DATABASE "{name}"'}).encode()
            form = {"Content-Type": "application/x-www-form-urlencoded"}
            return self._server.request("POST", "/query", body, form).status == 200
        if settings.org is not None and "bucket" in reply.text:
            found = self._server.request("GET", f"/api/v2/orgs?{urlencode({'org': settings.org})}", None, {})
            with suppress(ValueError, LookupError, TypeError):
                bucket = {"orgID": json.loads(found.text)["orgs"][0]["id"], "name": settings.bucket}
                body, kind = json.dumps(bucket).encode(), {"Content-Type": "application/json"}
                return self._server.request("POST", "/api/v2/buckets", body, kind).status == 201
        return False

    def _unsent(self, reply: Reply) -> Unsent:
        settings, status = self._settings, reply.status
        what = f"{settings.url} answers {status}: {self._server.words(reply.text)}."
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

    def close(self) -> None:
        self._server.close()


def _is_taken(reply: Reply) -> bool:
    """InfluxDB answers 204. A 200 that says anything is a login page, or a relay's error."""
    return reply.status == 204 or (reply.status == 200 and not reply.text.strip())


def _measurement(line: str) -> str:
    return line.partition(" ")[0].partition(",")[0]


def _parts(lines: Sequence[str]) -> list[Sequence[str]]:
    """Keep bad lines together: a server refuses by field or by age. A series keeps its order."""
    ordered = sorted(lines, key=lambda line: (_measurement(line), line.partition(" ")[0]))
    parts: list[Sequence[str]] = [list(alike) for _, alike in groupby(ordered, _measurement)]
    return parts if len(parts) > 1 else [ordered[: len(lines) // 2], ordered[len(lines) // 2 :]]


def _refused(text: str, sent: int) -> int:
    """How many lines a partial write left out, as far as the server tells: each version has its own way."""
    counted = sum(int(number) for number in re.findall(r"dropped=(\d{1,9})", text))
    return min(max(counted + text.count("unable to parse"), text.count('"line_number"'), 1), sent)

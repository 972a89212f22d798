import json
import ssl
import subprocess
import time
from contextlib import closing
from email.utils import formatdate

import pytest

from pvedge.config.base import Secret
from pvedge.config.storage import InfluxOutput
from pvedge.errors import SettingError
from pvedge.sinks.influx.client import InfluxClient
from pvedge.sinks.influx.server import SLOW_RETRY, Unsent
from tests.servers import Influx, need
from tests.sinks.influx.scripted import scripted

LINES = [f"m v={number} {1_781_510_400_000 + number}" for number in range(64)]
V2 = {"org": "my farm", "bucket": "solar", "token": Secret("text", "s3cret-token")}


def client(url, **settings):
    return closing(InfluxClient(InfluxOutput(url=url, **settings or V2), "probe v=1"))


def stored(server):
    return [line for one in server.requests if one.status == 204 for line in one.lines if line != "probe v=1"]


def test_a_version_2_request():
    with scripted(lambda _: 204) as server, client(server.url + "/influx/") as influx:
        assert influx.write(LINES) == 0
    (request,) = server.requests
    assert request.path == "/influx/api/v2/write?org=my+farm&bucket=solar&precision=ms"
    assert (request.headers["Authorization"], request.lines) == ("Token s3cret-token", LINES)


def test_a_batch_refused_whole_is_split_until_the_bad_line_is_alone():
    def answer(request):
        return (400, '{"message": "failed to parse"}') if LINES[41] in request.lines else 204

    with scripted(answer) as server, client(server.url) as influx:
        assert (influx.write(LINES), influx.refusal) == (1, "failed to parse")
    assert stored(server) == LINES[:41] + LINES[42:]
    assert len(server.requests) < 16


@pytest.mark.parametrize(
    "is_bad",
    [
        pytest.param(lambda line: True, id="all"),
        pytest.param(lambda line: int(line.split()[-1]) < 617, id="too old"),
        pytest.param(lambda line: line.startswith("site"), id="one measurement"),
    ],
)
def test_many_bad_lines_cost_few_requests_and_no_good_line(is_bad):
    lines = [f"{name},site=a v=1 {time}" for time in range(1000) for name in ("site", "array")]

    def answer(request):
        return 400 if request.lines != ["probe v=1"] and any(map(is_bad, request.lines)) else 204

    with scripted(answer) as server, client(server.url) as influx:
        assert influx.write(lines) == sum(map(is_bad, lines))
    assert set(stored(server)) == {line for line in lines if not is_bad(line)}
    assert len(server.requests) < len(lines) / 5


@pytest.mark.parametrize(
    ("status", "body", "count"),
    [
        (422, '{"message": "partial write: points beyond retention policy dropped=7"}', 7),
        (
            400,
            '{"error": "partial write of line protocol", "data": [{"line_number": 2}, {"line_number": 3}]}',
            2,
        ),
        (422, "", 1),
    ],
)
def test_a_partial_write_is_counted_and_not_repeated(status, body, count):
    with scripted(lambda _: (status, body)) as server, client(server.url) as influx:
        assert (influx.write(LINES), len(server.requests)) == (count, 1)


def test_a_batch_that_is_too_large_is_halved_and_stays_so():
    with scripted(lambda one: 413 if len(one.lines) > 20 else 204) as server, client(server.url) as influx:
        assert (influx.write(LINES), stored(server)) == (0, LINES)
        server.requests.clear()
        influx.write(LINES)
        assert {one.status for one in server.requests} == {204}


@pytest.mark.parametrize(
    ("reply", "wait", "remedy"),
    [
        ((400, "Client sent an HTTP request to an HTTPS server."), SLOW_RETRY, "https"),
        ((413, ""), SLOW_RETRY, "url"),
        ((401, "bad token s3cret-token"), SLOW_RETRY, "token"),
        ((403, ""), SLOW_RETRY, "may write"),
        ((404, ""), SLOW_RETRY, "Create the bucket"),
        ((302, "", {"Location": "/login"}), SLOW_RETRY, "url"),
        ((200, "<html>Please log in</html>"), SLOW_RETRY, "url"),
        ((200, '{"error": "unknown route"}'), SLOW_RETRY, "url"),
        ((429, "", {"Retry-After": "17"}), 17, "passes"),
        ((503, "", {"Retry-After": "99999999"}), 3600, "passes"),
        ((500, "", {"Retry-After": "soon"}), 0, "passes"),
    ],
)
def test_data_is_kept_when_the_fault_is_not_its_own(reply, wait, remedy):
    with scripted(lambda _: reply) as server, client(server.url) as influx, pytest.raises(Unsent) as caught:
        influx.write(LINES)
    assert caught.value.wait == wait
    assert remedy in caught.value.remedy
    assert "s3cret" not in caught.value.what


def test_retry_after_may_be_a_date():
    reply = (503, "", {"Retry-After": formatdate(time.time() + 600, usegmt=True)})
    with scripted(lambda _: reply) as server, client(server.url) as influx, pytest.raises(Unsent) as caught:
        influx.write(LINES)
    assert 500 < caught.value.wait <= 600


def test_a_missing_bucket_is_created():
    buckets = []

    def answer(request):
        if request.path == "/api/v2/orgs?org=my+farm":
            return 200, '{"orgs": [{"id": "0a1b"}]}'
        if request.path == "/api/v2/buckets":
            buckets.append(json.loads(request.lines[0]))
            return 201
        return 204 if buckets else (404, '{"message": "bucket \\"solar\\" not found"}')

    with scripted(answer) as server, client(server.url) as influx:
        influx.write(LINES)
    assert (buckets, stored(server)) == ([{"orgID": "0a1b", "name": "solar"}], LINES)


def test_tls_is_verified(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    command = [need("openssl"), *options.split(), "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with scripted(lambda _: 204, context) as server:
        with client(server.url) as influx, pytest.raises(Unsent, match="not trusted"):
            influx.write(LINES)
        with client(server.url, **V2, ca_file=certificate) as influx:
            influx.write(LINES)
    assert stored(server) == LINES


def test_real_influxdb_with_bad_lines_a_size_limit_and_wrong_settings(tmp_path):
    name = 'odd "name"'
    with Influx(tmp_path, "max-body-size = 900") as server:
        with client(server.url, database=name) as influx:
            assert influx.write(LINES) == 0
            assert influx.write(["m v=1i 1781510400100", "m v=2 1781510400101"]) == 1
            assert influx.write(["m v=nan 1", "m v=3 1781510400102"]) == 1
            assert influx.write(["m v=nan 1"]) == 1
        assert server.query("SELECT count(v) FROM m", name)[0]["count"] == 66
        for settings, remedy in (
            (V2, "before 1.8"),
            ({"database": name, "retention_policy": "no"}, "policy"),
        ):
            with client(server.url, **settings) as influx, pytest.raises(Unsent) as caught:
                influx.write(LINES[:3])
            assert remedy in caught.value.remedy


def test_real_influxdb_with_a_password(tmp_path, monkeypatch):
    with Influx(tmp_path, "auth-enabled = true") as server:
        server.query("CREATE USER pv WITH PASSWORD 'pä:ss' WITH ALL PRIVILEGES")
        with client(server.url, database="solar", username="pv", password=Secret("env", "PASS")) as influx:
            monkeypatch.delenv("PASS", raising=False)
            with pytest.raises(Unsent, match="secret"):
                influx.write(LINES)
            monkeypatch.setenv("PASS", "wrong")
            with pytest.raises(Unsent, match="401"):
                influx.write(LINES)
            monkeypatch.setenv("PASS", "pä:ss")
            assert influx.write(LINES) == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "localhost:8086", "database": "a"}, "not an address"),
        ({"url": "http://localhost:port", "database": "a"}, "not an address"),
        ({"url": "http://me:pass@localhost", "database": "a"}, "Move it to `username`"),
        ({"url": "http://localhost/write?db=a", "database": "a"}, "server alone"),
        ({"url": "http://localhost"}, "database: is missing"),
        ({"url": "http://localhost", "database": "a", "bucket": "b"}, "Keep one"),
    ],
)
def test_mistaken_settings_are_explained(settings, words):
    with pytest.raises(SettingError, match=words):
        InfluxOutput(**settings)

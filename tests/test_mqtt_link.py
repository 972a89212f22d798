import logging
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack

import pytest

from pvedge import mqtt_link
from pvedge.config.base import Secret
from pvedge.config.broker import Broker
from pvedge.errors import SettingError
from pvedge.mqtt_link import Message, MqttLink
from tests.servers import Mosquitto, free_port, need, wait_for


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(mqtt_link, "FIRST_RETRY", 0.02)
    monkeypatch.setattr(mqtt_link, "LAST_RETRY", 0.1)


@pytest.fixture
def link():
    """Start a link that keeps what it hears in `.heard`."""
    with ExitStack() as stack:

        def start(port, broker=None, **options):
            heard = []
            settings = Broker(**{"host": "127.0.0.1", "port": port, **(broker or {})})
            made = MqttLink(settings, "test", **{"on_message": heard.append, **options})
            made.heard = heard
            made.start()
            stack.callback(made.stop)
            return made

        yield start


def echoes(link, payload=b"ping"):
    wait_for(lambda: link.connected)
    link.publish("t", payload)
    return wait_for(lambda: Message("t", payload, False) in link.heard)


def problem_with(link, words):
    return wait_for(lambda: (found := link.problem()) and words in found.what and found, what=words)


def test_waits_for_an_absent_broker_and_subscribes_again_after_a_restart(link, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    server = Mosquitto(tmp_path)
    ours = link(server.port, topics=["t"])
    wait_for(lambda: ours.errors > 3)
    assert "cannot be reached" in ours.problem().what
    assert ours.publish("t", b"too early") is None
    for payload in (b"first", b"second"):
        with server:
            assert echoes(ours, payload)
            assert ours.problem() is None
        wait_for(ours.problem)
    assert [message.payload for message in ours.heard] == [b"first", b"second"]
    assert not caplog.records


def test_a_failing_callback_costs_one_event_and_one_log_line(link, mosquitto, caplog):
    heard = []
    ours = link(
        mosquitto.port,
        topics=["t"],
        on_message=lambda message: heard.append(message.payload.decode()),
        on_connect=lambda: 1 / 0,
    )
    wait_for(lambda: ours.connected)
    for payload in [b"\xff\xfe"] * 20 + [b"good"]:
        ours.publish("t", payload)
    assert wait_for(lambda: heard) == ["good"]
    assert (ours.errors, len(caplog.records)) == (21, 1)


def test_a_fault_inside_paho_rebuilds_the_client_and_sends_the_will(link, mosquitto):
    watcher = link(mosquitto.port, topics=["t", "status"])
    assert echoes(watcher)
    ours = link(mosquitto.port, topics=["t"], will=("status", b"offline"))
    assert echoes(ours)
    ours._client.loop_misc = lambda: [][0]
    wait_for(lambda: ours.errors)
    assert echoes(ours, b"again")
    assert wait_for(lambda: Message("status", b"offline", False) in watcher.heard)


def test_stop_lets_a_burst_leave_first_and_sends_no_will(link, mosquitto):
    ours = link(mosquitto.port, topics=["n/#"], will=("status", b"offline"))
    wait_for(lambda: ours.connected)
    for number in range(500):
        ours.publish(f"n/{number}", b"x" * 200, retain=True)
    ours.publish("status", b"goodbye", qos=1, retain=True)
    ours.stop()
    late = link(mosquitto.port, topics=["status", "n/#"])
    wait_for(lambda: len(late.heard) == 501)
    assert Message("status", b"goodbye", True) in late.heard


def test_a_frozen_broker_shows_as_a_backlog(link, mosquitto):
    ours = link(mosquitto.port, topics=["t"])
    assert echoes(ours)
    mosquitto.process.send_signal(signal.SIGSTOP)
    try:
        sent = ours.publish("t", b"waiting", expiry=600)
        ours.confirm()
        sent.wait_for_publish(60)
        assert ours.backlogged
    finally:
        mosquitto.process.send_signal(signal.SIGCONT)
    wait_for(lambda: not ours.backlogged)
    assert wait_for(lambda: ours.heard[-1].payload == b"waiting")


def test_an_oversized_message_is_never_received(link, mosquitto):
    ours = link(mosquitto.port, topics=["t"])
    assert echoes(ours)
    ours.publish("t", bytes(mqtt_link.MAX_PACKET_BYTES + 1))
    assert echoes(ours, b"after")
    assert (len(ours.heard), ours.errors) == (2, 0)


def test_an_old_broker_is_spoken_to_in_its_version_and_cannot_send_a_huge_message(link):
    versions = []

    def old_broker(listener):
        for refuse in (True, False):
            connection, _ = listener.accept()
            with connection:
                versions.append(connection.recv(1000)[8])
                huge_publish = b"\x30\xff\xff\xff\x7f\x00\x01t"
                connection.sendall(b"\x20\x02\x00\x01" if refuse else b"\x20\x02\x00\x00" + huge_publish)
                connection.settimeout(60)
                with pytest.raises(OSError):  # noqa: PT011, PT012 - either way of hanging up will do
                    connection.recv(1)
                    raise ConnectionError

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=old_broker, args=(listener,), daemon=True)
        thread.start()
        assert problem_with(link(listener.getsockname()[1]), "more than 1,048,576 bytes")
        thread.join()
    assert versions == [5, 4]


def test_a_flood_is_hung_up_on_and_the_link_comes_back(link, mosquitto, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(mqtt_link, "MAX_BURST", 50)
    monkeypatch.setattr(mqtt_link, "MAX_MESSAGES_PER_SECOND", 1)
    ours, flood = link(mosquitto.port, topics=["t"]), link(mosquitto.port)
    assert echoes(ours)
    wait_for(lambda: flood.connected)
    for _ in range(70):
        flood.publish("t", b"1")
    wait_for(lambda: "more than 1 messages a second" in caplog.text)
    assert echoes(ours, b"calm")


def test_passwords(link, tmp_path, caplog, monkeypatch):
    passwords = tmp_path / "passwords"
    subprocess.run([need("mosquitto_passwd"), "-c", "-b", passwords, "pv", "sésame 1"], check=True)
    with Mosquitto(tmp_path, f"password_file {passwords}") as server:
        wrong = link(server.port, {"username": "pv", "password": Secret("text", "hunter2")})
        assert "`password`" in problem_with(wrong, "refused the connection").remedy
        right = link(server.port, {"username": "pv", "password": Secret("env", "PV_SECRET")}, topics=["t"])
        assert "PV_SECRET" in problem_with(right, "password cannot be read").remedy
        monkeypatch.setenv("PV_SECRET", "sésame 1")
        assert echoes(right)
    assert "hunter2" not in caplog.text


def certificate(folder, name):
    pem = folder / f"{name}.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -addext"
    files = ["-subj", f"/CN={name}", "-out", pem, "-keyout", pem.with_suffix(".key")]
    command = [need("openssl"), *options.split(), "subjectAltName=IP:127.0.0.1", *files]
    subprocess.run(command, check=True, capture_output=True)
    return pem


def test_tls_verifies_authority_and_name(link, tmp_path):
    theirs, mine = certificate(tmp_path, "broker"), certificate(tmp_path, "client")
    settings = f"certfile {theirs}\nkeyfile {theirs.with_suffix('.key')}\ncafile {mine}\n"
    with Mosquitto(tmp_path, f"{settings}require_certificate true\nallow_anonymous true") as server:
        good = {"tls": True, "ca_file": theirs, "cert_file": mine, "key_file": mine.with_suffix(".key")}
        assert echoes(link(server.port, good, topics=["t"]), bytes(100_000))
        for change, words in (
            ({"ca_file": mine}, "not trusted"),
            ({"ca_file": None}, "not trusted"),
            ({"host": "localhost"}, "Hostname mismatch"),
            ({"ca_file": tmp_path / "absent"}, "`ca_file` cannot be loaded"),
        ):
            bad = link(server.port, good | change)
            assert problem_with(bad, words)
            bad.stop()
        assert "`tls`" in wait_for(link(server.port).problem).remedy


def test_a_link_that_never_connected_stops(link):
    ours = link(free_port())
    ours.stop()
    assert wait_for(lambda: not ours._thread.is_alive())


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"host": "mqtt://pv:hunter2@broker"}, "host"),
        ({"host": "broker:1883"}, "host"),
        ({"password": Secret("text", "hunter2")}, "username"),
        ({"ca_file": "ca.pem"}, "ca_file"),
    ],
)
def test_broker_mistakes_name_their_key(settings, key):
    with pytest.raises(SettingError) as caught:
        Broker(**settings)
    assert caught.value.keys == (key,)
    assert "hunter2" not in str(caught.value)

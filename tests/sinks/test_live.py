"""The contract of `LiveSink`, which every live sink must keep."""

import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import NamedTuple

import pytest

from pvedge.config.site import Config
from pvedge.records.snapshot import Snapshot, iso_time
from pvedge.sinks import payloads
from pvedge.sinks.live import open_live_sinks
from tests.servers import free_port, listening, wait_for
from tests.sinks.snapshots import NOON, Subscriber, get, running, site_config, snapshot


class Output(NamedTuple):
    config: Config
    seen: Callable[[], str]  #: all that a user can see of the state


@pytest.fixture(params=["mqtt", "http"])
def output(request):
    if request.param == "http":
        port = free_port()
        config = site_config({"http": {"listen": f"127.0.0.1:{port}"}})
        yield Output(config, lambda: get(port, "/api/state").text if listening(port) else "")
    else:
        broker = request.getfixturevalue("mosquitto")
        with Subscriber(broker) as subscriber:
            config = site_config({"mqtt": {"host": "127.0.0.1", "port": broker.port}})
            yield Output(config, lambda: "".join(subscriber.heard("pvedge/barn/state")))


def test_the_newest_of_a_burst_is_shown(output):
    with running(output.config) as sink:
        for step in range(200):
            sink.publish(snapshot(NOON + step))
        wait_for(lambda: iso_time(NOON + 199) in output.seen())
        assert sink.problem() is None


def test_a_tick_with_nothing_in_it_is_shown(output):
    with running(output.config) as sink:
        sink.publish(Snapshot(NOON, {}, {}, {}, {}, {}, None, None, ()))
        wait_for(lambda: iso_time(NOON) in output.seen())


def test_the_tick_thread_serialises_nothing(output, monkeypatch):
    threads, encode = set(), payloads.encode
    monkeypatch.setattr(payloads, "encode", lambda value: threads.add(threading.get_ident()) or encode(value))
    with running(output.config) as sink:
        sink.publish(snapshot())
        wait_for(lambda: iso_time(NOON) in output.seen())
    assert threads
    assert threading.get_ident() not in threads


def test_it_can_be_replaced_at_once_and_leaves_no_thread(output):
    before = set(threading.enumerate())
    for time in (NOON, NOON + 10):
        with running(output.config) as sink:
            sink.publish(snapshot(time))
            wait_for(lambda time=time: iso_time(time) in output.seen())
    wait_for(lambda: set(threading.enumerate()) <= before)


def test_no_call_raises_out_of_turn(output):
    (sink,) = open_live_sinks(output.config, None).values()
    sink.publish(snapshot())
    sink.stop()
    sink.stop()
    sink.publish(snapshot())
    assert sink.problem() is None


@pytest.mark.parametrize("kind", ["mqtt", "http"])
def test_what_keeps_it_from_working_is_told_with_a_remedy(kind):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = {
            "mqtt": {"host": "127.0.0.1", "port": free_port()},
            "http": {"listen": f"127.0.0.1:{taken.getsockname()[1]}"},
        }
        with running(site_config({kind: settings[kind]})) as sink:
            sink.publish(snapshot())
            problem = wait_for(sink.problem)
    assert problem.subject == kind
    assert "127.0.0.1" in problem.what
    assert problem.remedy


def test_the_sinks_import_nothing_heavy():
    script = "import sys, pvedge.sinks.http.sink, pvedge.sinks.mqtt.sink; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"pvlib", "scipy", "pandas", "numba", "pyarrow", "rich"} & set(loaded.split())

"""`pvedge run` as a process of its own, with a stand-in for systemd's socket, and a broker's subscriber."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import paho.mqtt.client as mqtt

from tests.daemon.plant import array, write_site
from tests.servers import wait_for


def at_noon():
    """A place where the sun is high now."""
    return {"name": "barn", "latitude": 5, "longitude": round(180 - time.time() % 86_400 / 240, 2)}


def live_site(folder, port, outputs, unit=126, **changes):
    """A site file for a SunSpec inverter on loopback. The array suits the simulated one."""
    source = {"type": "modbus", "host": "127.0.0.1", "port": port, "unit": unit, "profile": "sunspec"}
    roof = array(modules_per_string=12, inputs={"v_dc": "inverter.v_dc_1", "i_dc": "inverter.i_dc_1"})
    site = {"site": at_noon(), "interval": 0.2, "sources": {"inverter": source}, "arrays": [roof]}
    return write_site(folder, **site | {"outputs": outputs} | changes)


class Service:
    def __init__(self, site_file, watchdog=0.4):
        self.site_file, self.process = site_file, None
        self.log = site_file.with_name("log")
        self._socket, self._heard = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), []
        name = f"pvedge-test-{uuid.uuid4().hex}"
        self._socket.bind("\0" + name)
        self._socket.setblocking(False)
        self._environment = {"NOTIFY_SOCKET": "@" + name, "WATCHDOG_USEC": str(int(watchdog * 1e6))}

    def start(self, *, notify=False, prefix=()):
        """With `notify`, keep calling `heard`: the socket holds only a few messages."""
        environment = os.environ | (self._environment if notify else {})
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        with self.log.open("ab") as log:
            command = [*prefix, sys.executable, "-m", "pvedge", "run", self.site_file]
            self.process = subprocess.Popen(command, stderr=log, env=environment)
        return self

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._heard += self._socket.recv(4096).decode().split("\n")
        return self._heard

    def end(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        wait_for(lambda: self.heard() is None or self.process.poll() is not None, what="the daemon's end")
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process is not None:
            self.end(signal.SIGKILL)
        self._socket.close()


class Subscriber:
    """Keeps (time of arrival, topic, payload) of all that pvedge publishes."""

    def __init__(self, port):
        self.messages, self._subscribed = [], False
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe("pvedge/#")
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _, __, got: self.messages.append((time.time(), got.topic, got.payload))
        client.connect("127.0.0.1", port)

    def on(self, topic):
        found = [payload for _, name, payload in list(self.messages) if name == f"pvedge/barn/{topic}"]
        return [
            payload.decode() if topic == "status" else json.loads(payload) for payload in found if payload
        ]

    def __enter__(self):
        self._client.loop_start()
        wait_for(lambda: self._subscribed)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

"""What the sampler may count on, from every kind of source."""

import math
import time
from contextlib import contextmanager
from functools import partial
from typing import get_args

import pytest
from paho.mqtt import publish

from pvedge.config.loading import load_site
from pvedge.config.modbus import FramingName
from pvedge.config.site import SourceSettings
from pvedge.sources.registry import check_sources, open_sources
from pvedge_sim.devices import DcInput, Faults, SerialServer, SunSpecInverter, server_for
from tests.consumers.home_assistant import HomeAssistant
from tests.servers import Mosquitto, wait_for
from tests.sources.modbus.bench import terminal_pair, tick

CELSIUS = 23.1

SITE = """\
site: {{name: barn, latitude: 46.5, longitude: 6.6}}
interval: 1
sources:
  it: {source}
  unstarted: {{type: modbus, serial: absent}}
arrays:
  - {{name: roof, rated_power: 1000, inputs: {{p_ac: unstarted.p_ac, temp_module: it.temp_module}}}}
"""


def _inverter():
    device = SunSpecInverter(1000, unit=1, sensors=True)
    device.update([DcInput(300, 1)], 290, temp_module=CELSIUS)
    return device


# Each gives its settings, and a context in which its far end exists and which yields a nudge to it.


def modbus_over(framing, folder):
    server = server_for(_inverter(), framing, faults=Faults(closed=3600)).start()
    server.stop()

    @contextmanager
    def present():
        server.faults = Faults()
        with server:
            yield lambda: None

    address = f"host: 127.0.0.1, port: {server.port}, framing: {framing}"
    return f"{{type: modbus, {address}, timeout: 1, request_pause: 0}}", present


def modbus_serial(folder):
    @contextmanager
    def present():
        with terminal_pair(folder) as (far, _), SerialServer(_inverter(), str(far)):
            yield lambda: None

    return "{type: modbus, serial: gateway, timeout: 0.5}", present


def mqtt(folder):
    broker = Mosquitto(folder / "broker")

    @contextmanager
    def present():
        with broker:
            yield lambda: publish.single("roof", CELSIUS, hostname="127.0.0.1", port=broker.port)

    channels = "{temp_module: {topic: roof, max_age: 0.5}}"
    return f"{{type: mqtt, host: 127.0.0.1, port: {broker.port}, channels: {channels}}}", present


def home_assistant(folder):
    home = HomeAssistant(folder / "home", config={})

    @contextmanager
    def present():
        with home:
            yield lambda: home.set_state("sensor.roof", CELSIUS, unit_of_measurement="°C")

    channels = "{temp_module: sensor.roof}"
    return (
        f"{{type: home-assistant, url: '{home.url}', token: {{file: home/token}}, channels: {channels}}}",
        present,
    )


def onewire(folder):
    file = folder / "bus/28-0316a2795cff/w1_slave"
    scratchpad = "72 01 4b 46 7f ff 0e 10 57"

    @contextmanager
    def present():
        file.parent.mkdir(parents=True)
        file.write_text(f"{scratchpad} : crc=57 YES\n{scratchpad} t={CELSIUS * 1000:.0f}\n")
        yield lambda: None
        file.unlink()

    return "{type: onewire, folder: bus, channels: {temp_module: 28-0316a2795cff}}", present


KINDS = {f"modbus_{framing}": partial(modbus_over, framing) for framing in get_args(FramingName)} | {
    kind.__name__: kind for kind in (modbus_serial, mqtt, home_assistant, onewire)
}


def test_every_type_of_source_is_held_to_the_contract():
    types = {kind.__struct_config__.tag.replace("-", "_") for kind in get_args(SourceSettings)}
    assert types == {"modbus" if name.startswith("modbus") else name for name in KINDS}


@pytest.fixture(params=KINDS.values(), ids=KINDS)
def case(request, tmp_path):
    settings, present = request.param(tmp_path)
    (tmp_path / "site.yaml").write_text(SITE.format(source=settings))
    config = load_site(tmp_path / "site.yaml")
    check_sources(config)
    source = open_sources(config)["it"]
    yield source, present, request.param not in (mqtt, home_assistant)
    source.stop()


def test_it_waits_for_its_far_end_reads_it_and_lets_nothing_stale_through(case):
    source, present, polled = case
    assert source.read() == {}
    source.start()
    problem = wait_for(lambda: tick(source) or source.health().problem, what="a problem")
    assert problem.subject == "source it"
    assert problem.what.endswith(".")
    assert problem.remedy.endswith(".")
    assert not source.health().silent  # No night explains a closed port, or no adapter, broker or bus.

    with present() as nudge:
        reading = wait_for(lambda: nudge() or tick(source), what="a reading")
        assert reading["temp_module"] == CELSIUS
        assert all(isinstance(value, float) and math.isfinite(value) for value in reading.values())
        if polled:
            assert source.read() == {}
        wait_for(lambda: nudge() or source.health().problem is None, what="good health")
        errors = source.health().errors

    wait_for(lambda: not tick(source) and source.health().problem, what="a gap")
    assert source.health().errors >= errors


def test_it_stops_promptly_and_is_harmless_afterwards(case):
    source, present, _ = case
    source.start()
    source.poll()
    began = time.monotonic()
    source.stop()
    assert time.monotonic() - began < 20
    errors = source.health().errors
    source.stop()
    with present() as nudge:
        nudge()
        assert [tick(source) for _ in range(3)] == [{}] * 3
    assert source.health().errors == errors

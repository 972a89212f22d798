"""An upgrade in the field: a released state directory, a real inverter's capture, and real servers."""

import pytest
import yaml

from pvedge.config.loading import load_site
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.loop import Daemon
from pvedge.engine import Engine
from pvedge.journal.state import saved_states
from pvedge.records.blocks import Samples
from pvedge_sim.devices import serve
from tests.daemon.plant import Recorder, stored_ticks
from tests.daemon.service import Subscriber
from tests.journal.test_formats import COUNTERS, HERE, WEEK, copied
from tests.servers import wait_for

LEARNED = ("tracking_hours", "calibration_steps", "clear_hours", "voltage_offset", "thermal_rise")


def test_a_released_state_goes_on_with_a_real_inverters_capture(tmp_path, reference_data, influx, mosquitto):
    site, seen = copied("store-v1-week", tmp_path), Recorder()
    stored = len(stored_ticks(tmp_path / "state"))
    with (
        serve(reference_data / "devices/dumps/sma-sb36-day.json") as device,
        Subscriber(mosquitto.port) as listener,
    ):
        inverter = {"type": "modbus", "host": "127.0.0.1", "port": device.port, "unit": 126}
        outputs = {
            "influxdb": {"url": influx.url, "database": "solar"},
            "mqtt": {"host": "127.0.0.1", "port": mosquitto.port},
        }
        wiring = {"sources": {"inverter": inverter}, "outputs": outputs}
        site.write_text(yaml.safe_dump(yaml.safe_load(site.read_text()) | wiring))
        # The store was written on a June day, and the sun must be where it was then.
        daemon = Daemon(
            load_site(site), clock=SimulatedClock(WEEK["time"] + 300), sinks=[seen], workers=False
        )
        seen.script = {1: lambda: wait_for(lambda: listener.on("array/roof"))}
        daemon.run(ticks=2, drain=60)
        told = listener.on("array/roof")[0]
    was, since = WEEK["arrays"]["roof"], f"\"array\" = 'roof' AND time > {WEEK['time']:.0f}s"
    point, model = (
        influx.query(f"SELECT * FROM {name} WHERE {since}")[0] for name in ("pv_array", "pv_model")
    )
    for fields in (told, point):
        assert (fields["v_dc"], fields["i_dc"]) == (322, 2.1)
        assert all(-0.1 < fields[name] - was[name] < was["p_available"] / 12 for name in COUNTERS)

    def learned(fields):
        return [fields[name] for name in LEARNED]

    engine = Engine(load_site(site))
    engine.restore(next(saved_states(HERE / "store-v1-week/state")).engine)
    assert learned(engine.models()["roof"]) == pytest.approx(learned(WEEK["models"]["roof"]), rel=0.01)
    engine.step(Samples.of(WEEK["time"] + 300, [{"v_dc": 322, "i_dc": 2.1}, {}]))  # It teaches a little.
    assert learned(model) == pytest.approx(learned(engine.models()["roof"]))
    assert not {"storage", "engine"} & set(seen.subjects())
    # InfluxDB is new to this site, so it is also sent the ticks that the release stored.
    assert influx.query("SELECT count(sun_elevation) FROM pv_site")[0]["count"] == stored + 2

"""`pvedge run` as a real process."""

import json
import signal
from itertools import pairwise
from pathlib import Path

import pytest

from pvedge_sim.devices import Faults, serve
from tests.daemon.plant import array, stored_ticks, write_site
from tests.daemon.service import Service, Subscriber, live_site
from tests.servers import free_port, wait_for


def all_outputs(influx, mosquitto):
    return {
        "influxdb": {"url": influx.url, "database": "solar"},
        "mqtt": {"host": "127.0.0.1", "port": mosquitto.port},
        "http": {"listen": f"127.0.0.1:{free_port()}"},
    }


def test_a_real_inverters_capture_reaches_influxdb_and_mosquitto(tmp_path, reference_data, influx, mosquitto):
    arrays = [
        array(
            name,
            modules_per_string=count,
            strings=1,
            inputs={"v_dc": f"inverter.v_dc_{n}", "i_dc": f"inverter.i_dc_{n}"},
        )
        for n, name, count in ((1, "east", 11), (2, "west", 8))
    ]
    with (
        serve(reference_data / "devices/dumps/sma-sb36-day.json") as device,
        Subscriber(mosquitto.port) as listener,
        Service(
            live_site(tmp_path, device.port, all_outputs(influx, mosquitto), arrays=arrays)
        ).start() as service,
    ):
        told = wait_for(lambda: [body for body in listener.on("array/east") if body.get("p_available")])[0]
        wait_for(lambda: influx.query("SELECT p_available FROM pv_site"))
        assert service.end() == 0
    assert (told["v_dc"], told["i_dc"]) == (322, 2.1)
    assert told["p_available"] == pytest.approx(322 * 2.1, rel=0.05)
    rows = influx.query('SELECT last(v_dc) AS v, last(i_dc) AS i FROM pv_array GROUP BY "array"')
    assert [(row["array"], row["v"], row["i"]) for row in rows] == [("east", 322, 2.1), ("west", 224, 2.1)]


def test_a_life_under_systemd(tmp_path, pvedge, influx, mosquitto):
    outputs = all_outputs(influx, mosquitto)
    with (
        serve("sunspec") as device,
        Subscriber(mosquitto.port) as listener,
        Service(site := live_site(tmp_path, device.port, outputs)).start(notify=True) as service,
    ):

        def until(condition):
            return wait_for(lambda: service.heard() and condition())

        until(lambda: "READY=1" in service.heard() and service.heard().count("WATCHDOG=1") > 2)
        until(lambda: any("W available" in line for line in service.heard()) and listener.on("state"))
        maps = Path(f"/proc/{service.process.pid}/maps").read_text()
        assert [name for name in ("/scipy/", "/pandas/", "/numba/", "/pyarrow/") if name in maps] == []

        status = pvedge("status", site)
        assert (status.exit_code, status.stdout.splitlines()[0]) == (0, "pvedge is running.")
        assert pvedge("export", site, "--out", tmp_path / "now.csv").exit_code == 0
        assert pvedge("backup", site, "--out", tmp_path / "copy").exit_code == 0
        assert (
            len(stored_ticks(tmp_path / "copy"))
            >= len((tmp_path / "now.csv").read_text().splitlines()) - 1
            > 0
        )
        with Service(site).start() as second:
            until(lambda: second.process.poll() == 1)
        assert "Another pvedge is running" in service.log.read_text()

        site.write_text(site.read_text() + "intervall: 1\n")
        service.process.send_signal(signal.SIGHUP)
        until(lambda: "the old settings still hold" in pvedge("status", site).stdout)

        live_site(
            tmp_path, device.port, outputs, arrays=[array("barn roof", inputs={"p_ac": "inverter.p_ac"})]
        )
        service.process.send_signal(signal.SIGHUP)
        until(lambda: any(body.get("p_ac") for body in listener.on("array/barn roof")))
        assert service.end() == 0
        wait_for(lambda: listener.on("status")[-1] == "offline")
        assert [service.heard().count(word) for word in ("READY=1", "RELOADING=1", "STOPPING=1")] == [3, 2, 1]
    assert influx.query("SELECT count(sun_elevation) FROM pv_site")[0]["count"] == len(
        stored_ticks(tmp_path / "state")
    )
    assert influx.query("SELECT last(memory) FROM pv_gateway")[0]["last"] > 1e7
    assert {"pv_forecast", "pv_model"} <= {row["name"] for row in influx.query("SHOW MEASUREMENTS")}
    stopped = pvedge("status", site, "--json")
    assert (stopped.exit_code, json.loads(stopped.stdout)["running"]) == (1, False)


def test_a_slow_or_absent_device_delays_no_other(tmp_path, pvedge):
    with serve("sunspec") as quick, serve("sunspec", faults=Faults(late=30)) as slow:
        ports = {"slow": slow.port, "absent": free_port(), "quick": quick.port}
        sources = {
            name: {"type": "modbus", "host": "127.0.0.1", "port": port, "unit": 126}
            for name, port in ports.items()
        }
        arrays = [{"name": name, "rated_power": 9000, "inputs": {"p_ac": f"{name}.p_ac"}} for name in ports]
        with Service(site := live_site(tmp_path, 0, {}, sources=sources, arrays=arrays)).start():
            wait_for(lambda: "source absent" in pvedge("status", site).stdout)
            wait_for(lambda: len(stored_ticks(tmp_path / "state")) > 8)
            arrays = wait_for(
                lambda: (
                    "p_ac"
                    in (found := json.loads(pvedge("status", site, "--json").stdout)["arrays"])["quick"]
                    and found
                )
            )
    assert not {"p_ac"} & (arrays["slow"].keys() | arrays["absent"].keys())
    times = [tick.time for tick in stored_ticks(tmp_path / "state")][1:]
    assert min(later - earlier for earlier, later in pairwise(times)) == pytest.approx(0.2, abs=1e-3)


def test_a_site_file_for_batch_commands_is_refused_with_its_line(tmp_path):
    with Service(write_site(tmp_path, sources={})).start() as service:
        assert service.process.wait(100) == 2
    assert "sources: is missing" in service.log.read_text()
    assert not (tmp_path / "state").exists()

"""The live sinks on the real daemon: AC power for planners, what the page claims, a restart and a reload."""

from dataclasses import replace

import pytest

from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.loop import Daemon
from pvedge.sinks.http.day import TodaysCurve
from pvedge.sinks.http.view import page_view
from pvedge.sinks.mqtt.discovery import Device
from pvedge_sim.rig import simulate
from tests.daemon.plant import MORNING, PLACE, Bench, Recorder, array, site_config, write_site
from tests.servers import free_port, listening, wait_for
from tests.sinks.simulated import HOUSE, Playback
from tests.sinks.snapshots import get, retained


def test_planners_never_get_more_than_the_rating_that_the_inverter_reports(tmp_path):
    port, peaks = free_port(), {}
    bench = Bench(write_site(tmp_path, interval=60, outputs={"http": {"listen": f"127.0.0.1:{port}"}}))
    bench.inverter.extra = {"rated_power": 3000.0}  # under 6.6 kW of modules

    def look():
        wait_for(lambda: listening(port))
        for query in ("", "?side=dc"):
            rates, body = (get(port, f"/api/forecast/{name}{query}").json() for name in ("evcc", "emhass"))
            peaks[query] = max(rate["value"] for rate in rates)
            assert max(body["pv_power_forecast"].values()) == peaks[query]

    bench.run(20, {20: look})
    assert 2000 < peaks[""] <= 3000 < peaks["?side=dc"]


@pytest.mark.parametrize("inputs", [("v_dc", "i_dc"), ("p_ac",), ("p_ac", "limited")], ids="+".join)
def test_the_page_does_not_call_an_unknown_plant_free_while_it_is_held_back(tmp_path, inputs):
    scenario, start = replace(HOUSE, step=120), MORNING + 21 * 3600
    truth, clock, seen = simulate(scenario, start, days=0.35), SimulatedClock(start), Recorder()
    place = PLACE | {"latitude": scenario.latitude, "longitude": scenario.longitude}
    roof = {"name": "roof", "inputs": {name: f"inverter.{name}" for name in inputs}}
    config = site_config(tmp_path, site=place, interval=scenario.step, arrays=[roof])
    sources = {"inverter": Playback(truth, clock)}
    Daemon(config, clock=clock, sources=sources, sinks=[seen], workers=False).run(ticks=len(truth) - 1)

    held = set(truth["time"][truth["true_p_dc"] < 0.7 * truth["true_p_available"] - 100].round())
    curve = TodaysCurve(config.site, scenario.step)
    views = [page_view(config.site, now, curve) for now in seen.snapshots if round(now.time) in held]
    called_free = [
        view for view in views if not (view["site"]["curtailed"] or view["perhaps_held"] or view["unwatched"])
    ]
    assert len(views) > 30
    assert len(called_free) <= 0.1 * len(views)


def test_the_page_is_full_after_a_restart(tmp_path):
    port, views = free_port(), []
    site = write_site(tmp_path, interval=60, outputs={"http": {"listen": f"127.0.0.1:{port}"}})

    def look():
        wait_for(lambda: listening(port))
        views.append(get(port, "/page/view").json())

    counted = Bench(site).run(61, {61: look}).column("energy_curtailed")[-1]
    Bench(site, MORNING + 3660).run(1, {1: look})
    before, after = views
    assert [row[:3] for row in after["rows"][:12]] == [
        pytest.approx(row[:3], abs=2) for row in before["rows"][:12]
    ]
    lost = [view["past"]["glance"][0]["lost"] for view in views]
    assert lost == pytest.approx([counted, counted], rel=0.05)
    assert counted > 500


def test_a_morning_that_is_imported_while_the_daemon_runs_is_drawn(tmp_path, pvedge):
    port, rows = free_port(), []
    site = write_site(tmp_path, interval=60, outputs={"http": {"listen": f"127.0.0.1:{port}"}})
    readings = "".join(f"{MORNING - 300 * back},{3000 - back}\n" for back in range(24, 0, -1))
    (data := tmp_path / "morning.csv").write_text(f"time,p_dc\n{readings}")

    def look():
        wait_for(lambda: listening(port))
        rows.append(get(port, "/page/view").json()["rows"])

    Bench(site).run(3, {1: look, 2: lambda: pvedge("import", site, data), 3: look})
    assert len(rows[0]) == 1
    assert [row[1] for row in rows[1][:-1]] == list(range(2976, 3000))


def test_a_reload_withdraws_a_removed_array(tmp_path, mosquitto):
    outputs = {"mqtt": {"host": "127.0.0.1", "port": mosquitto.port}}
    bench = Bench(write_site(tmp_path, outputs=outputs, arrays=[array(), array("shed")]))
    site, roof, shed = (Device("homeassistant", "barn", name).topic for name in (None, "roof", "shed"))
    status = "pvedge/barn/status"

    def remove():
        wait_for(lambda: set(retained(mosquitto)) == {site, roof, shed, status})
        write_site(tmp_path, outputs=outputs)
        bench.daemon.reload()

    def check():
        wait_for(lambda: retained(mosquitto)[status] == "online")

    bench.run(3, {1: remove, 3: check})
    assert set(retained(mosquitto)) == {site, roof, status}

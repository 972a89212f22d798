"""Every panel's query, on a real InfluxDB that the real daemon has filled."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from deploy.grafana.source.dashboards import FOLDER
from pvedge.history.baseline import live as baseline
from pvedge.history.ghi.study import study
from pvedge.records.blocks import History
from pvedge_sim.rig import simulate, unix_time
from tests.sinks.simulated import HOUSE, ROOFS, daemon_on, site_file

DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
SCENARIO = replace(HOUSE, step=300)
NOW, DAYS = unix_time("2026-06-02T11:00:00"), 2.4
SITE = 'Tom\'s "barn" (1), a=b'
ARRAYS = dict(zip(["Süd [1]", "west.*|'"], ROOFS.values(), strict=True))


def findings(config):
    """What the worker would have found by now. Degradation takes years, so its fields are made up."""
    clear = replace(SCENARIO, sky="clear", curtailment="none")
    roofs = [simulate(replace(clear, **roof), NOW - 20 * 86_400, 16) for roof in ARRAYS.values()]
    power, air = (np.column_stack([roof[name] for roof in roofs]) for name in ("true_p_dc", "temp_air"))
    fields = {name: {"fields": dict.fromkeys(baseline.MODEL_TERMS, 1.0)} for name in ARRAYS}
    return {
        "planes": study(
            config, History(roofs[0]["time"].to_numpy(), power, power, 0 * power, 0 * power, air)
        ),
        "baseline": {"version": baseline.VERSION, "arrays": fields},
    }


class Witness:
    """A live sink that hands the daemon its findings, and keeps the last snapshot."""

    def __init__(self):
        self.daemon = self.last = None

    def start(self):
        for kind, found in findings(self.daemon.config).items():
            self.daemon.learner.adopt(kind, found)

    def publish(self, snapshot):
        self.last = snapshot

    def problem(self):
        return None

    def stop(self):
        pass


@pytest.fixture
def filled(influx, tmp_path):
    outputs = {"influxdb": {"url": influx.url, "database": "solar"}}
    path = site_file(tmp_path, SCENARIO, ARRAYS, site={"name": SITE}, outputs=outputs)
    steps, witness = round(DAYS * 86_400 / SCENARIO.step), Witness()
    witness.daemon = daemon_on(
        path, SCENARIO, ARRAYS, NOW - steps * SCENARIO.step, DAYS + 0.1, sinks=[witness]
    )
    witness.daemon.run(ticks=steps + 1, drain=120)
    return witness.last


class Grafana:
    """Fills in variables and macros as Grafana's InfluxQL data source does, at the time `NOW`."""

    def __init__(self, influx, dashboard):
        self._influx, self._dashboard, self.values = influx, dashboard, {}
        for variable in dashboard["templating"]["list"][1:]:
            offered = [row["value"] for row in self.rows(variable["query"])]
            chosen = variable.get("current", {}).get("value", offered[0])
            assert chosen in [*offered, "$__all"]
            self.values[variable["name"]] = offered if chosen == "$__all" else [chosen]

    def rows(self, query, panel=None):
        span = self._dashboard["time"]
        start, end = moment((panel or {}).get("timeFrom", span["from"])), moment(span["to"])
        macros = {
            "$timeFilter": f"time >= {start:.0f}000ms and time <= {end:.0f}000ms",
            "$__interval": f"{max((end - start) // 800, 10):.0f}s",
            "${__timezone}": "Europe/Zurich",
            "now()": f"{NOW:.0f}000ms",
        }
        for name, values in self.values.items():
            escaped = [re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", value) for value in values]
            macros[f"${{{name}:regex}}"] = escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"
        for macro, text in macros.items():
            query = query.replace(macro, text)
        rows = self._influx.query(query)
        assert rows, query
        return rows

    def panel(self, title, target=0):
        (panel,) = [panel for panel in self._dashboard["panels"] if panel["title"] == title]
        return self.rows(panel["targets"][target]["query"], panel)


def moment(text):
    """One of Grafana's relative times, with days in UTC and months of 30 days."""
    seconds = {"h": 3600, "d": 86_400, "M": 30 * 86_400}
    text = text if text.startswith("now") else f"now-{text}"
    count, unit, floored = re.fullmatch(r"now(?:([-+]\d+)(\w))?(/\w)?", text).groups()
    time = NOW + (int(count) * seconds[unit] if count else 0)
    return time // 86_400 * 86_400 if floored else time


def empty_or_misnamed(grafana, panel):
    """Columns without a value, and names that the panel styles although no query gives them."""
    given, empty = {"Time"}, []
    for target in panel["targets"]:
        rows = grafana.rows(target["query"], panel)
        given |= set(rows[0])
        empty += [name for name in rows[0] if all(row[name] is None for row in rows)]
        for tag in re.findall(r"\$tag_(\w+)", target.get("alias", "")):
            assert tag in rows[0]
    overrides = panel["fieldConfig"]["overrides"]
    named = {override["matcher"]["options"] for override in overrides}
    named |= {item["value"] for one in overrides for item in one["properties"] if "fillBelowTo" in item["id"]}
    return [*empty, *named - given]


def test_every_panel_gets_its_data(influx, filled):
    """One test, as the database takes seconds to fill."""
    views = {name: Grafana(influx, dashboard) for name, dashboard in DASHBOARDS.items()}
    faults = {
        (name, panel["title"]): empty_or_misnamed(views[name], panel)
        for name, dashboard in DASHBOARDS.items()
        for panel in dashboard["panels"]
        if panel["type"] != "row"
    }
    assert {place: names for place, names in faults.items() if names} == {}

    live, energy = views["live"], views["energy"]
    assert live.values == {"site": [SITE], "array": sorted(ARRAYS)}
    assert live.panel("Available")[0]["Available"] == pytest.approx(filled.site["p_available"])
    assert len(live.panel("Arrays now")) == 2

    fan = sorted(live.panel("Power", 1), key=lambda row: row["time"])
    assert [row["time"] / 1000 - NOW for row in fan] == filled.forecasts.horizon.tolist()
    assert [row["Forecast"] for row in fan] == pytest.approx(filled.forecasts.values[:, 0])

    days = [row for row in energy.panel("By day") if row["Lost"] is not None]
    assert len(days) == 3
    assert sum(row["Lost"] for row in days) == pytest.approx(filled.site["energy_curtailed"])
    assert sum(row["Lost"] + row["Used"] for row in days) == pytest.approx(filled.site["energy_available"])

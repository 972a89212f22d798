"""Every panel, on a real InfluxDB that the real daemon has filled, and through Grafana's own library."""

import math
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from pvedge.records.glossary import Cause
from pvedge.sinks.influx.lines import line, series
from tests.deploy.grafana import DASHBOARDS, View, columns, draw
from tests.deploy.hybrid import ARRAYS, NOW, SITE, run_until_now
from tests.servers import Influx


def write(influx, lines):
    request = Request(f"{influx.url}/write?db=solar&precision=ms", "\n".join(lines).encode())
    build_opener(ProxyHandler({})).open(request, timeout=60).close()


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A view of each dashboard, and the daemon's last snapshot."""
    folder = tmp_path_factory.mktemp("grafana")
    with Influx(folder / "influx") as influx:
        last = run_until_now(folder, {"influxdb": {"url": influx.url, "database": "solar"}})
        yield {name: View(influx, name, NOW) for name in DASHBOARDS}, last


@pytest.fixture(scope="module")
def drawn(filled):
    """Every panel, by its dashboard, its kind and its title."""
    views, _ = filled
    places = {
        (name, panel["type"], panel["title"]): (view, panel)
        for name, view in views.items()
        for panel in view.panels
    }
    return dict(zip(places, draw(places.values()), strict=True))


def test_every_query_gives_data_in_every_column(filled):
    views, _ = filled
    empty = [
        (name, panel["title"], frame.get("name", field["name"]))
        for name, view in views.items()
        for panel in view.panels
        for frame in view.frames(panel)
        for field in frame["fields"]
        if all(value is None for value in field["values"])
    ]
    assert empty == []


def test_the_live_panels_show_the_last_tick(filled):
    views, last = filled
    live = views["live"]
    assert live.offered == {"site": [SITE], "array": sorted(ARRAYS)}
    assert live.rows("Available")[0]["Available"] == pytest.approx(last.site["p_available"])
    assert len(live.rows("Arrays now")) == 2


def test_every_override_and_unit_takes_effect(drawn):
    for place, panel in drawn.items():
        names = {field["name"] for field in panel["fields"]}
        assert panel["unmatched"] == [], place
        assert all(field["unitIsKnown"] for field in panel["fields"]), place
        assert all(field["fillsDownTo"] in {*names, None} for field in panel["fields"]), place
        assert all(field["last"] is not None for field in panel["fields"]), place
    assert drawn["health", "stat", "Headroom kept"]["fields"][1]["last"].endswith("%")


def test_the_forecast_fan_and_the_scores_are_in_the_order_of_their_horizons(filled, drawn):
    _, last = filled
    fields = drawn["live", "timeseries", "Power"]["fields"]
    at = [field["name"] for field in fields].index("Forecast")
    assert [time / 1000 - NOW for time in fields[at - 1]["values"]] == last.forecasts.horizon.tolist()
    assert fields[at]["values"] == pytest.approx(last.forecasts.values[:, 0])
    scores = columns(drawn["forecast", "table", "Scores by horizon"])
    assert scores["horizon"] == sorted(last.scores)
    assert "Time" not in scores


def test_the_bars_add_up_to_the_counters_under_the_dashboards_own_dates(filled, drawn):
    """The viewer is six hours behind, where each of these days begins on the date before."""
    _, last = filled
    for title, labels in (
        ("By day", ["2026-05-31", "2026-06-01", "2026-06-02"]),
        ("By month", ["2026-05", "2026-06"]),
    ):
        bars = columns(drawn["energy", "barchart", title])
        assert [label for label, used in zip(bars["Time"], bars["Used"], strict=True) if used] == labels
        lost, used = (sum(filter(None, bars[name])) for name in ("Lost", "Used"))
        assert lost == pytest.approx(last.site["energy_curtailed"])
        assert lost + used == pytest.approx(last.site["energy_available"])
    days, months = (columns(drawn["energy", "barchart", title]) for title in ("By day", "By month"))
    assert months["Lost"][-1] == pytest.approx(sum([*filter(None, days["Lost"])][-2:]))


def test_the_causes_account_for_the_loss(filled, drawn):
    _, last = filled
    ranking = columns(drawn["energy", "barchart", "Lost, by cause"])
    assert ranking["Cause"][0] in ("battery", "export")
    assert sum(ranking["Lost"]) == pytest.approx(last.site["energy_curtailed"], rel=0.01)


def test_each_arrays_loss_goes_to_its_own_cause(influx):
    """Each minute, one array loses 10 Wh and the other 1 Wh. A counter starts again from zero on the way."""
    causes = {
        "east": [None] * 10 + [Cause.BATTERY] * 20 + [None] * 10 + [Cause.EXPORT] * 60,
        "west": [None] * 10 + [Cause.RATING] * 30 + [None] * 30 + [Cause.EXPORT] * 30,
    }
    lines = [line(series("site", "barn"), [("p_available", 0)], NOW)]
    for name, loss in (("east", 10), ("west", 1)):
        counter = 5000
        for minute, cause in enumerate(causes[name]):
            counter = 0 if (name, minute) == ("west", 50) else counter + loss * bool(cause)
            fields = [("energy_curtailed", counter), ("cause", cause or math.nan)]
            lines.append(line(series("array", "barn", "array", name), fields, NOW - 7200 + 60 * minute))
    influx.query("CREATE DATABASE solar")
    write(influx, lines)
    view = View(influx, "energy", NOW)
    (ranking,) = draw([(view, view.panel("Lost, by cause"))])
    assert columns(ranking) == {"Cause": ["export", "battery", "rating"], "Lost": [630, 200, 30]}


def test_fleet_still_shows_a_site_that_fell_silent_before_its_span(influx):
    influx.query("CREATE DATABASE solar")
    heard = {"awake": NOW, "silent": NOW - 20 * 86_400}
    write(
        influx,
        [
            line(series(kind, site), [("uptime", 1)], heard[site])
            for site in heard
            for kind in ("site", "gateway")
        ],
    )
    rows = View(influx, "fleet", NOW).rows("Last heard from")
    assert {row["site"]: row["time"] / 1000 for row in rows} == heard

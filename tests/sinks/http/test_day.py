from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from pvedge.records.blocks import History
from pvedge.sinks.http.day import TodaysCurve, day_around
from pvedge.sinks.http.view import MAX_ARRAYS, page_view
from tests.sinks.snapshots import ARRAY, LEARNED, LEARNING, NOON, site_config, snapshot

SITE = site_config({}).site
FREE = {"p_available": 900.0, "curtailed": 0.0, "quality": "ok"}


def tick(time, power=1000.0):
    return snapshot(time, site={"p_available": power})


def history(start, end):
    time = np.arange(start + 150, end, 300.0)
    each = np.ones((len(time), 2))
    return History(time, 300 * each, 500 * each, 10 * each, each, 20 * each)


def filled(times, day=None):
    day = day or TodaysCurve(SITE, 10)
    for time in times:
        day.add(tick(time))
    return day


def test_ticks_are_averaged_and_missing_stays_missing():
    day = TodaysCurve(SITE, 10)
    for step in range(12):
        day.add(tick(NOON + 10 * step, power=100.0 * step))
    assert day.rows(tick(NOON + 110)) == [[NOON + 110, None, 550, None, None, None]]


def test_a_gap_is_not_bridged():
    rows = filled([NOON, NOON + 300, NOON + 7200]).rows(tick(NOON + 7200))
    assert [row[2] for row in rows] == [1000, 1000, None, 1000]


def test_after_a_restart_the_morning_is_there_and_yesterday_is_not():
    day = TodaysCurve(SITE, 10)
    filled(NOON + np.arange(0, 3601, 60.0), day)
    rows = day.rows(tick(NOON + 3600), history(NOON - 86_400, NOON))
    morning = [row for row in rows if row[0] < NOON]
    assert len(morning) == 14 * 12  # since midnight in Zurich
    assert morning[-1][1:] == [600, 1000, None, None, pytest.approx(6000, abs=5)]


def test_a_silent_array_leaves_a_gap():
    day, morning = TodaysCurve(SITE, 10), history(NOON - 3600, NOON)
    morning.p_available[:, 1] = np.nan
    filled([NOON], day)
    assert [row[2] for row in day.rows(tick(NOON), morning)] == [None] * 12 + [1000]


def test_what_an_import_has_filled_in_or_mended_is_drawn():
    day = filled([NOON, NOON + 1200])
    day.add(snapshot(NOON + 1500, site={}))
    filled([NOON + 1800], day)
    stored = history(NOON, NOON + 2100)
    stored.p_available[:] = 900
    assert [row[2] for row in day.rows(tick(NOON + 1800), stored)] == [1800] * 6 + [1000]


def test_a_new_day_starts_empty():
    day = filled([NOON, NOON + 3600, NOON + 50_000])
    assert len(day.rows(tick(NOON + 50_000))) == 1


@pytest.mark.parametrize(
    ("zone", "longitude", "now", "start", "hours"),
    [
        ("Europe/Zurich", 6.6, "2026-06-01T22:30Z", "2026-06-01T22:00Z", 24),
        ("Europe/Zurich", 6.6, "2026-10-25T01:30Z", "2026-10-24T22:00Z", 25),
        ("Pacific/Kiritimati", -157.4, "2026-06-01T12:00Z", "2026-06-01T10:00Z", 24),
        ("UTC", 150, "2026-06-01T01:00Z", "2026-05-31T14:00Z", 24),
    ],
)
def test_a_day_turns_at_night(zone, longitude, now, start, hours):
    site = site_config({}, longitude=longitude, timezone=zone).site
    now, start = (datetime.fromisoformat(text).timestamp() for text in (now, start))
    assert day_around(site, now) == (start, start + 3600 * hours)


def test_a_clock_set_back_leaves_time_rising():
    day = filled(NOON + np.array([0, 300, 600, 900, 310, 610]))
    assert [row[0] - NOON for row in day.rows(tick(NOON + 610))] == [150, 450, 610]


@pytest.mark.parametrize(
    ("latitude", "longitude", "hours"), [(46.5, 6.6, 16.5), (-37, 175, 10.5), (80, 0, 24), (-80, -179, 24)]
)
def test_the_chart_spans_the_daylight(latitude, longitude, hours):
    site = site_config({}, latitude=latitude, longitude=longitude, timezone="UTC").site
    start, end = page_view(site, snapshot(), TodaysCurve(site, 10))["daylight"]
    assert (end - start) / 3600 == pytest.approx(hours, abs=0.4)


def test_of_many_arrays_the_silent_ones_are_shown_first():
    arrays = {f"array {number}": ARRAY for number in range(1000)} | {"last": {"quality": "stale"}}
    view = page_view(SITE, snapshot(arrays=arrays), TodaysCurve(SITE, 10))
    assert (len(view["arrays"]), view["array_count"]) == (MAX_ARRAYS, 1001)
    assert (view["arrays"][0]["name"], view["arrays"][0]["state"]) == ("last", "No reading")


@pytest.mark.parametrize(
    ("fields", "progress", "status", "state"),
    [
        (FREE, LEARNED, "All is well", "At its peak"),
        (FREE, replace(LEARNED, headroom_trusted=False), "Headroom not trusted yet", "At its peak"),
        (FREE | {"hold_probability": 0.02}, LEARNED, "All is well", "At its peak"),
        (FREE | {"hold_probability": 0.02, "quality": "unproved"}, LEARNED, "All is well", "Producing"),
        (FREE | {"hold_probability": 0.3}, LEARNED, "Perhaps held back", "Perhaps held back"),
        ({"curtailed": 1.0, "quality": "power_only"}, LEARNED, "Cannot see curtailment", "Held back"),
        (FREE, LEARNING, "Cannot see curtailment", "Producing"),
        (FREE, None, "Cannot see curtailment", "Producing"),
        ({"quality": "night"}, LEARNING, "Cannot see curtailment", "Night"),
        ({"quality": "stale"}, LEARNED, "Cannot see curtailment", "No reading"),
    ],
)
def test_all_is_well_only_if_it_is_for_every_array(fields, progress, status, state):
    known = {"good": LEARNED} | ({"other": progress} if progress else {})
    view = page_view(
        SITE, snapshot(arrays={"good": ARRAY, "other": fields}, progress=known), TodaysCurve(SITE, 10)
    )
    assert (view["status"]["text"], view["arrays"][1]["state"]) == (status, state)
    if status == "Cannot see curtailment":
        assert not (view["trusted"])
        assert not (view["arrays"][1]["headroom_trusted"])


@pytest.mark.parametrize(
    ("flows", "learned", "limit"),
    [
        ({"p_battery": -2500, "p_grid": -10}, {}, "the battery's charge limit"),
        ({"p_battery": 0, "p_grid": -2000}, {}, "the export limit"),
        ({"p_battery": -2500, "p_grid": -10}, {"learned_charge_limit": 3000}, None),
        ({}, {}, None),
    ],
)
def test_a_hold_with_no_cause_names_the_limit_that_is_still_being_learned(flows, learned, limit):
    held = {"curtailed": 1.0, "cause": "unknown", "p_available": 5000.0}
    now = snapshot(site=held | flows | {"p_measured": 3000}, arrays={"roof": held}, models={"roof": learned})
    view = page_view(SITE, now, TodaysCurve(SITE, 10))
    meaning = f"It may be {limit}, which pvedge is still learning."
    assert view["cause"]["meaning"] == (meaning if limit else "Nothing that pvedge reads tells why.")
    assert view["arrays"][0]["waiting_for"] == [f"more time at one level, to learn {limit}"] * bool(limit)


@pytest.mark.parametrize(
    ("meters", "flow"),
    [
        ({"p_grid": -100, "p_battery": -1600}, {"house": 1300, "battery": 1600, "grid": 100}),
        ({"p_grid": 900, "p_battery": 500}, {"house": 3000, "battery": 0, "grid": 0}),
        ({"p_grid": 2000, "p_battery": -4500}, {"house": 0, "battery": 3000, "grid": 0}),
        ({"p_battery": -1000}, {"taken": 2000, "battery": 1000, "grid": 0}),
    ],
    ids=["surplus", "shortfall", "charging from the grid", "no meter"],
)
def test_the_destinations_add_up_to_the_available_power(meters, flow):
    now = snapshot(site={"p_measured": 3000, "p_curtailed": 2000} | meters)
    assert dict(page_view(SITE, now, TodaysCurve(SITE, 10))["flow"]) == flow | {"unused": 2000}

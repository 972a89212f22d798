import datetime as dt

import numpy as np
import pytest

from pvedge.errors import InputError
from pvedge.records.blocks import Results
from pvedge.records.glossary import SITE, Cause
from pvedge.records.losses import Loss
from pvedge.report import minutes as m
from pvedge.report.changes import change_from
from pvedge.report.what_if import House, Prices, is_metered, outcomes
from tests.report.homes import compared

NOON, EVENING = slice(600, 840), slice(1200, 1320)


def day(cause=Cause.EXPORT, lost=3000, imported=500, exported=0, metered=slice(None)):
    """Four hours that lose and export so many W, and two that import."""
    minutes = np.zeros((1440, m.COLUMNS))
    minutes[NOON, m.TAKEN], minutes[NOON, m.LOST[cause]] = 4000 / 60, lost / 60
    minutes[NOON, m.USABLE] = lost / 60 * (cause in (Cause.EXPORT, Cause.BATTERY))
    minutes[NOON, m.EXPORTED], minutes[EVENING, m.IMPORTED] = exported / 60, imported / 60
    minutes[metered, m.METERED] = 60
    minutes[:, m.IMPORTED] *= minutes[:, m.METERED] > 0
    minutes[:, m.AVOIDABLE] = minutes[:, m.IMPORTED]
    return minutes


def outcome(change, days, prices=None, **known):
    dates = [dt.date(2025, 1, 1) + dt.timedelta(n) for n in range(len(days))]
    sums = sum(days).sum(axis=0)
    lost = sums[m.ALL_LOST].sum()
    facts = {
        "loss": Loss(lost, 0.8 * lost, 1.2 * lost),
        "in_doubt": False,
        "rating": 4000,
        "export_limit": None,
    }
    house = House(sums=sums, peak=7000, dates=dates, whole_days=sum(map(is_metered, days)), **facts | known)
    return outcomes([change_from(change)], house, zip(dates, days, strict=True), prices or Prices())[0]


@pytest.mark.parametrize(
    ("kind", "sky", "changes"),
    [
        ("zero-export", "mixed", ("battery", "load", "switched", "export")),
        ("clipping", "clear", ("inverter",)),
    ],
)
def test_a_gain_is_that_of_the_simulated_home_with_the_change_made(kind, sky, changes):
    for found, truth in compared(kind, 7000, changes, days=3, step=60, sky=sky):
        assert truth > 1000
        assert found["energy"] == pytest.approx(truth, rel=0.15), found["change"]


@pytest.mark.xfail(strict=True, reason="Too little of the loss's highest peaks is found usable")
def test_a_switched_load_under_an_export_cap_gains_what_it_does_in_the_simulator():
    ((found, truth),) = compared("export-cap", 3, ["switched"], days=4)
    assert found["energy"] == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize(
    ("change", "cause", "gain"),
    [
        ("battery=100kWh", Cause.EXPORT, 1000),
        ("battery=500Wh", Cause.BATTERY, 500 * 0.9**0.5),
        ("battery=100kWh,power=200W", Cause.EXPORT, 400),
        ("load=2kW", Cause.EXPORT, 8000),
        ("load=5kW", Cause.BATTERY, 12_000),
        ("load=5kW,daily=6kWh", Cause.BATTERY, 6000),
        ("switched=2kW", Cause.EXPORT, 8000),
        ("switched=5kW", Cause.EXPORT, 0),
        ("export=1kW", Cause.BATTERY, 4000),
        ("inverter=5kW", Cause.RATING, 4000),
        ("inverter=3kW", Cause.RATING, 0),
        ("inverter=9kW", Cause.EXPORT, 0),
        *((f"{kind}=9kW", Cause.RATING, 0) for kind in ("load", "switched", "export")),
        ("battery=9kWh", Cause.DERATING, 0),
        ("export=9kW", Cause.COMMAND, 0),
    ],
)
def test_a_change_gains_only_what_its_size_and_the_cause_allow(change, cause, gain):
    found = outcome(change, [day(cause)])
    assert found["energy"] == pytest.approx(gain)
    assert found["low"] <= found["energy"] <= found["high"] + 1e-6


def test_a_battery_never_saves_more_than_was_imported():
    found = outcome("battery=100kWh,cost=365", [day()] * 3, Prices(0.25))
    assert (found["high"], found["money"], found["payback_years"]) == pytest.approx((3000, 0.75, 4))
    assert found["energy_a_year"] is found["money_a_year"] is None


def test_a_battery_is_not_credited_with_what_a_controller_imports_while_it_lags():
    # A spike beside a working battery, one beside the battery at its limit, and one with the battery empty.
    site = np.full((7, len(SITE)), np.nan)
    site[:, SITE["p_grid"]] = 0, 900, 0, 800, 0, 700, 0
    site[:, SITE["p_battery"]] = 300, 300, 300, 2000, 300, 0, 0
    avoidable = m._avoidable(Results(60.0 * np.arange(7), np.empty(0), site), np.full(7, 60.0))
    assert avoidable.tolist() == [0, 0, 0, 800, 0, 700, 0]


def test_a_battery_that_charges_from_export_loses_the_feed_in():
    days = [day(lost=0, exported=2000)]
    found = outcome("battery=1kWh", days, Prices(0.3, 0.1))
    assert found["money"] == pytest.approx(0.3 * 0.9**0.5 - 0.1 / 0.9**0.5)
    assert outcome("battery=1kWh", days, Prices(0.3))["money"] is None


def test_a_larger_inverter_stays_within_the_export_limit():
    found = outcome("inverter=9kW", [day(Cause.RATING, exported=3000)], export_limit=3500)
    assert found["energy"] == pytest.approx(2000)


def test_a_load_is_worth_its_own_price_and_not_that_of_an_import():
    assert outcome("load=1kW", [day()], Prices(0.3))["money"] is None
    assert outcome("load=1kW,price=0.1", [day()], Prices(0.3))["money"] == pytest.approx(0.4)


def test_absent_nights_or_no_meter_leave_a_batterys_gain_unknown():
    by_day = outcome("battery=5kWh", [day(metered=slice(360, 1100))] * 3)
    assert by_day["energy"] is None
    assert by_day["high"] == pytest.approx(3 * 5000 * 0.9**0.5)
    unmetered = outcome("battery=5kWh", [day(metered=slice(0))])
    assert unmetered["energy"] is unmetered["high"] is None
    assert "`p_grid`" in unmetered["notes"][0]


def test_a_loss_of_unknown_cause_gives_no_confident_zero():
    found = outcome("load=2kW", [day(Cause.UNKNOWN)])
    assert (found["energy"], found["high"]) == (None, pytest.approx(8000))


def test_a_year_weighs_each_month_once():
    days = [day(lost=3000 * (n % 365 < 31)) for n in range(365 + 31)]
    assert outcome("load=1kW", days)["energy_a_year"] == pytest.approx(31 * 4000)


@pytest.mark.parametrize(
    "text",
    ["", "wind=2kW", "battery", "battery=10", "battery=10kW", "battery=0kWh", "load=-2kW", "load=2,5kW",
     "load=nanW", "load=2mW", "export=5kW,daily=2kWh", "load=2kW,cost=1,cost=2", "load=2kW,cost=€5"],
)  # fmt: skip
def test_a_change_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match="--what-if"):
        change_from(text)

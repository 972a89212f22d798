"""Daily totals: what they add up, and what they outlast."""

import datetime as dt
import shutil
import tracemalloc
from contextlib import closing
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from msgspec import msgpack
from msgspec.structs import replace

from pvedge.journal.archive import open_archive
from pvedge.journal.database import Database
from pvedge.journal.imports import add_past
from pvedge.journal.journal import Journal
from pvedge.journal.ticks import Point
from pvedge.records.blocks import Results, Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, SITE, SITE_FIELDS, Cause, Quality
from pvedge.records.sight import Doubt
from tests.journal.filling import DAMAGE, settings, tick

ZONE, STEP = "Europe/Zurich", 1800
#: Four days, the second of which has 25 hours.
TIME = np.arange(*(dt.datetime(2026, 10, day, tzinfo=ZoneInfo(ZONE)).timestamp() for day in (24, 28)), STEP)
HOUR = pd.to_datetime(TIME, unit="s", utc=True).tz_convert(ZONE).hour.to_numpy()
DATES = [dt.date(2026, 10, day) for day in range(24, 28)]


def config(**storage):
    plain = settings(("east", "west"), interval=STEP, **storage)
    return replace(plain, site=replace(plain.site, timezone=ZONE))


def block(rows=slice(None)):
    """East has 1 kW around the clock, and west 2 kW. Each loses a tenth to the export limit from 10:00 to
    12:00, and a tenth to its rating from 14:00 to 15:00. A load tests the headroom at 11:00."""
    cause = np.select([(HOUR >= 10) & (HOUR < 12), HOUR == 14], [Cause.EXPORT, Cause.RATING], np.nan)
    power = np.ones(len(TIME))[:, None] * [1000.0, 2000.0]
    lost = power * 0.1 * np.isfinite(cause)[:, None]
    arrays = np.full((len(TIME), 2, len(ARRAY_FIELDS)), np.nan)
    site = np.full((len(TIME), len(SITE_FIELDS)), np.nan)
    columns = {"p_available": power, "p_dc": power - lost, "cause": cause[:, None]}
    usable = lost * (cause == Cause.EXPORT)[:, None]
    for name, rate in (("energy_available", power), ("energy_curtailed", lost), ("energy_usable", usable)):
        columns[name] = np.cumsum(rate, axis=0) * STEP / 3600
        site[:, SITE[name]] = columns[name].sum(axis=1)
    for name, column in columns.items():
        arrays[:, :, ARRAY[name]] = column
    site[:, SITE["headroom_tests"]], site[:, SITE["headroom_kept"]] = np.cumsum(HOUR == 11), 0.9
    return Samples.of(TIME[rows], [{"v_dc": 400.0}] * 2), Results(TIME[rows], arrays[rows], site[rows])


def live(folder, first=0, last=None, **storage):
    with closing(Journal(folder, config(**storage))) as journal:
        for row in range(len(TIME))[first:last]:
            journal.append(*block(slice(row, row + 1)), [])
            journal.age()


def days_in(folder):
    with open_archive(folder, config()) as archive:
        return archive.days()


@pytest.fixture(scope="module")
def unbroken(new_folder):
    live(folder := new_folder())
    return folder


def test_each_local_day_has_its_energy_by_cause(unbroken):
    days = days_in(unbroken)
    assert [day.date for day in days] == DATES
    assert [day.site.energy_available for day in days] == [70_500, 75_000, 72_000, 72_000]
    day = days[2]
    assert day.arrays["east"].by_cause == {"export": 200, "rating": 100}
    assert day.site.by_cause == {"export": 600, "rating": 300}
    assert (day.site.energy_taken, day.site.energy_curtailed, day.site.energy_usable) == (71_100, 900, 600)
    assert (day.site.seconds, day.headroom_tests, day.headroom_kept) == (86_400, 2, 0.9)
    with open_archive(unbroken, config()) as archive:
        assert archive.days(DATES[1], DATES[2]) == days[1:3]


def test_totals_outlast_restarts_and_the_ticks(tmp_path, unbroken):
    for first, last in pairwise([0, 21, 48, 49, 130, None]):
        live(tmp_path, first, last, keep_days=0.25)
    with open_archive(tmp_path, config()) as archive:
        assert sum(len(samples) for samples, _ in archive.ticks(None, None)) < 15
    assert days_in(tmp_path) == days_in(unbroken)


def test_todays_total_includes_the_last_tick(tmp_path):
    with closing(Journal(tmp_path, config())) as journal:
        for row in range(52):
            journal.append(*block(slice(row, row + 1)), [])
            if row < 45:
                journal.age()
        for days in (journal.archive.days(), days_in(tmp_path)):
            assert [day.site.energy_available for day in days] == [70_500, 6000]


def test_a_kill_counts_nothing_twice_and_loses_nothing(tmp_path, unbroken):
    with closing(Journal(tmp_path / "live", config())) as journal:
        for row in range(70):
            journal.append(*block(slice(row, row + 1)), [])
            if row < 60:
                journal.age()
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    live(tmp_path / "killed", 70)
    assert days_in(tmp_path / "killed") == days_in(unbroken)


@pytest.mark.parametrize("damage", DAMAGE)
def test_lost_totals_are_made_again_from_the_ticks(tmp_path, unbroken, damage):
    live(tmp_path, 0, 120)
    DAMAGE[damage](tmp_path / "days.db")
    live(tmp_path, 120)
    assert days_in(tmp_path) == days_in(unbroken)


def test_without_ticks_the_history_gives_the_energy_but_no_causes(tmp_path):
    live(tmp_path, 0, 160, keep_days=0.25)
    (tmp_path / "days.db").unlink()
    before_restart = days_in(tmp_path)[2]
    live(tmp_path, 160, keep_days=0.25)
    day = days_in(tmp_path)[2]
    assert day == before_restart
    assert (day.site.energy_available, day.site.energy_curtailed) == (72_000, 900)
    assert (day.site.energy_usable, day.site.by_cause) == (None, {})
    assert days_in(tmp_path)[3].site.energy_available == pytest.approx(72_000, abs=1500)


def energies(folder):
    """What an import can give of the days: all but the headroom's record."""
    return [(day.date, day.site, day.arrays) for day in days_in(folder)]


@examples(max_examples=10)
@given(cuts=st.lists(st.integers(0, len(TIME)), max_size=5))
def test_an_import_gives_the_daemons_totals_however_it_is_cut(new_folder, unbroken, cuts):
    folder = new_folder()
    blocks = [block(slice(*edges)) for edges in pairwise([0, *sorted(cuts), None])]
    assert [add_past(folder, config(), blocks) for _ in range(2)] == [(2 * len(TIME), 4), (0, 0)]
    assert energies(folder) == energies(unbroken)


def test_an_import_adds_nothing_to_the_headrooms_record(tmp_path):
    add_past(tmp_path, config(), [block()])
    assert {(day.headroom_tests, day.headroom_kept) for day in days_in(tmp_path)} == {(None, None)}


@pytest.mark.parametrize(
    "files",
    [[(0, 26), (26, None)], [(26, None), (0, 26)], [(20, None), (0, 30)], [(0, 10), (36, None), (10, 36)]],
    ids=["in order", "in reverse", "overlapping", "the middle last"],
)
def test_files_that_each_hold_part_of_a_day_add_up_to_the_whole(tmp_path, unbroken, files):
    for rows in files:
        add_past(tmp_path, config(), [block(slice(*rows))])
    assert energies(tmp_path) == energies(unbroken)


def test_an_import_fills_the_days_before_the_daemon_and_completes_its_first(tmp_path, unbroken):
    live(tmp_path, 110, 160)
    add_past(tmp_path, config(), [block(slice(165))])
    live(tmp_path, 160)
    assert energies(tmp_path) == energies(unbroken)


@pytest.mark.parametrize("counted", [True, False])
def test_the_morning_is_imported_while_the_daemon_runs(tmp_path, unbroken, counted):
    """The import overlaps the daemon's ticks, which it may not have added up yet."""
    with closing(Journal(tmp_path, config())) as journal:
        for row in range(26, len(TIME)):
            journal.append(*block(slice(row, row + 1)), [])
            if row == 32:
                add_past(tmp_path, config(), [block(slice(30))])
            if counted or row >= 32:
                journal.age()
    assert energies(tmp_path) == energies(unbroken)


def test_an_import_fills_the_hours_in_which_the_source_was_silent(tmp_path, unbroken):
    samples, results = block()
    counters = [ARRAY[name] for name in ARRAY_FIELDS if name.startswith("energy")]
    results.arrays[27:, :, counters] -= (results.arrays[26] - results.arrays[18])[:, counters]
    results.arrays[19:27] = results.arrays[18]
    results.arrays[19:26, :, ARRAY["p_available"]] = np.nan
    with closing(Journal(tmp_path, config())) as journal:
        for row in range(48):
            rows = slice(row, row + 1)
            journal.append(samples[rows], Results(TIME[rows], results.arrays[rows], results.site[rows]), [])
    assert days_in(tmp_path)[0].site.energy_curtailed == 300
    add_past(tmp_path, config(), [block()])
    assert energies(tmp_path) == energies(unbroken)


def blind(rows=slice(None)):
    """The same plant known by its power alone, so that no loss is seen."""
    _, results = block(rows)
    for name, lost in (("energy_available", "energy_curtailed"), ("energy_curtailed",) * 2):
        results.arrays[:, :, ARRAY[name]] -= results.arrays[:, :, ARRAY[lost]]
    results.arrays[:, :, ARRAY["p_available"]] = results.arrays[:, :, ARRAY["p_dc"]]
    results.arrays[:, :, ARRAY["energy_usable"]], results.arrays[:, :, ARRAY["cause"]] = 0.0, np.nan
    return Samples.of(TIME[rows], [{}, {}]), results


@pytest.mark.parametrize("files", [[(0, None)], [(0, 26), (25, None)]], ids=["whole", "in halves"])
def test_better_data_mend_the_days_on_which_curtailment_could_not_be_seen(tmp_path, unbroken, files):
    add_past(tmp_path, config(), [blind()])
    doubts = {(day.site.energy_curtailed, day.site.doubt) for day in days_in(tmp_path)}
    assert doubts == {(0, Doubt("blind", ("v_dc", "limited")))}
    for rows in files:
        add_past(tmp_path, config(), [block(slice(*rows))])
        assert days_in(tmp_path)[0].site.energy_taken == days_in(unbroken)[0].site.energy_taken
        assert (days_in(tmp_path)[0].site.doubt is None) == (rows[1] is None)
    assert energies(tmp_path) == energies(unbroken)
    with open_archive(tmp_path, config()) as archive:
        history = archive.history(None, None)
    assert (history.p_available - history.p_measured).sum() * STEP / 3600 == 4 * 900
    assert add_past(tmp_path, config(), [blind()]) == (0, 0)


@examples(max_examples=15)
@given(files=st.lists(st.tuples(st.booleans(), st.integers(0, 45), st.integers(2, 48)), max_size=4))
def test_whatever_was_imported_before_the_whole_day_ends_up_counted_once(new_folder, unbroken, files):
    folder = new_folder()
    for sighted, first, length in [*files, (True, 0, 48)]:
        add_past(folder, config(), [(block if sighted else blind)(slice(first, min(first + length, 48)))])
    (day,), whole = days_in(folder), days_in(unbroken)[0].site
    # The step between two files is reckoned from its neighbour, and may miss the edge of a hold.
    assert day.site.energy_available == pytest.approx(whole.energy_available, abs=300)
    assert day.site.energy_curtailed == pytest.approx(whole.energy_curtailed, abs=300)
    assert (day.site.seconds, day.site.doubt) == (pytest.approx(whole.seconds), None)


def test_a_voltage_that_is_raised_without_proof_asks_for_the_inputs_that_are_missing(tmp_path):
    (samples, _), (_, results) = block(), blind()
    results.arrays[HOUR >= 22, :, ARRAY["quality"]], samples.column("p_grid")[:] = Quality.UNPROVED, 0.0
    add_past(tmp_path, config(), [(samples, results)])
    assert {day.site.doubt for day in days_in(tmp_path)} == {Doubt("unproved", ("limited", "p_battery"))}


def test_a_hold_of_unknown_size_is_a_doubt(tmp_path):
    samples, results = blind(slice(24))
    results.arrays[20:] = results.arrays[19]
    results.arrays[20:, :, ARRAY["p_available"]], results.arrays[20:, :, ARRAY["curtailed"]] = np.nan, 1.0
    samples.column("limited")[:] = results.arrays[:, :, ARRAY["curtailed"]] == 1
    add_past(tmp_path, config(), [(samples, results)])
    (day,) = days_in(tmp_path)
    assert (day.site.is_unseen, day.site.doubt) == (True, Doubt("unsized", ("v_dc",)))


def test_the_same_inputs_mend_a_day_on_which_the_curve_was_not_yet_learned(tmp_path, unbroken):
    _, unlearned = blind()
    unlearned.site[:, SITE["sun_elevation"]] = 40.0
    add_past(tmp_path, config(), [(block()[0], unlearned)])
    assert "curve was not yet learned" in days_in(tmp_path)[0].site.doubt.remedy
    add_past(tmp_path, config(), [block()])
    assert energies(tmp_path) == energies(unbroken)


def test_an_import_mends_what_version_2_kept_of_half_a_day_or_of_a_blind_one(tmp_path, unbroken):
    half = {"available": 12_000.0, "curtailed": 200.0, "seconds": 43_200.0, "until": float(TIME[47])}
    unseen = {"available": 23_700.0, "seconds": 86_400.0}
    with closing(Database(tmp_path / "days.db")) as database:
        database.open()
        database.put(DATES[0].toordinal(), msgpack.encode({"arrays": {"east": half}}))
        database.put(DATES[2].toordinal(), msgpack.encode({"arrays": {"east": unseen}, "tick": 7}))
        database.commit()
    assert [day.site.doubt for day in days_in(tmp_path)] == [None, Doubt("unrecorded")]
    add_past(tmp_path, config(), [block()])
    assert energies(tmp_path) == energies(unbroken)


def test_catching_up_does_not_hold_the_ticks_forecasts_in_memory(tmp_path):
    outlook = [Point("forecast", "outlook", 0.0, {"x" * 50_000: 1.0})]
    with closing(Journal(tmp_path, settings())) as journal:
        for number in range(1, 401):
            journal.append(*tick(number), outlook)
        tracemalloc.start()
        try:
            journal.age()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert journal.archive.days()[0].arrays["roof"].energy_available == 3990
    assert peak < 5e6  # The outlooks come to 20 MB.

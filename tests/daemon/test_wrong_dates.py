"""Energy that is counted under a wrong date stays out of the daily totals and the history, and is told of."""

import datetime as dt

import pytest

from pvedge.journal.archive import open_archive
from tests.daemon.plant import MORNING, Bench, write_site

DAY, YEARS = 86_400, 8 * 365 * 86_400
TRUE_DATE = dt.date(2026, 6, 15)


def started(folder, error=0.0, at=MORNING, is_set=True):
    bench = Bench(write_site(folder, interval=120), at + error)
    bench.clock.is_set, bench.inverter.error = is_set, error
    return bench


def setting(bench, error):
    def set_clock():
        bench.clock.step(error - bench.inverter.error)
        bench.clock.is_set, bench.inverter.error = True, error

    return set_clock


def stored(bench):
    """Minutes counted by date, the dates in the history, and what is said of the clock."""
    with open_archive(bench.daemon.folder, bench.daemon.config) as archive:
        minutes = {day.date: round(day.site.seconds / 60) for day in archive.days()}
        dates = {dt.datetime.fromtimestamp(time, dt.UTC).date() for time in archive.history(None, None).time}
    return minutes, dates, [one.what for one in bench.seen.snapshots[-1].problems if one.subject == "clock"]


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize(("error", "shown"), [(8 * 3600 - MORNING, "1970-01-01"), (YEARS, "2034-06-13")])
def test_a_start_under_a_wrong_date(tmp_path, error, shown, restarted):
    bench = started(tmp_path, error, is_set=error > 0)
    if restarted:
        bench.run(10)
        (bench := started(tmp_path, at=MORNING + 1200)).run(10)
    else:
        bench.run(20, {10: setting(bench, 0.0)})
    minutes, dates, (told,) = stored(bench)
    assert (minutes, dates) == ({TRUE_DATE: 18}, {TRUE_DATE})
    assert f"wrong date, from {shown}" in told
    assert "those 10 ticks is left out" in told


@pytest.mark.parametrize("error", [-MORNING, -3 * DAY, YEARS])
def test_a_wrong_date_for_a_while_costs_only_that_while(tmp_path, error):
    for hours in (26, 15, 4):
        started(tmp_path, at=MORNING - 3600 * hours).run(3)
    bench = started(tmp_path)
    bench.run(30, {10: setting(bench, error), 20: setting(bench, 0.0)})
    minutes, dates, (told,) = stored(bench)
    assert minutes == {TRUE_DATE - dt.timedelta(1): 4 + 4, TRUE_DATE: 4 + 18 + 18}
    assert dates == set(minutes)
    assert "those 10 ticks" in told


def test_on_the_first_day_a_wrong_leap_back_passes_for_a_correction_and_both_losses_are_told(tmp_path):
    bench = started(tmp_path)
    bench.run(30, {10: setting(bench, -3 * DAY), 20: setting(bench, 0.0)})
    minutes, _, told = stored(bench)
    assert (minutes, len(told)) == ({TRUE_DATE: 18}, 2)


def test_a_board_that_resumes_at_the_time_it_stopped_adds_nothing_to_that_day(tmp_path):
    started(tmp_path, at=MORNING - 3 * DAY).run(10)
    bench = started(tmp_path, 1200 - 3 * DAY, is_set=False)
    bench.run(20, {10: setting(bench, 0.0)})
    assert stored(bench)[0] == {TRUE_DATE - dt.timedelta(3): 18, TRUE_DATE: 18}


def test_a_machine_that_slept_for_days_keeps_what_it_had_counted(tmp_path):
    bench = started(tmp_path)
    bench.run(20, {10: lambda: bench.clock.step(3 * DAY)})
    minutes, _, told = stored(bench)
    assert (minutes, told) == ({TRUE_DATE: 18, TRUE_DATE + dt.timedelta(3): 18}, [])


def test_a_clock_that_is_set_back_a_little_loses_no_energy(tmp_path):
    bench = started(tmp_path, 600.0)
    seen = bench.run(20, {10: setting(bench, 0.0)})
    with open_archive(bench.daemon.folder, bench.daemon.config) as archive:
        (day,) = archive.days()
    assert day.site.energy_available == pytest.approx(seen.column("energy_available")[-1])

import random
import threading

from pvedge.daemon import clock as clocks
from pvedge.daemon.clock import SimulatedClock, SystemClock
from pvedge.daemon.schedule import Schedule
from tests.daemon.plant import MORNING


def test_lateness_never_adds_up():
    clock, rng = SimulatedClock(MORNING + 0.033), random.Random(1)
    schedule = Schedule(clock, 0.1)
    for _ in range(50_000):
        schedule.advance()
        clock.sleep(schedule.remaining() + rng.uniform(0, 0.09))
        assert schedule.step() == 0
    assert (schedule.time, schedule.missed) == (MORNING + 5000, 0)
    assert 0 <= clock.wall() - schedule.time < 0.1


def test_the_first_tick_is_at_once_and_the_second_not_too_soon():
    for offset, second in ((0, 10), (4, 10), (6, 20)):
        schedule = Schedule(SimulatedClock(MORNING + offset), 10)
        assert schedule.remaining() == 0
        schedule.advance()
        assert schedule.time == MORNING + second


def test_a_stall_skips_ticks_and_counts_them():
    clock = SimulatedClock(MORNING)
    schedule = Schedule(clock, 10)
    clock.sleep(47)
    schedule.advance()
    assert (schedule.time, schedule.missed) == (MORNING + 40, 3)


def test_a_step_either_way_returns_to_the_grid_and_misses_nothing():
    clock = SimulatedClock(MORNING)
    schedule = Schedule(clock, 10)
    for step in (6 * 3600 + 3, -600.5):
        schedule.advance()
        clock.step(step)
        assert schedule.step() == step
        assert (schedule.time % 10, schedule.missed) == (0, 0)
        assert 0 <= schedule.remaining() < 10


def test_a_sleep_can_be_ended():
    clock = SystemClock()
    for seconds in (1e-8, 0.0, -1.0):
        clock.sleep(seconds)
    threading.Timer(0.01, clock.wake).start()
    began = clock.monotonic()
    clock.sleep(200)
    assert clock.monotonic() - began < 100


def test_when_the_system_clock_is_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(clocks, "TIMESYNC", tmp_path / "timesync")
    monkeypatch.setattr(clocks, "BATTERY_CLOCK", tmp_path / "rtc")
    clock = SystemClock()
    monkeypatch.setattr(clock, "wall", lambda: 86_400.0)
    assert not clock.trusted(0)
    monkeypatch.setattr(clock, "wall", lambda: MORNING)
    assert clock.trusted(MORNING - 5)
    assert not clock.trusted(MORNING + 3600)
    (tmp_path / "timesync").mkdir()
    assert not clock.trusted(MORNING - 5)
    (tmp_path / "rtc").mkdir()
    assert clock.trusted(MORNING - 5)
    (tmp_path / "timesync/synchronized").touch()
    assert clock.trusted(MORNING + 3600)

"""Whatever happens to one stored file, the daemon starts, estimates, and its counters do not fall."""

import shutil

import pytest

from pvedge.journal.history import open_history
from tests.daemon.plant import Bench, add_history, array, stored_ticks, write_site
from tests.journal.filling import DAMAGE

FILES = [
    "ticks.db",
    "ticks.db-wal",
    "ticks.db-shm",
    "history.db",
    "history.db-wal",
    "state.bin",
    "ledger.bin",
]
COUNTERS = ("energy_available", "energy_curtailed")


@pytest.fixture(scope="module")
def crashed(new_folder):
    """A state directory as a kill left it, and the last tick that was shown."""
    folder = new_folder()
    return folder, Bench(write_site(folder, interval=60)).crash(250).snapshots[-1]


def resume(folder, last):
    first = Bench(folder / "site.yaml", last.time + 60).run(2).snapshots[0]
    assert {problem.subject for problem in first.problems} <= {"storage"}
    assert first.site["p_available"] > 1000
    for name in COUNTERS:
        assert 0 <= first.site[name] - last.site[name] < 200
        assert 0 <= first.arrays["roof"][name] - last.arrays["roof"][name] < 200
    return first


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", FILES)
def test_one_damaged_file(tmp_path, crashed, name, damage):
    folder, last = crashed
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    DAMAGE[damage](tmp_path / "state" / name)
    first = resume(tmp_path, last)
    assert len(stored_ticks(tmp_path / "state")) + first.gateway["lost_ticks"] == 252
    told = [problem.what for problem in first.problems]
    assert all(name.partition("-")[0] in what for what in told)
    lost_anything = first.gateway["lost_ticks"] or name.endswith(".bin")
    assert len(told) == 1 if lost_anything or (name.endswith(".db") and damage != "holed") else len(told) <= 1
    most_lost = {"ticks.db": 249, "ticks.db-wal": 200}.get(name, 0)
    assert first.gateway["lost_ticks"] <= most_lost
    with open_history(tmp_path / "state") as store:
        assert len(store.read(["roof"]).time) >= 50 - bool(most_lost)


def test_with_no_saved_state_the_ticks_bring_calibration_back(tmp_path, crashed):
    folder, last = crashed
    for copy in ("whole", "bare"):
        shutil.copytree(folder, tmp_path / copy)
    for path in (tmp_path / "bare/state").glob("*.bin"):
        path.unlink()
    whole, bare = (resume(tmp_path / copy, last) for copy in ("whole", "bare"))
    assert bare.models["roof"] == pytest.approx(whole.models["roof"])


def test_with_history_alone_the_clear_sky_model_comes_back(tmp_path):
    """The site file overstates the plant, so only learning can bring `p_clear` down to the truth."""
    roof = {"name": "roof", "rated_power": 10_000, "tilt": 30, "azimuth": 180}
    arrays = [roof | {"inputs": {"p_dc": "inverter.p_ac"}}]
    fresh, taught = (Bench(write_site(tmp_path / name, arrays=arrays)) for name in ("fresh", "taught"))
    add_history(taught, 8)
    taught.inverter.clouds = 0
    guess, (learned,) = fresh.run(1).snapshots[0].site["p_clear"], taught.run(1).snapshots
    assert learned.site["p_clear"] == pytest.approx(learned.site["p_measured"] / 0.96, rel=0.06)
    assert learned.site["p_clear"] < 0.85 * guess


def test_with_history_alone_the_record_and_the_fit_come_back(tmp_path):
    site = write_site(tmp_path, interval=300, arrays=[array(module=None, modules_per_string=None, strings=1)])
    last = Bench(site).run(100).snapshots[-1]
    for name in ("state.bin", "state-earlier.bin", "ticks.db"):
        (tmp_path / "state" / name).unlink()
    (first,) = Bench(site, last.time + 300).run(1).snapshots
    for field in ("curve_power", "curve_voltage"):
        assert first.models["roof"][field] == pytest.approx(last.models["roof"][field], rel=0.1)
    assert 0 <= first.site["energy_available"] - last.site["energy_available"] < 600

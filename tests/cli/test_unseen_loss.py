"""Where the inputs cannot show curtailment, no command calls the loss zero, and better data mend the days."""

import csv
import json
from unittest.mock import patch

import pytest

from pvedge_sim.rig import Scenario, simulate, unix_time

HOUSE = Scenario(curtailment="zero-export", house_load=1100, strings=1, step=300)
ADVICE = "With the modules' own `v_dc` and `i_dc`, or `limited`, pvedge could tell."


@pytest.fixture(scope="module")
def record():
    frame = simulate(HOUSE, "2026-06-15", 2)
    return frame.assign(p_dc=frame["v_dc"] * frame["i_dc"])


@pytest.fixture
def site(tmp_path):
    (path := tmp_path / "site.yaml").write_text(
        f"site: {{name: barn, latitude: {HOUSE.latitude}, longitude: {HOUSE.longitude}}}\nstate_dir: state\n"
        "arrays: [{name: roof, module: CS6P-255P, modules_per_string: 14}]\n"
    )
    return path


def written(site, frame, *columns):
    frame[["time", *columns]].to_csv(path := site.with_name("data.csv"), index=False)
    return path


def true_loss(frame):
    return (frame["true_p_available"] - frame["true_p_dc"]).sum() * HOUSE.step / 3600


def exported(pvedge, site):
    result = pvedge("export", site, "--what", "days", "--out", "-")
    return list(csv.DictReader(result.stdout.splitlines())), result.stderr


def test_a_replay_of_power_alone_says_that_the_loss_could_not_be_seen(pvedge, site, record):
    data = written(site, record, "p_dc")
    result = pvedge("replay", site, data)
    assert "kWh taken. What was curtailed could not be seen." in result.stdout
    assert "0.00" not in result.stdout
    assert ADVICE in result.stderr
    (warning,) = json.loads(pvedge("replay", site, data, "--json").stdout)["warnings"]
    assert warning.startswith("Array roof: Curtailment could not be seen in 100% of its rows")


def test_a_numbered_input_with_a_voltage_and_a_power_gives_both(pvedge, site, record):
    data = written(site, record.rename(columns={"v_dc": "vpv1", "p_dc": "ppv1"}), "vpv1", "ppv1")
    named = ["--column", "v_dc=vpv1", "--column", "p_dc=ppv1"]
    lost = [
        json.loads(pvedge("replay", site, data, *flags, "--json").stdout)["energy_curtailed"]
        for flags in (["--pv-input", "1"], named)
    ]
    assert lost[0] == lost[1] > 0


def test_blind_days_are_told_of_until_better_data_mend_them(pvedge, site, record):
    def status():
        with patch("time.time", return_value=unix_time("2026-06-20")):
            return pvedge("status", site).stdout

    assert ADVICE in pvedge("import", site, written(site, record, "p_dc")).stderr
    rows, said = exported(pvedge, site)
    doubts = [(row["energy_curtailed"], row["doubt"], row["doubt_needs"]) for row in rows]
    assert doubts == [("", "blind", "v_dc+limited")] * 2
    for text in (said, status()):
        assert "could not be seen on 2 days from 2026-06-15 to 2026-06-16" in text

    pvedge("import", site, written(site, record, "v_dc", "i_dc", "temp_module", "limited"))
    mended, said = exported(pvedge, site)
    assert sum(float(row["energy_curtailed"]) for row in mended) == pytest.approx(true_loss(record), rel=0.1)
    for before, after in zip(rows, mended, strict=True):
        assert float(after["energy_taken"]) == pytest.approx(float(before["energy_taken"]), rel=0.001)
    assert "could not be seen" not in said + status()


def test_a_day_that_is_imported_in_halves_has_its_whole_loss(pvedge, site, record):
    for half in (record[:144], record[144:288]):
        pvedge("import", site, written(site, half, "v_dc", "i_dc", "temp_module", "limited"))
    (day,), _ = exported(pvedge, site)
    assert float(day["energy_curtailed"]) == pytest.approx(true_loss(record[:288]), rel=0.1)
    assert float(day["energy_taken"]) == pytest.approx(record["p_dc"][:288].sum() / 12, rel=0.005)

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pvedge.batch.account import EnergyAccount
from pvedge.config.loading import load_site
from pvedge.engine import Engine
from pvedge.records.glossary import ARRAY
from pvedge.sources.files import read_samples

MORNING = 1_719_734_400  # 30 June 2024, 08:00 UTC
TIME = MORNING + 300.0 * np.arange(73)
POWER = 3000.0 + np.arange(73)


@pytest.fixture
def files(tmp_path):
    (site := tmp_path / "site.yaml").write_text(
        "site: {name: barn, latitude: 46.5, longitude: 6.6}\n"
        "arrays: [{name: roof, rated_power: 5000, tilt: 30, azimuth: 180}]\n"
    )

    def write(time, values, header="p_ac"):
        pd.DataFrame({"time": time, header: values}).to_csv(tmp_path / "data.csv", index=False)
        return site, tmp_path / "data.csv"

    return write


def losses(result):
    return {loss["why"]: loss["energy"] for loss in result["account"]["arrays"]["roof"]["not_used"]}


@pytest.mark.parametrize("command", ["replay", "baseline", "ghi", "import"])
def test_every_command_says_what_the_input_holds_and_what_was_used(pvedge, files, command):
    done = pvedge(command, *files(TIME, POWER), "--json", *["--dry-run"] * (command == "import"))
    result = json.loads(done.stdout)
    assert [result["account"][key] for key in ("input", "used")] == pytest.approx([6 * 3036] * 2)
    assert "The input holds 18.22 kWh, of which 18.22 kWh (100.0%) was used." in done.stderr
    # Power alone cannot show curtailment, and the commands that count a loss say so.
    unseen = ["Curtailment could not be seen" in warning for warning in result["warnings"]]
    assert unseen == [True] * (command in ("replay", "import"))


def test_impossible_readings_are_named_as_the_reason(pvedge, files):
    power = np.where((TIME[20] < TIME) & (TIME[30] > TIME), 65_535, POWER)
    result = json.loads(pvedge("replay", *files(TIME, power), "--json").stdout)
    lost = np.trapezoid(power[20:31], TIME[20:31]) / 3600
    assert losses(result) == {"in readings that this array cannot give": pytest.approx(lost)}


def test_a_gap_of_over_two_percent_is_a_warning_that_names_its_place(pvedge, files):
    rows = np.r_[:24, 48:73]
    done = pvedge("replay", *files(TIME[rows], POWER[rows]), "--logged", "samples")
    assert "Warning: Array roof: about 6.32 kWh of 18.22 kWh" in done.stderr
    assert "first at 2024-06-30T09:55:00Z" in done.stderr


def test_a_long_gap_is_told_by_day_and_not_by_night(pvedge, files):
    rows = np.r_[:12, 59:73]
    time, power = np.append(TIME[rows], TIME[rows] + 86_400), np.append(POWER[rows], POWER[rows][::-1])
    result = json.loads(pvedge("replay", *files(time, power), "--logged", "samples", "--json").stdout)
    assert losses(result) == {"between rows too far apart to join": pytest.approx(4 * (3011 + 3060))}
    assert "first at 2024-06-30T08:55:00Z" in result["warnings"][0]


def test_a_counter_tells_what_its_long_gap_held(pvedge, files):
    rows = np.r_[:12, 59:73]
    result = json.loads(pvedge("replay", *files(TIME[rows], 250 * rows, "Yield (Wh)"), "--json").stdout)
    assert (result["account"]["input"], result["account"]["used"]) == pytest.approx((18_000, 6000))
    assert losses(result) == {"in gaps of over 3 hours in the counter": pytest.approx(12_000)}


def test_an_engine_that_miscounts_is_found_out_however_the_rows_are_cut(files):
    site, data = files(TIME, POWER)
    with read_samples(data, config := load_site(site)) as recording:
        samples, whole, cut = recording.whole(), EnergyAccount(recording), EnergyAccount(recording)
    results = Engine(config, forecasts=False).step(samples)
    results.arrays[:, :, [ARRAY["energy_available"], ARRAY["energy_curtailed"]]] *= 0.9
    whole.add_results(samples, results)
    for rows in (slice(0, 1), slice(1, 40), slice(40, None)):
        cut.add_results(samples[rows], replace(results, arrays=results.arrays[rows]))
    assert whole.summary()["warnings"] == cut.summary()["warnings"]
    assert "1.82 kWh of 18.22 kWh is missing for no known reason, most of it on 2024-06-30" in str(
        cut.summary()
    )


def test_a_state_that_stands_at_the_inverters_limit_is_not_frozen(pvedge, files):
    rows = np.r_[:10, 63:73]
    power = np.minimum(4000, 5000 - 40 * np.abs(rows - 36))
    result = json.loads(pvedge("replay", *files(TIME[rows], power), "--logged", "changes", "--json").stdout)
    assert result["account"]["used"] == pytest.approx(np.trapezoid(power, TIME[rows]) / 3600, 0.01)

"""The whole method, on plants made with other models than its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pvedge.config.site import Site
from pvedge.errors import InputError
from pvedge.history.ghi.calibrate import calibrate
from pvedge.history.ghi.solver import Solver
from pvedge.history.ghi.survey import ghi_from_power, survey
from pvedge_sim.rig import Scenario, simulate
from tests.history.ghi import plants

SOUTH = [(30, 190, 5000)]


def report_of(climate, watts):
    """Without solving every row, which is most of the cost."""
    return survey(climate.site, climate.time, watts[:, None], climate.temp_air).reports[0]


@pytest.mark.parametrize(
    ("site", "true"),
    [
        (plants.ZURICH, [(35, 215, 5000)]),
        (plants.ZURICH, [(30, 80, 3500), (30, 260, 2500)]),
        (plants.ZURICH, [(35, 135, 3000), (35, 225, 2000)]),
        (plants.ZURICH, [(40, 90, 3000), (40, 180, 3000), (40, 270, 3000)]),
        (plants.SYDNEY, [(25, 20, 5000)]),
        (plants.SYDNEY, [(30, 100, 3000), (30, 280, 3000)]),
        (plants.DARWIN, [(15, 340, 2e6)]),
    ],
)
def test_it_finds_the_fewest_planes_within_their_margins(site, true):
    climate = plants.weather(site, "2023-02-01", 150, seed=3)
    report = report_of(climate, plants.power(climate, true))
    assert report.settled
    assert len(report.planes) == len(true)
    assert plants.plane_error(true, report.planes) < min(4, max(plane.margin for plane in report.planes))
    total = sum(plane.rated_power for plane in report.planes)
    assert total == pytest.approx(sum(plane[2] for plane in true), rel=0.08)


@pytest.mark.parametrize(
    ("latitude", "longitude", "start", "tilt"),
    [(48.1, 11.6, "2024-11-25", 35), (-37.8, 145.0, "2024-06-01", 25)],
)
def test_a_winter_under_another_clear_sky_settles_no_wrong_tilt(latitude, longitude, start, tilt):
    """The simulator's sky is Ineichen's, which is darker than the method's when the sun is low."""
    place = {"latitude": latitude, "longitude": longitude}
    scenario = Scenario(
        **place, tilt=tilt, azimuth=180 * (latitude > 0), step=600, curtailment="none", seed=2
    )
    rows = simulate(scenario, start, 45)
    columns = (rows.time.to_numpy(), rows[["p_ac"]].to_numpy(), rows.temp_air.to_numpy())
    report = survey(Site(name="winter", altitude=400, **place), *columns).reports[0]
    (plane,) = report.planes
    assert abs(plane.tilt - tilt) < plane.tilt_margin or not report.settled
    assert abs(plane.tilt - tilt) < 1.3 * plane.tilt_margin


def test_a_level_array_has_no_azimuth(summer):
    (plane,) = report_of(summer, plants.power(summer, [(0, 0, 5000)])).planes
    assert plane.tilt < plane.tilt_margin
    assert plane.azimuth_margin == 180


def test_neighbours_give_the_irradiance_and_each_others_shade(summer, street):
    named = dict(zip("abcd", street.T, strict=True))
    named["b"] = plants.power(summer, [plants.STREET[1]], shade=(70, 110, 32))
    shares = []

    result = ghi_from_power(summer.site, summer.time, named, summer.temp_air, progress=shares.append)

    rmse, bias = summer.errors(result.ghi)
    assert rmse < 22
    assert abs(bias) < 12
    inside = (np.abs(result.ghi - summer.table.ghi) <= result.ghi_margin)[summer.table.zenith < 80]
    assert inside.mean() > 0.85
    assert len(result.arrays["b"].planes) == 1
    shade = result.shading["b"]
    assert shade.loss[(abs(shade.azimuth - 88) < 12) & (abs(shade.elevation - 21) < 7)].mean() > 0.6
    assert shade.loss[shade.elevation > 38].max() < 0.1
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_published_method_works_and_its_trust_weights_help(summer, street):
    watts = street.copy()
    watts[:, 1] = plants.power(summer, [plants.STREET[1]], shade=(70, 130, 45))
    found = survey(summer.site, summer.time, watts, summer.temp_air)

    def rmse(method):
        network = calibrate(found.record, watts, found.identities, method)
        return summer.errors(
            Solver(summer.site, network, method, compile=True)(summer.time, watts, summer.temp_air)[0]
        )[0]

    trusting = replace(plants.AS_PUBLISHED, drop_outliers=False)
    assert rmse(plants.AS_PUBLISHED) < 33.5
    assert rmse(trusting) < 0.9 * rmse(replace(trusting, trust=False))


@pytest.mark.parametrize("spoil", ["clipped", "held", "left out", "outages", "spikes"])
def test_spoilt_readings_do_not_move_the_plane(summer, spoil):
    watts, day = plants.power(summer, SOUTH), summer.time // 86_400
    spoilt = {
        "clipped": np.minimum(watts, 3000),
        "held": np.where(day % 3 == 0, np.minimum(watts, 1500), watts),
        "left out": np.where(watts > 3200, np.nan, watts),
        "outages": np.where(day % 4 == 0, 0, watts),
        "spikes": np.where(np.arange(len(watts)) % 701 == 0, 65_535, watts),
    }[spoil]
    report = report_of(summer, spoilt)
    assert plants.plane_error(SOUTH, report.planes) < 5
    assert report.planes[0].rated_power == pytest.approx(5000, rel=0.08)
    assert any("clipped" in note for note in report.notes) == (spoil == "clipped")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        ("no power", "no readings"),
        ("missing", "no readings"),
        ("two days", "Too few days"),
        ("overcast", "Too few days"),
        ("local time", "time zone"),
        ("net of a load", "load"),
    ],
)
def test_it_says_why_it_has_no_answer(summer, spoil, words):
    watts, table = plants.power(summer, SOUTH), summer.table
    load = np.repeat(np.random.default_rng(0).lognormal(6.7, 0.8, len(watts) // 6), 6)
    spoilt = {
        "no power": 0 * watts,
        "missing": np.nan * watts,
        "two days": np.where(summer.time < summer.time[0] + 2 * 86_400, watts, np.nan),
        "overcast": np.where(table.dni.groupby(table.index.date).transform("max") < 300, watts, np.nan),
        "local time": watts,
        "net of a load": watts - load,
    }[spoil]
    result = ghi_from_power(summer.site, summer.time + 7200 * (spoil == "local time"), {"roof": spoilt})
    report = result.arrays["roof"]
    assert (report.planes, report.settled) == ((), False)
    assert words in report.notes[0]
    assert np.isnan(result.ghi).all()


def test_a_few_fair_days_give_planes_that_are_not_settled():
    climate = plants.weather(plants.ZURICH, "2023-06-01", 5, step=300, fair=1)
    report = report_of(climate, plants.power(climate, SOUTH))
    assert report.planes
    assert not report.settled
    assert "days had clear spells" in report.notes[0]


def test_fast_shuffled_and_repeated_rows_give_the_same_answer():
    climate = plants.weather(plants.ZURICH, "2023-06-01", 20, step=60, fair=0.7)
    watts = plants.power(climate, SOUTH)
    order = np.random.default_rng(0).permutation(np.tile(np.arange(len(watts)), 2))
    tidy = ghi_from_power(climate.site, climate.time, {"roof": watts})
    mixed = ghi_from_power(climate.site, climate.time[order], {"roof": watts[order]})
    assert plants.plane_error(SOUTH, tidy.arrays["roof"].planes) < 6
    assert np.nanmean(np.abs(mixed.ghi - tidy.ghi[order])) < 0.1


@pytest.mark.parametrize("latitude", [-90, 0, 90])
@pytest.mark.parametrize("rows", [1, 2, 500])
def test_next_to_no_data_is_no_error(latitude, rows):
    site = Site(name="s", latitude=latitude, longitude=180)
    result = ghi_from_power(site, 1.7e9 + 600 * np.arange(rows), {"a": np.ones(rows), "b": np.zeros(rows)})
    assert not any(report.settled for report in result.arrays.values())


@pytest.mark.parametrize(
    ("time", "power", "words"),
    [
        ([], {"a": []}, "nothing"),
        ([1.7e9], {}, "nothing"),
        ([1.7e12], {"a": [1]}, "seconds since 1970"),
        ([np.nan], {"a": [1]}, "none missing"),
        ([1.7e9], {"a": [1, 2]}, "The power of a has the shape"),
        ([1.7e9], {"a": ["high"]}, "numbers"),
    ],
)
def test_bad_arguments_are_named(time, power, words):
    with pytest.raises(InputError, match=words):
        ghi_from_power(plants.ZURICH, time, power)


def test_the_papers_own_site(reference_data):
    given, truth = (
        pd.read_csv(reference_data / f"cases/biel-benken/{name}.csv.gz") for name in ("input", "truth")
    )
    site = Site(name="biel-benken", latitude=47.50685, longitude=7.519069, altitude=323)
    time = pd.DatetimeIndex(given.time).as_unit("s").asi8
    result = ghi_from_power(site, time, dict(given.filter(like="p_ac").items()), given.temp_air)
    assert np.sqrt(np.mean((result.ghi - truth.ghi) ** 2)) < 25
    # Nespoli and Medici say that the second plant, and no other, is on two roofs.
    assert [len(report.planes) for report in result.arrays.values()] == [1, 2, 1, 1]

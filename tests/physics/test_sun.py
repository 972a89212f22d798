import numpy as np
import pandas as pd
import pvlib
import pytest

from pvedge.config.site import Site
from pvedge.physics import sun

PLACES = [(46.5, 6.6, 400), (-33.9, 151.2, 0), (78.2, 15.6, 20), (-0.2, -78.5, 2850), (-16.8, -179.9, 5)]


@pytest.mark.parametrize(("latitude", "longitude", "altitude"), PLACES)
def test_sun_and_clear_sky_agree_with_pvlib(latitude, longitude, altitude):
    site = Site(name="x", latitude=latitude, longitude=longitude, altitude=altitude)
    time = np.random.default_rng(0).uniform(1.1e9, 2.8e9, 2000).round()
    index = pd.to_datetime(time, unit="s", utc=True)
    place = pvlib.location.Location(latitude, longitude, altitude=altitude)
    theirs = place.get_solarposition(index)
    up = theirs.apparent_elevation.to_numpy() > 2

    ours = sun.sun_position(site, time)
    assert np.abs(ours.elevation - theirs.apparent_elevation)[up].max() < 0.03
    turn = (ours.azimuth - theirs.azimuth + 180) % 360 - 180
    assert np.abs(turn * np.cos(np.radians(ours.elevation)))[up].max() < 0.03

    extra = pvlib.irradiance.get_extra_radiation(index, method="nrel")
    their_sky = place.get_clearsky(index, solar_position=theirs, linke_turbidity=3, dni_extra=extra)
    sky = sun.clear_sky(site, ours)
    for name in ("ghi", "dni", "dhi"):
        assert np.abs(getattr(sky, name) - their_sky[name])[up].max() < 2

    plane = pvlib.irradiance.get_total_irradiance(
        35, 120, theirs.apparent_zenith, theirs.azimuth, sky.dni, sky.ghi, sky.dhi, extra,
        albedo=0.2, model="haydavies",
    )  # fmt: skip
    assert np.abs(sun.plane_irradiance(ours, sky, 35, 120) - plane.poa_global)[up].max() < 1


@pytest.mark.parametrize("longitude", [-180, -77.2, 0, 151.2, 180])
def test_days_turn_when_the_sun_is_lowest(longitude):
    site = Site(name="x", latitude=40, longitude=longitude)
    start = sun.day_start(site, 20_000)
    assert sun.solar_day(site, start + 1) == 20_000 == sun.solar_day(site, start - 1) + 1
    assert sun.sun_position(site, np.array([start])).elevation[0] < -50

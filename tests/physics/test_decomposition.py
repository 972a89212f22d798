import numpy as np
import pandas as pd
import pvlib
import pytest

from pvedge.config.site import Site
from pvedge.physics.decomposition import disc, disc_dni
from pvedge.physics.sun import air_mass, clear_sky, relative_pressure, sun_position


@pytest.mark.parametrize(("latitude", "altitude"), [(47.5, 320), (-33.9, 0), (4.6, 2600)])
def test_disc_matches_pvlib(latitude, altitude):
    site = Site(name="here", latitude=latitude, longitude=10, altitude=altitude)
    time = 1.7e9 + 7919.0 * np.arange(4000)
    sun = sun_position(site, time)
    ghi = clear_sky(site, sun).ghi * np.random.default_rng(1).uniform(0, 1.4, len(time))
    index = pd.to_datetime(time, unit="s", utc=True)
    expected = pvlib.irradiance.disc(ghi, 90 - sun.elevation, index, pvlib.atmosphere.alt2pres(altitude))

    sky = disc(site, sun, ghi)

    smooth = np.abs(expected["kt"].to_numpy() - 0.6) > 0.002  # the model has a step there
    np.testing.assert_allclose(sky.dni[smooth], expected["dni"][smooth], rtol=0.005, atol=4)
    np.testing.assert_allclose(sky.dhi + sky.dni * sun.up, ghi, atol=1e-9)
    assert (sky.dhi >= 0).all()


def test_missing_irradiance_stays_missing_and_darkness_has_no_beam():
    site = Site(name="here", latitude=0, longitude=0)
    sky = disc(site, sun_position(site, np.full(3, 43_200.0)), np.array([np.nan, 0.0, -2.0]))
    np.testing.assert_array_equal(sky.dni, [np.nan, 0, 0])


def test_the_kernel_equals_the_array_form():
    site = Site(name="here", latitude=47, longitude=8, altitude=900)
    sun = sun_position(site, 1.7e9 + 7919.0 * np.arange(1000))
    ghi = clear_sky(site, sun).ghi * np.random.default_rng(1).uniform(0, 1.5, 1000)
    mass = air_mass(sun) * relative_pressure(site)
    found = list(map(disc_dni, ghi, sun.up, sun.extraterrestrial, mass))
    np.testing.assert_allclose(found, disc(site, sun, ghi).dni, atol=1e-9)

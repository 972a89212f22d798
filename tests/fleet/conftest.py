import numpy as np
import pytest

from pvedge.config.site import Site
from pvedge.physics.sun import clear_sky, plane_irradiance, sun_position


@pytest.fixture
def make_site():
    """Write NAME/site.yaml and NAME/meter.csv: clear days of a south roof, every 15 minutes."""

    def make(fleet, name, watts=5000, days=2):
        (folder := fleet / name).mkdir(parents=True, exist_ok=True)
        site, time = (
            Site(name="s", latitude=46.5, longitude=6.6),
            1_717_200_000.0 + 900 * np.arange(96 * days),
        )
        sun = sun_position(site, time)
        power = watts / 1100 * plane_irradiance(sun, clear_sky(site, sun), 30, 180)
        rows = "".join(f"{t:.0f},{p:.1f}\n" for t, p in zip(time, power, strict=True))
        (folder / "meter.csv").write_text("time,p_ac\n" + rows)
        (folder / "site.yaml").write_text(
            "site: {name: s, latitude: 46.5, longitude: 6.6}\n"
            f"arrays: [{{name: meter, rated_power: {watts}, tilt: 30, azimuth: 180}}]\n"
        )
        return folder

    return make

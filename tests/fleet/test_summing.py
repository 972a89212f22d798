from contextlib import ExitStack

import numpy as np
import pandas as pd

from pvedge.fleet.summing import SHORT, Keeper, write_sum
from pvedge.records.blocks import Forecasts, Results

START = 1_717_200_000


def test_sites_on_different_clocks_are_summed_for_the_same_instant(tmp_path):
    """Each site foresees a ramp of one watt a second, so a sum is right only if its terms are aligned."""
    sites = {"minutely": (0, 60, 61, [60, 300, 900, 1800]), "late": (120, 300, 6, [300, 900, 1800])}
    for name, (offset, step, count, horizons) in sites.items():
        issued, horizon = np.repeat(offset + step * np.arange(count), len(horizons)), np.tile(horizons, count)
        forecasts = Forecasts(START + issued, horizon, np.tile(issued + horizon, (6, 1)).T)
        (tmp_path / name).mkdir()
        with ExitStack() as stack:
            Keeper(tmp_path / name, stack).keep(Results(None, None, None, forecasts))
    write_sum([tmp_path / name for name in sites], SHORT, tmp_path / "sum.csv", [])
    total = pd.read_csv(tmp_path / "sum.csv")
    issued = pd.DatetimeIndex(total.issued).as_unit("s").asi8 - START
    assert (set(issued), set(total.horizon)) == (set(range(0, 3601, 300)), {300, 900, 1800})
    np.testing.assert_allclose(total["mean"], total.sites * (issued + total.horizon))
    np.testing.assert_array_equal(total.sites == 2, (issued > 0) & (issued <= 1800) & (total.horizon < 1800))

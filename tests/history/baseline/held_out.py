"""The test for overfitting of Meyers et al. (2018, section III-B)."""

import numpy as np
from scipy.stats import ks_2samp

from pvedge.history.baseline.fit import fit_baseline


def held_out_check(time, power, site, seed=0):
    """The Kolmogorov–Smirnov distance between daytime residuals of fitted days and of 10 % held out.

    With it comes the distance that 95 % of as many fitted days stay under. The usual threshold would not
    do: it takes a day's samples as independent, and they share their weather.
    """
    random = np.random.default_rng(seed)
    day = (time + site.longitude * 240) // 86_400
    days = np.unique(day)
    count = len(days) // 10
    held = np.isin(day, random.choice(days, count, replace=False))
    clear = fit_baseline(time[~held], power[~held], site).at(time)
    residual, fitted, fitted_day = power - clear, ~held & (clear > 0), day[~held & (clear > 0)]
    distance = ks_2samp(residual[held & (clear > 0)], residual[fitted], method="asymp").statistic
    ranked = fitted_day[np.argsort(residual[fitted])]

    def by_chance():
        chosen = np.isin(ranked, random.choice(np.unique(day[~held]), count, replace=False))
        return np.abs(np.cumsum(chosen) / chosen.sum() - np.cumsum(~chosen) / (~chosen).sum()).max()

    return distance, np.quantile([by_chance() for _ in range(60)], 0.95)

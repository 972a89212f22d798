"""Ratings found afresh for each part of the record, and the choice among such splits (table 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pvedge.history.ghi.mesh import robust_nnls
from pvedge.physics.sun import DAY
from pvedge.records.blocks import Floats

SPLITS = (365, 182, 121, 91, 73)  #: days
#: A finer split must cut the error to this share of a coarser one's.
WORTHWHILE = 0.75
_FEWEST_DAYS, _FEWEST_SAMPLES = 4, 30


@dataclass(frozen=True, slots=True)
class Calibration:
    """An array's clear samples, with what each of its proxies gives at them."""

    time: Floats
    day: npt.NDArray[np.intp]
    proxies: Floats  #: [proxy, sample]
    power: Floats

    def ratings(self, turns: Floats, use: npt.NDArray[np.bool_] | bool = True) -> Floats:
        """[season, proxy]. A season with too few clear days takes those of the nearest with enough."""
        season = np.searchsorted(turns, self.time, side="right")
        found = {}
        for number in range(len(turns) + 1):
            rows = (season == number) & use
            if np.count_nonzero(rows) >= _FEWEST_SAMPLES and len(np.unique(self.day[rows])) >= _FEWEST_DAYS:
                found[number] = robust_nnls(self.proxies[:, rows], self.power[rows])
        found = found or {0: robust_nnls(self.proxies, self.power)}
        return np.array(
            [found[min(found, key=lambda n: abs(n - number))] for number in range(len(turns) + 1)]
        )

    def error(self, turns: Floats) -> float:
        """The median miss on days that the ratings were not fitted to."""
        season = np.searchsorted(turns, self.time, side="right")
        # Blocks of days, because the haze of one day lasts into the next.
        odd = self.day // 5 % 2 == 1
        ratings = np.where(odd[:, None], self.ratings(turns, ~odd)[season], self.ratings(turns, odd)[season])
        misses = np.abs(self.power - (ratings.T * self.proxies).sum(axis=0))
        return float(np.median(misses) / np.mean(self.power))


def choose_turns(calibrations: Sequence[Calibration], start: float, end: float) -> Floats:
    """When each season after the first begins, for the split that predicts clear power best.

    The paper compares splits by the error left after solving for GHI. With one array that is always zero,
    and a finer split always fits its own samples better, so days are held out instead.
    """
    counts = sorted({1, *(max(round((end - start) / (days * DAY)), 1) for days in SPLITS)})
    splits = [np.linspace(start, end, count + 1)[1:-1] for count in counts]
    best, least = splits[0], np.inf
    for turns in splits if len(splits) > 1 else []:
        error = float(np.mean([calibration.error(turns) for calibration in calibrations]))
        if error < WORTHWHILE * least:
            best, least = turns, error
    return best

"""Available power against a true series, split by the depth of curtailment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import numpy.typing as npt

from pvedge.errors import InputError
from pvedge.evaluation.measures import Errors, Intervals, matched, percent, scoring_start, spacing
from pvedge.records.blocks import Floats, Plain
from pvedge.records.snapshot import iso_time

#: Besides `p_available`, these columns of the results are used where they are present.
OPTIONAL_COLUMNS = ("p_dc", "p_ac", "p_available_low", "p_available_high", "curtailed")

#: By the share of the true power that was taken.
DEPTHS = {
    "tracking": (0.98, np.inf),
    "curtailed": (-np.inf, 0.98),
    "taking_80_to_98": (0.8, 0.98),
    "taking_50_to_80": (0.5, 0.8),
    "taking_20_to_50": (0.2, 0.5),
    "taking_0_to_20": (-np.inf, 0.2),
}

#: Rows below this share of the highest true power are night and twilight, and are not scored.
DIMMEST = 0.05


@dataclass(frozen=True, slots=True)
class Paired:
    """The scored rows of a results table, each with its true power."""

    time: Floats
    truth: Floats
    said: Floats
    low: Floats
    high: Floats
    taken: Floats
    flagged: Floats

    @classmethod
    def of(
        cls, time: Floats, results: Mapping[str, Floats], truth_time: Floats, truth: Floats, warmup: float
    ) -> Self:
        true = matched(time, truth_time, truth, min(spacing(time), spacing(truth_time)) / 2)
        if not np.isfinite(true).any():
            spans = [f"{iso_time(each[0])} to {iso_time(each[-1])}" for each in (time, truth_time)]
            raise InputError(
                f"No true value is at the time of a result. The results run from {spans[0]}, and the truth "
                f"from {spans[1]}. Check the files, and --timezone."
            )
        rows = (true > DIMMEST * np.nanquantile(true, 0.999)) & (true > 0)
        rows &= time >= scoring_start(time[0], time[-1], warmup)
        if not rows.any():
            raise InputError("The truth shows no daylight in the scored rows. Check its column and --warmup.")
        taken = np.where(np.isnan(results["p_dc"]), results["p_ac"], results["p_dc"])
        columns = (results[name] for name in ("p_available", "p_available_low", "p_available_high"))
        return cls(*(column[rows] for column in (time, true, *columns, taken, results["curtailed"])))

    @property
    def share(self) -> Floats:
        return self.taken / self.truth


def score_results(paired: Paired) -> Plain:
    share, flagged = paired.share, paired.flagged
    depths = {name: (share >= least) & (share < most) for name, (least, most) in DEPTHS.items()}
    held = depths["curtailed"] & np.isfinite(paired.said)
    step = spacing(paired.time)
    hours = np.minimum(np.diff(paired.time, append=np.inf), step)[held] / 3600
    lost, found = (float((power - paired.taken)[held] @ hours) for power in (paired.truth, paired.said))
    free, deep = (share >= 0.995) & np.isfinite(flagged), (share < 0.85) & np.isfinite(flagged)
    return {
        "depths": {"all": _figures(paired, paired.truth > 0)}
        | {name: _figures(paired, rows) for name, rows in depths.items() if rows.any()},
        "energy_curtailed": {"true": lost, "estimated": found, "error": percent(found - lost, lost)},
        "false_curtailed": percent(int((flagged[free] > 0).sum()), int(free.sum())),
        "missed_curtailed": percent(int((flagged[deep] == 0).sum()), int(deep.sum())),
    }


def _figures(paired: Paired, rows: npt.NDArray[np.bool_]) -> dict[str, float]:
    errors, band, truth = Errors(), Intervals(), paired.truth[rows]
    errors.add(paired.said[rows], truth)
    band.add(paired.low[rows], paired.high[rows], truth)
    figures = errors.figures()
    return {
        "count": len(truth),
        "answered": percent(errors.count, len(truth)),
        **{name: figures[name] for name in ("rrmse", "max_error", "rmse", "mae", "mbe")},
        "band_coverage": band.coverage,
        "band_width": band.relative_width(float(truth.mean())),
    }

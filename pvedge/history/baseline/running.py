"""Statistics over neighbouring days, where many days have no value."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvedge.records.blocks import Floats


def quantile_of_rows(values: Floats, share: float) -> Floats:
    """A quantile of each row, ignoring NaN; NaN for an empty row. Far faster than `np.nanquantile`."""
    ordered = np.sort(values, axis=1)
    position = share * np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)
    rows = np.arange(len(values))
    below, above = ordered[rows, np.floor(position).astype(int)], ordered[rows, np.ceil(position).astype(int)]
    result: Floats = below + (above - below) * (position % 1)
    return result


def running_quantile(values: Floats, reach: int, share: float) -> Floats:
    """A quantile of the values within `reach` places of each."""
    padded = np.pad(values, reach, constant_values=np.nan)
    return quantile_of_rows(sliding_window_view(padded, 2 * reach + 1), share)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, NaN where the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def ramp(values: Floats, zero: Floats | float, one: Floats | float) -> Floats:
    """0 at `zero` and for NaN, 1 at `one`, and straight between."""
    return np.nan_to_num(np.clip((values - zero) / (one - zero), 0.0, 1.0))


def spread(residuals: Floats) -> float:
    """A standard deviation that outliers do not move."""
    return 1.4826 * float(np.median(np.abs(residuals - np.median(residuals))))

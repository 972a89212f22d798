"""Reference irradiance: that of a sensor, or of sister arrays in the same plane that are not held back."""

import math
from dataclasses import dataclass

from pvedge.estimate.inputs.repeats import DARK_SENSOR
from pvedge.estimate.numerics import HOUR, clamp
from pvedge.kernels import kernel

#: A reference is compared above these log suns. Hours of full sun: remembered, and what the prior counts for.
_COMPARED_ABOVE, _REMEMBERED_HOURS, _PRIOR_HOURS = -2.3, 20.0, 0.1
#: Variance of the log of the array's irradiance over the reference's: at first, and at least (a good cell's).
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.01, 2e-4
#: The scatter, in log irradiance, above which a reference does not see the array's light, or has not yet been
#: compared with it. In simulation a good cell scatters by up to 0.07, and poor ones by 0.085 to 0.25.
_MOST_SCATTER = 0.08
#: Suns of a sensor's offset, and the standard deviations at which an error is cut off.
_OFFSET, _CUT_OFF = 0.004, 4.0


@dataclass(slots=True)
class Reference:
    suns: float = math.nan  #: what it says now
    bias: float = 0.0  #: log of the array's irradiance over the reference's
    variance: float = _FIRST_VARIANCE
    hours: float = 0.0


@kernel
def referred(reference: Reference) -> tuple[float, float]:
    """The array's log suns by this reference, and their variance, which is infinite if it says nothing."""
    if not reference.suns > DARK_SENSOR or reference.variance > _MOST_SCATTER**2:
        return math.nan, math.inf
    return math.log(reference.suns) + reference.bias, reference.variance + (_OFFSET / reference.suns) ** 2


@kernel
def best_reference(one: Reference, other: Reference) -> tuple[float, float]:
    first, second = referred(one), referred(other)
    return second if second[1] < first[1] else first


@kernel
def compare(reference: Reference, log_suns: float, seconds: float) -> None:
    """Learn how far to trust the reference, while the array's own irradiance is known."""
    if not reference.suns > 0.0 or log_suns < _COMPARED_ABOVE:
        return
    hours = seconds / HOUR * math.exp(log_suns)
    reference.hours = min(reference.hours + hours, _REMEMBERED_HOURS)
    share, most = hours / (reference.hours + _PRIOR_HOURS), _CUT_OFF * math.sqrt(reference.variance)
    error = clamp(log_suns - math.log(reference.suns) - reference.bias, -most, most)
    reference.bias = clamp(reference.bias + share * error, -1.0, 1.0)
    variance = reference.variance + share * (error * error - reference.variance)
    reference.variance = clamp(variance, _LEAST_VARIANCE, 1.0)

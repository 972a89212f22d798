"""Snow: on the whole array, or on some modules of a string, whose bypass diodes then conduct all day."""

from dataclasses import dataclass

from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.numerics import HOUR
from pvedge.kernels import kernel

#: °C under which snow can settle, and over which none is left on a module.
FREEZING, MELTED = 3.0, 10.0
#: Snow is reported after an hour with less than this share of the clear sky's power, while that is over so
#: many suns.
_SNOW_SHARE, _DAYLIGHT = 0.02, 0.15
#: Some modules are covered if so many changes of the sky in a row find under this share of the peak's
#: voltage, and agree within this share. A moving shadow scatters them.
_IN_A_ROW, _COVERED_BELOW, _AGREE = 6, 0.88, 0.05
#: No hold raises the voltage by more than this factor, so beyond it the snow has slid off.
_MOST_RAISED = 1.35


@dataclass(slots=True)
class Cover:
    dark_for: float = 0.0  #: seconds of freezing daylight with almost no power
    lit: float = 1.0  #: share of a string's modules that the voltage has lately shown
    count: int = 0  #: of those readings in a row


@kernel
def follow_darkness(state: Cover, reading: Reading) -> bool:
    """Whether the whole array seems to be under snow."""
    if (
        reading.share > 1.5 * _SNOW_SHARE
        or reading.flagged
        or not (reading.probe < FREEZING or reading.air < FREEZING)
    ):
        state.dark_for = 0.0
    elif reading.clear > _DAYLIGHT and reading.share < _SNOW_SHARE * reading.clear:
        state.dark_for += reading.seconds
    return state.dark_for >= HOUR


@kernel
def follow_cover(state: Cover, reading: Reading, lit: float, free: bool) -> None:
    """`lit` is the voltage over the peak's; `free` says that the sky has just moved the power."""
    if lit > _MOST_RAISED * state.lit or reading.air_or_usual > (MELTED if is_covered(state) else FREEZING):
        state.count = 0
    elif not free:
        return
    elif lit > _COVERED_BELOW:
        state.count = state.count - 1 if is_covered(state) else 0
    elif state.count == 0 or (abs(lit - state.lit) > _AGREE and not is_covered(state)):
        state.lit, state.count = lit, 1
    else:
        state.count = min(state.count + 1, 2 * _IN_A_ROW)
        state.lit += (lit - state.lit) / state.count


@kernel
def is_covered(state: Cover) -> bool:
    return state.count >= _IN_A_ROW

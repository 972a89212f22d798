"""Whether curtailment could be seen in some results, and which input would have told."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pvedge.records.blocks import Results, Samples
from pvedge.records.glossary import ARRAY, SITE, Quality

#: A doubt is told once it holds for this share of the time counted: about half an hour of a day.
TOLD_FROM = 0.05
#: Degrees of elevation under which an inverter may not have started, so that its voltage says nothing yet.
_LOW_SUN = 10.0
#: An array whose curve is known leaves it for these reasons.
_OFF_THE_CURVE = Quality.PARTIAL_SHADE | Quality.SNOW | Quality.VOLTAGE_LIMIT

#: The inputs that help to show a hold. `v_dc` counts only if it is the modules' own.
TELLING_INPUTS = ("v_dc", "limited", "p_grid", "p_battery")

#: Why more may have been lost than was counted, the gravest first. The journal stores the keys.
DOUBTS = {
    "blind": "Curtailment could not be seen",
    "unsized": "The size of a hold could not be estimated",
    "unproved": "There were unproved signs of curtailment",
    "unrecorded": "It was not recorded whether curtailment could be seen",
}

#: The columns of `marks`.
MARKS = ("blind", "unsized", "unproved", *TELLING_INPUTS)


@dataclass(frozen=True, slots=True)
class Doubt:
    kind: str  #: a key of DOUBTS
    needs: tuple[str, ...] = ()  #: the missing inputs that would have told

    @property
    def what(self) -> str:
        """A sentence without its full stop."""
        return DOUBTS[self.kind]

    @property
    def remedy(self) -> str:
        if self.kind == "unrecorded":
            return "Importing the readings of that time would tell."
        if self.kind == "blind" and "v_dc" not in self.needs:
            return (
                "The array's curve was not yet learned. With its `module`, or `limited`, pvedge could tell."
            )
        if not self.needs:
            return "More unrestricted sun will teach pvedge to tell."
        words = {"v_dc": "the modules' own `v_dc` and `i_dc`", "p_battery": "a battery's `p_battery`"}
        inputs = ", or ".join(words.get(name, f"`{name}`") for name in self.needs)
        return f"With {inputs}, pvedge could tell."


def marks(samples: Samples, results: Results) -> npt.NDArray[np.bool_]:
    """[row, array, MARKS]: the doubt of each row, and the telling inputs that it had."""

    def column(name: str) -> npt.NDArray[np.float64]:
        return results.arrays[:, :, ARRAY[name]]

    quality = np.nan_to_num(column("quality")).astype(np.int64)
    had = {name: np.isfinite(samples.column(name)) for name in TELLING_INPUTS}
    had["v_dc"] &= np.isfinite(column("p_dc")) & (quality & Quality.FIXED_VOLTAGE.value == 0)
    held, high_sun = column("curtailed") > 0, results.site[:, [SITE["sun_elevation"]]] > _LOW_SUN
    # A voltage shows nothing until the array's curve is known, and only the curve gives a temperature.
    unlearned = np.isnan(column("temp_cell")) & high_sun & (quality & _OFF_THE_CURVE.value == 0)
    blind = ~(held | (had["v_dc"] & ~unlearned) | had["limited"])
    suspected = quality & Quality.UNPROVED.value > 0
    unsized = held & np.isnan(column("p_available"))
    return np.stack([blind, unsized, suspected & ~(held | blind), *had.values()], axis=2)


def inputs_in(marked: Mapping[str, float], whole: float) -> set[str]:
    """The telling inputs that were there nearly throughout. `marked` gives the part of `whole` by MARKS."""
    return {name for name in TELLING_INPUTS if marked.get(name, 0.0) > (1 - TOLD_FROM) * whole}


def doubt_in(marked: Mapping[str, float], whole: float) -> Doubt | None:
    """The doubt that held longest, if they held for long enough together."""
    longest = max(DOUBTS, key=lambda kind: marked.get(kind, 0.0))
    if sum(marked.get(kind, 0.0) for kind in DOUBTS) <= TOLD_FROM * whole:
        return None
    helpful = {"blind": ("v_dc", "limited"), "unsized": ("v_dc",), "unproved": TELLING_INPUTS[1:]}
    had = inputs_in(marked, whole)
    return Doubt(longest, tuple(name for name in helpful.get(longest, ()) if name not in had))


def told(array: str, doubt: Doubt, when: str) -> str:
    """A warning. `when` is such as "on 3 days"."""
    return f"Array {array}: {doubt.what} {when}, so more may have been lost than was counted. {doubt.remedy}"


def gravest(doubts: Iterable[Doubt | None]) -> Doubt | None:
    """Of one kind, the doubt that needs most."""
    kinds = list(DOUBTS)
    return min(filter(None, doubts), key=lambda one: (kinds.index(one.kind), -len(one.needs)), default=None)

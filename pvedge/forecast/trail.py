"""Running averages of the clear-sky index, from two minutes to ten days.

Powers here are shares of the site's size. Each average is weighted by clear-sky power and leans on the next
slower one while it has seen little light. So dawn starts from yesterday, and a gap fades to the climate.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pvedge.kernels import kernel, run
from pvedge.records.blocks import Floats

SPANS = (120.0, 600.0, 2700.0, 10_800.0, 86_400.0, 864_000.0)

#: Added to the clear-sky power below an index, which keeps it finite at dusk.
TWILIGHT = 0.01
MOST_INDEX = 1.6
USUAL_INDEX = 0.6

#: How long forecasts go on in daylight with no reading, in seconds.
LONGEST_GAP = 1800.0

_LEAN = 0.003
_USUAL_CHANGE = 0.06
_ASLEEP = 0.03  # Below this clear-sky power an inverter may well be silent.
_COUNT = len(SPANS)
_LEVELS, _CHANGES, _SUNNY = 5, 5 + _COUNT, 5 + 2 * _COUNT


def _zeros() -> list[float]:
    return [0.0] * _COUNT


@dataclass(slots=True)
class Trail:
    seen: float = -1e18  #: time of the last reading
    index: float = USUAL_INDEX
    stretch: float = 1.0  #: how many times larger than its model the site has proved today
    stretching: bool = False  #: True while the site's size is a guess
    clear: list[float] = field(default_factory=_zeros)
    power: list[float] = field(default_factory=_zeros)
    change: list[float] = field(default_factory=_zeros)
    sunny: list[float] = field(default_factory=_zeros)


@dataclass(frozen=True, slots=True)
class Recent:
    """What the sky has been doing at each beat."""

    index: Floats
    rise: Floats  #: of the index since the last beat
    stretch: Floats
    guess: Floats  #: standard deviation of an index that stands in for a missing reading
    usable: Floats  #: 1, or 0 when readings have been missing for too long
    level: Floats  #: [SPANS, beat], mean index
    change: Floats  #: [SPANS, beat], mean absolute rise
    sunny: Floats  #: [SPANS, beat], share of the time spent near the clear sky


def follow(
    trail: Trail, time: Floats, step: Floats, power: Floats, clear: Floats, *, compile: bool
) -> Recent:
    out = np.empty((_SUNNY + _COUNT, len(time)))
    run(_follow, trail, np.array([time, step, power, clear]), out, compile=compile)
    return Recent(
        out[0], out[1], out[2], out[3], out[4], out[_LEVELS:_CHANGES], out[_CHANGES:_SUNNY], out[_SUNNY:]
    )


@kernel
def _follow(trail: Trail, beats: Floats, out: Floats) -> None:
    for beat in range(beats.shape[1]):
        time, step = float(beats[0, beat]), float(beats[1, beat])
        power, clear = float(beats[2, beat]), float(beats[3, beat])
        age = max(time - trail.seen, 0.0)
        rise, guess, usable = 0.0, 0.0, 1.0
        if power == power:
            if trail.stretching:
                _stretch(trail, power / (1.25 * (clear + 0.05)))
            power = min(power / trail.stretch, MOST_INDEX * (clear + 0.05))
            for span in range(_COUNT):
                keep = math.exp(-age / SPANS[span])
                share = 1 - math.exp(-min(age, step) / SPANS[span])
                trail.clear[span] = trail.clear[span] * keep + share * clear
                trail.power[span] = trail.power[span] * keep + share * power
            _levels(trail, 0.0, out, beat)
            index = min((power + TWILIGHT * float(out[_LEVELS + 1, beat])) / (clear + TWILIGHT), MOST_INDEX)
            joined = age <= 3 * step
            rise = index - trail.index if joined else 0.0
            change = abs(rise) if joined else _USUAL_CHANGE
            sunny = math.exp(-(((index - 1) / 0.08) ** 2))
            for span in range(_COUNT):
                keep = math.exp(-age / SPANS[span])
                share = clear * (1 - math.exp(-min(age, step) / SPANS[span]))
                trail.change[span] = trail.change[span] * keep + share * change
                trail.sunny[span] = trail.sunny[span] * keep + share * sunny
            trail.seen, trail.index, age = time, index, 0.0
        else:
            _levels(trail, age, out, beat)
            level = float(out[_LEVELS + 2, beat])
            index = level + (trail.index - level) * math.exp(-age / 900)
            if clear > _ASLEEP:
                guess = 0.25 * math.sqrt(min(age / LONGEST_GAP, 1.0))
                usable = 1.0 if age <= LONGEST_GAP else 0.0
        out[0, beat], out[1, beat], out[2, beat] = index, rise, trail.stretch
        out[3, beat], out[4, beat] = guess, usable
        change = _USUAL_CHANGE
        for span in range(_COUNT - 1, -1, -1):
            keep = math.exp(-age / SPANS[span])
            light = trail.clear[span] * keep + _LEAN
            change = (trail.change[span] * keep + _LEAN * change) / light
            out[_CHANGES + span, beat], out[_SUNNY + span, beat] = change, trail.sunny[span] * keep / light


@kernel
def _levels(trail: Trail, age: float, out: Floats, beat: int) -> None:
    level = USUAL_INDEX
    for span in range(_COUNT - 1, -1, -1):
        keep = math.exp(-age / SPANS[span])
        level = min((trail.power[span] * keep + _LEAN * level) / (trail.clear[span] * keep + _LEAN), 1.5)
        out[_LEVELS + span, beat] = level


@kernel
def _stretch(trail: Trail, needed: float) -> None:
    if needed > trail.stretch:
        shrink = trail.stretch / needed
        trail.stretch, trail.index = needed, trail.index * shrink
        for span in range(_COUNT):
            trail.power[span] *= shrink

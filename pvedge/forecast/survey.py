"""A quick vote on which way an array faces, for use until the site file or a full study tells.

Each candidate layout earns credit for the calm, bright slots of a day that one gain makes it fit.
"""

from functools import lru_cache

import numpy as np

from pvedge.forecast.sky import NODE_OFFSETS, DaySky, through_glass
from pvedge.physics.sun import ALBEDO
from pvedge.records.blocks import Floats, Plane

_RINGS = ((0, 360), (12, 30), (24, 15), (36, 15), (50, 15), (68, 15), (90, 30))  # tilt, step of azimuth
_PLANES = [Plane(float(tilt), float(turn), 1.0) for tilt, step in _RINGS for turn in range(0, 360, step)]
_ROOFS = [
    (first, second)
    for first, one in enumerate(_PLANES)
    for second, other in enumerate(_PLANES)
    if one.tilt == other.tilt and one.tilt in (24, 36, 50) and other.azimuth - one.azimuth == 180
]
_PAIRS = np.array([(index, index) for index in range(len(_PLANES))] + _ROOFS)

#: Single planes, then the two sides of pitched roofs. Saved votes are in this order.
LAYOUTS = [tuple(_PLANES[index] for index in dict.fromkeys(pair)) for pair in _PAIRS.tolist()]

_TILT, _AZIMUTH = np.radians([(plane.tilt, plane.azimuth) for plane in _PLANES]).T
_NORMALS = np.stack(
    [np.sin(_TILT) * np.sin(_AZIMUTH), np.sin(_TILT) * np.cos(_AZIMUTH), np.cos(_TILT)], axis=1
)
_COARSE = slice(None, None, 3)
_TOLERANCE = 0.04


@lru_cache(maxsize=1)
def _light(day: DaySky) -> Floats:
    """[layout, quarter-hour]: clear-sky irradiance on the cells, as `sky.light_on` gives it."""
    sun, sky = day.sun, day.sky
    direction = np.stack([sun.east, sun.north, sun.up])[:, _COARSE]
    circumsolar = sky.dni / sun.extraterrestrial
    beam = sky.dni + sky.dhi * circumsolar / np.maximum(sun.up, 0.01745)
    cosine, open_sky = np.maximum(_NORMALS @ direction, 0.0), (1 + _NORMALS[:, 2:]) / 2
    scattered = open_sky * (sky.dhi * (1 - circumsolar))[_COARSE] + (1 - open_sky) * ALBEDO * sky.ghi[_COARSE]
    single = cosine * through_glass(cosine) * beam[_COARSE] + 0.95 * scattered
    light: Floats = (single[_PAIRS[:, 0]] + single[_PAIRS[:, 1]]) / 2
    return light


def votes(day: DaySky, offset: Floats, output: Floats) -> Floats:
    """Each layout's credit, in hours of full sun, for calm slots with `output` in W/m² of light's worth."""
    nodes = NODE_OFFSETS[_COARSE]
    before = np.minimum(np.searchsorted(nodes, offset, "right") - 1, len(nodes) - 2)
    share = (offset - nodes[before]) / nodes[1]
    light = _light(day)[:, before] * (1 - share) + _light(day)[:, before + 1] * share + 1.0
    # The brighter half sets the gain, since shade and haze mostly dim the ends of the day.
    brighter = output >= np.median(output)
    gain = np.median(output[brighter] / light[:, brighter], axis=1, keepdims=True)
    miss = (light * gain - output) / (_TOLERANCE * output.max())
    credit: Floats = (1 / (1 + miss**2)) @ np.sqrt(output / 1000) / 4
    # Any layout fits a short or dull spell, so those say little.
    return credit * min(float(output.max()) / 600, 1.0) ** 2 * min(float(np.ptp(offset)) / 21_600, 1.0)

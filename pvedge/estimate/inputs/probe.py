"""Whether the module probe can be believed: it may jump, stick or come off."""

import math
from dataclasses import dataclass

from pvedge.estimate.inputs.spec import USUAL_RISE, Reading, usual_peak_voltage
from pvedge.estimate.numerics import HOUR, MINUTE, clamp, lag_share
from pvedge.kernels import kernel
from pvedge.physics.diode import Module
from pvedge.records.glossary import Quality

_IMPOSSIBLE, _FROZEN, _DETACHED = int(Quality.IMPOSSIBLE), int(Quality.FROZEN), int(Quality.PROBE_DETACHED)

#: K that a reading may differ from the last, and the further K for each second since; rain cools that fast.
_JUMP = (10.0, 0.06)
#: A probe is stuck if it keeps its value for half an hour while the heat changes by so many suns.
_STUCK_HEAT = 0.15
#: Suns of heat under which a probe's usual error is learned, and above which it is judged.
_DIM, _BRIGHT = 0.2, 0.35
#: K for each sun that a sound probe and long cables seem to miss, in simulation and on measured curves.
_SOUND_MISS = 9.0
#: Share of the cells' rise that a probe must miss to be no longer learned from, and to be left out.
_SUSPECT, _DETACHED_ABOVE = 0.37, 0.6


@dataclass(slots=True)
class Probe:
    suspicion: float = 0.0  #: the share of the cells' rise that it has lately missed
    detached: bool = False
    stuck: bool = False
    dim_error: float = 4.0  #: K by which the peak's voltage implies more than the probe, in dim light
    last: float = math.nan  #: the last reading that was believed
    still_for: float = 0.0  #: seconds since it changed
    heat: float = 0.0  #: when it changed


@kernel
def screen_probe(state: Probe, reading: Reading, heat: float) -> None:
    """A module cannot jump in temperature, nor keep it as the heat changes."""
    state.still_for += reading.elapsed
    if abs(reading.probe - state.last) > _JUMP[0] + _JUMP[1] * state.still_for:
        reading.quality |= _IMPOSSIBLE
        reading.probe = math.nan
    if math.isfinite(reading.probe):
        if reading.probe != state.last or math.isinf(reading.step):
            state.last, state.still_for, state.heat = reading.probe, 0.0, heat
            state.stuck = state.stuck and math.isinf(reading.step)
        state.stuck = state.stuck or (state.still_for > 0.5 * HOUR and abs(heat - state.heat) > _STUCK_HEAT)
        reading.quality |= _FROZEN if state.stuck else _DETACHED if state.detached else 0
        reading.probe = math.nan if state.stuck else reading.probe
    reading.has_probe = math.isfinite(reading.probe) and not state.detached
    reading.probe_suspect = reading.has_probe and state.suspicion > _SUSPECT
    reading.probe_missed = abs(heat - state.heat) if state.still_for > MINUTE else 0.0


@kernel
def check_probe(module: Module, state: Probe, reading: Reading, heat: float, at_peak: bool) -> None:
    """A probe that has come off misses the cells' rise over the air.

    With no air sensor, the peak's voltage stands in for the cells. The calibration is not used, since it
    learns from the same probe.
    """
    missed, seconds = math.nan, min(reading.seconds, 5 * MINUTE)
    if math.isfinite(reading.air):
        if heat > _BRIGHT:
            missed = 1.0 if reading.probe - reading.air < 0.25 * USUAL_RISE * heat else 0.0
    elif at_peak and reading.share > 0.4 * _DIM:
        usual = usual_peak_voltage(module, reading.share, math.log(reading.share), reading.probe)
        error = (reading.voltage - usual) / module.beta_voc
        if heat < _DIM:
            state.dim_error += lag_share(seconds, HOUR) * (clamp(error, -15.0, 25.0) - state.dim_error)
        elif heat > _BRIGHT:
            missed = ((error - state.dim_error) / (heat - 0.65 * _DIM) - _SOUND_MISS) / USUAL_RISE
    if missed < 2.0:  # To miss more than twice the whole rise is shade.
        state.suspicion += lag_share(seconds, 10 * MINUTE) * (clamp(missed, 0.0, 1.0) - state.suspicion)
    state.detached = state.suspicion > (_SUSPECT if state.detached else _DETACHED_ABOVE)

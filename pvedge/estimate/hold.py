"""Whether an array is held back: one hidden Markov filter, which the fit also runs over the record.

A converter holds an array back by raising its voltage past the peak, but uneven light raises it too. So the
voltage tells whether the array is at its peak, and motion tells a hold from uneven light. The situation and
the sun's position say the same thing for hours on end. They therefore set the odds in the table of
transitions, and are not counted again at every sample.
"""

import math
from dataclasses import dataclass

from pvedge.estimate.inputs.spec import Fitted, Reading
from pvedge.estimate.model.point import Point
from pvedge.estimate.numerics import LONGEST_SAMPLE, MINUTE, N, clamp, lag_share, normal_cdf, student
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.site.records import NO_LIMIT
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_UNPROVED = int(Quality.UNPROVED)

#: A hold is sure above the first probability. Below the second, a 95 % band need not allow for one.
SURE, RULED_OUT = 0.9, 0.025
#: An array is not surely free if it is off the peak with this probability.
_DOUBTFUL = 0.15
#: A raised voltage's excess is spread evenly up to this, and a lowered one's down to minus this.
RAISED_SPAN, LOWERED_SPAN = 0.15, 0.5
#: Changes of log power and of log irradiance that are weighed at once: more than a base load flickers.
MOVED, _LIGHT_MOVED = 0.1, 0.2
#: Seconds over which noise is smoothed, and in which a shadow can cross a string.
_SMOOTHING, _SLOW = 45.0, 10 * MINUTE
#: A tracker's sweep is over within so many seconds, so a hold is offered only once it has lasted longer.
_LONGEST_SWEEP = 25.0
#: Share of the rating below which registers are too coarse to show motion, and inverters start and stop.
LEAST_SHARE = 0.015
#: The likelihood ratio of open circuit in daylight, to which no shade brings a tracker.
_OPEN_CIRCUIT_RATIO = 1000.0


@dataclass(slots=True)
class Motion:
    """Logs of the power and of the irradiance that the point implies: smoothed, and as last weighed."""

    power: float = math.nan
    implied: float = 0.0
    first_power: float = 0.0
    first_implied: float = 0.0
    first_clear: float = 0.0
    seconds: float = 0.0  #: since then
    weighed: float = 1.0  #: likelihood ratio of the change since then, which the filter has been given
    weighed_at: float = 0.0  #: `seconds` at that time
    plateau: float = 0.0  #: log likelihood ratio of the time for which the power has rested


@dataclass(slots=True)
class Hold:
    """The probability of each state. `released` is at the peak, like `tracking`, but soon after a hold."""

    tracking: float = 1.0
    released: float = 0.0
    uneven: float = 0.0
    held: float = 0.0
    raised_for: float = 0.0  #: seconds
    announced: bool = False  #: a limit was in force when the voltage was last read


@dataclass(slots=True)
class Verdict:
    probability: float = 0.0  #: of a hold
    off_peak: float = 0.0  #: probability of a hold or of uneven light
    held: bool = False
    possible: bool = False  #: not judged held, but the band must allow for it
    raised: bool = False  #: the voltage is above the peak's, for either reason
    free: bool = False  #: the power that is taken surely measures the light
    firm: bool = False  #: the hold is sure enough to switch a load on
    on_plateau: bool = False  #: the power rests although the light moves
    moved_with_sky: bool = False
    entry: float = 0.0  #: as given to `transitions`
    odds: float = 0.0
    held_share: float = math.nan  #: in hindsight: a hold's share of `off_peak`, given the later samples too
    quality: int = 0


@kernel
def transitions(tuned: Parameters, entry: N, odds: N, step: N) -> tuple[tuple[N, N, N, N], ...]:
    """The probability [from][to] of each change of state, in the order of `Hold`, in a `step` of seconds.

    `entry` is the odds of leaving the peak, and `odds` those that a limit and not uneven light is why.
    """
    leaves, stays, never = entry / (1.0 + entry), 1.0 / (1.0 + entry), 0.0 * odds
    to_uneven, to_held = leaves / (1.0 + odds), leaves * odds / (1.0 + odds)
    recent = stays * tuned.release_lasts / (step + tuned.release_lasts)
    returns = stays * tuned.returns
    turns = (1.0 - returns) * step / (step * (1.0 + odds) + tuned.cause_lasts)
    return (
        (stays, never, to_uneven, to_held),
        (stays - recent, recent * (1.0 - tuned.resumes), to_uneven, to_held + recent * tuned.resumes),
        (returns, never, 1.0 - returns - turns * odds, turns * odds),
        (never, returns, turns, 1.0 - returns - turns),
    )


@kernel
def motion_ratio(tuned: Parameters, power: N, light: N, seconds: N, noise: N) -> N:
    """Held over free, for changes of log power and log irradiance. `noise` is the variance of the first.

    A held array's power rests or flickers, or steps with a load. A free array's follows the light, in shade
    only in part, or steps as a shadow's edge crosses it.
    """
    span, rest = seconds / _SLOW, noise + tuned.rest**2
    step = student(power, tuned.step_spread**2)
    held = student(power, rest) + student(power, rest + tuned.flicker**2) + tuned.steps * step
    rest = rest + tuned.shadow_drift**2 * span
    even = student(power - light, rest + (tuned.even_spread * light) ** 2)
    shaded = student(power - tuned.follows * light, rest + tuned.flicker**2 + (tuned.follows * light) ** 2)
    ratio: N = held / (even + shaded + (tuned.edges + tuned.slow_edges * span**2 / (1.0 + span**2)) * step)
    return ratio


@kernel
def hold_odds(tuned: Parameters, unannounced: N, announced: N, share: N) -> N:
    """That a limit and not uneven light has raised the voltage. Deep shade leaves only diffuse light."""
    odds: N = unannounced * (1.0 + tuned.bright_odds * share**4 / (share**4 + tuned.bright_share**4))
    return odds + announced


@kernel
def judge(
    tuned: Parameters,
    fitted: Fitted,
    state: Hold,
    motion: Motion,
    reading: Reading,
    situation: int,
    point: Point,
    out: Verdict,
) -> None:
    """One step of the filter."""
    ratio, announced = _weigh_motion(tuned, motion, reading, point, out), fitted.announced[situation]
    # An irradiance sensor that has proved good shows whether all the light is taken.
    unused, variance = point.sensed - point.log_suns, point.sensed_variance
    all_taken = 0.2 + student(max(unused, 0.0), variance) if math.isfinite(variance) else 1.0
    if point.on_curve:
        odds = hold_odds(tuned, fitted.unannounced / reading.shade, announced, reading.share)
        plateau = math.exp(motion.plateau)
        entry = fitted.entry[situation] * (1.0 + (plateau - 1.0) * odds / (1.0 + odds))
        odds *= plateau if state.raised_for == 0.0 else 1.0
        above = normal_cdf(point.excess / point.spread)
        at_peak, held = student(point.excess, point.spread**2) * min(all_taken, 1.0), above / RAISED_SPAN
        uneven = held + (1.0 - above) / LOWERED_SPAN
        if reading.stale and situation == NO_LIMIT and state.announced:
            held = uneven = 0.0  # The limit has gone since the voltage was read.
        elif reading.stale and state.raised_for == 0.0:
            at_peak += tuned.stale_at_peak  # An old voltage beside a new current proves little.
        elif point.open_circuit:
            lasted = state.raised_for > 0.0 or reading.elapsed > 5 * _LONGEST_SWEEP
            ratio = _OPEN_CIRCUIT_RATIO if point.started and lasted else 1.0
            ratio /= 1.0 if point.started or announced > 1.0 else _OPEN_CIRCUIT_RATIO
    else:
        # With no voltage there is no peak to be at, and `uneven` stands for every free state.
        entry, at_peak, uneven = 1e9, 0.0, 1.0 if point.vouched else all_taken
        odds = announced * (
            tuned.vouched_odds if point.vouched else tuned.blind_odds * fitted.entry[situation]
        )
        signs = point.vouched or (situation != NO_LIMIT and not (point.lowered or reading.flag_denies))
        held = 1.0 if signs and reading.elevation > 0.0 and not fitted.not_solar else 0.0
        state.tracking, state.released, state.uneven = 0.0, 0.0, 1.0 - state.held + 1e-12
    state.announced = state.announced if reading.stale else situation != NO_LIMIT
    advance(state, transitions(tuned, entry, odds, reading.elapsed), at_peak, uneven, held * ratio)

    out.entry, out.odds = entry, odds
    if math.isfinite(out.held_share):
        off_peak = state.uneven + state.held
        state.uneven, state.held = off_peak * (1.0 - out.held_share), off_peak * out.held_share
    out.probability, out.off_peak, out.held = state.held, state.held + state.uneven, state.held > 0.5
    out.raised = point.on_curve and (out.held or (out.off_peak > 0.5 and point.excess > 0.0))
    state.raised_for = state.raised_for + min(reading.step, LONGEST_SAMPLE) if out.raised else 0.0
    settled = announced > 1.0 or (state.raised_for > reading.step + _LONGEST_SWEEP and odds > 1.0)
    out.firm = state.held > SURE and settled
    if point.on_curve:
        out.free = out.off_peak < _DOUBTFUL and abs(point.excess) < 2.0 * point.spread
    else:
        out.free = situation == NO_LIMIT and math.isnan(point.excess) and fitted.rated > 0.0
    out.free = out.free and not (out.on_plateau or reading.repeated or reading.stale)
    out.possible = (out.raised or not point.on_curve) and RULED_OUT < state.held <= 0.5
    out.quality = _UNPROVED if out.possible else 0


@kernel
def advance(
    state: Hold, table: tuple[tuple[float, ...], ...], at_peak: float, uneven: float, held: float
) -> None:
    """The forward step, given the sample's likelihood in each state."""
    a, b, c, d = state.tracking, state.released, state.uneven, state.held
    tracking = at_peak * (a * table[0][0] + b * table[1][0] + c * table[2][0]) + 1e-30
    released = at_peak * (b * table[1][1] + d * table[3][1])
    uneven *= a * table[0][2] + b * table[1][2] + c * table[2][2] + d * table[3][2]
    held *= a * table[0][3] + b * table[1][3] + c * table[2][3] + d * table[3][3]
    total = tracking + released + uneven + held
    state.tracking, state.released = tracking / total, released / total
    state.uneven, state.held = uneven / total, held / total


@kernel
def _weigh_motion(tuned: Parameters, state: Motion, reading: Reading, point: Point, out: Verdict) -> float:
    """The likelihood ratio of whatever change has become large or old enough to be weighed."""
    ratio, out.moved_with_sky = 1.0, False
    power = math.log(max(reading.power, 1e-3))
    if math.isinf(reading.step) or reading.share < LEAST_SHARE or reading.elevation <= 0.0:
        state.power, state.plateau = math.nan, 0.0
    elif math.isnan(state.power):
        _anchor(state, power, point.implied, reading)
    elif not reading.stale:
        jumped = abs(power - state.power) > MOVED
        if jumped:
            state.first_power, state.first_implied, state.seconds = state.power, state.implied, 0.0
            state.first_clear, state.weighed = reading.log_clear, 1.0
        lag = 1.0 if jumped else lag_share(reading.step, _SMOOTHING)
        state.power += lag * (power - state.power)
        state.implied += lag * (point.implied - state.implied)
        state.seconds += reading.step
        moved, light = state.power - state.first_power, state.implied - state.first_implied
        clear = reading.log_clear - state.first_clear
        ends = (
            abs(moved) > MOVED
            or max(abs(light), abs(clear)) > _LIGHT_MOVED
            or state.seconds > tuned.plateau_lasts
        )
        if ends or state.seconds - state.weighed_at > _SMOOTHING:
            out.moved_with_sky = abs(moved) > MOVED and abs(light / moved - 1.0) < 0.5
            noise = (reading.current_step / reading.i_array) ** 2 / 6.0 if reading.i_array > 0.0 else 0.0
            found = motion_ratio(
                tuned, moved, light if abs(light) > abs(clear) else clear, state.seconds, noise
            )
            found = clamp(found, tuned.least_ratio if point.on_curve else 1.0, tuned.most_ratio)
            found, state.weighed, state.weighed_at = found / state.weighed, found, state.seconds
            state.plateau = clamp(state.plateau + math.log(found), 0.0, 7.0) if abs(moved) < MOVED else 0.0
            ratio = found
        if ends:
            _anchor(state, state.power, state.implied, reading)
    out.on_plateau = state.plateau > tuned.on_plateau
    return ratio


@kernel
def _anchor(state: Motion, power: float, implied: float, reading: Reading) -> None:
    state.power = state.first_power = power
    state.implied = state.first_implied = implied
    state.first_clear, state.seconds, state.weighed, state.weighed_at = reading.log_clear, 0.0, 1.0, 0.0

"""The probability that an array is held back, and the plant's own record on which it leans.

It is the product of two: that the voltage is raised above the peak's, and that a limit and not uneven light
has raised it.
"""

import math
from dataclasses import dataclass, field

from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.numerics import DAY, HOUR, MINUTE, clamp, log_student, normal_cdf
from pvedge.estimate.site.records import AT_EXPORT_LIMIT, NO_LIMIT
from pvedge.kernels import kernel

# The figures were chosen on measured roofs with shade and snow, and on simulated ones with limits.
#: For each situation, the share of time in which the voltage is expected to be raised, until that is learned.
_FIRST_SHARE = (0.05, 0.9, 0.95, 0.8, 0.9, 0.6, 0.4)
#: Seconds: what that counts for, and how many are remembered.
_PRIOR_SECONDS, _REMEMBERED = 30 * MINUTE, 30 * HOUR
#: The range of that share, and the most that it is taken to be where nothing announces a limit.
_SHARE_RANGE, _MOST_UNANNOUNCED = (0.02, 0.98), 0.15
#: The odds of a raised voltage are at least these if it was raised a sample ago.
_STAYS_RAISED = 1.0
#: A raised voltage's excess is spread evenly up to this. Student's t has this density at its middle.
_WIDEST_EXCESS, _STUDENT_PEAK = 0.15, 0.375

#: Raised time is tallied by power, in so many levels of this width in log share, down from this share.
_LEVELS, _LEVEL_WIDTH, _TOP_SHARE = 12, 0.35, 1.2
#: Log odds of a hold against which the evidence alone must prove one.
_SCEPTICAL = -3.0
#: Proved share of the raised time: assumed at first, and at which a hold is as likely as not. Free plants
#: measured under 0.1, and held ones over 0.4.
_FIRST_PROVED, _EVEN_PROVED = 0.07, 0.18
#: Seconds: what the first share counts for, and what the plant's own counts for at each level.
_PLANT_PRIOR, _LEVEL_PRIOR = 5 * MINUTE, 15 * MINUTE
#: Seconds in which the tallies fade, and the range of the odds that they can give.
_MEMORY, _ODDS_RANGE = 30 * DAY, (0.01, 40.0)
#: How much likelier a voltage is to be raised by shade, where the array is always shaded.
_SHADE_ODDS = 15.0
#: Seconds for which a limit is still presumed after it was last announced, since controllers lag.
_ANNOUNCEMENT_LASTS = MINUTE
#: How many times faster the time at the export limit is counted down than up. Loads that switch interrupt it.
_REFUSAL_FADES = 15.0
#: Share of the rating below which nothing is tallied.
_LEAST_SHARE = 0.01


@dataclass(slots=True)
class HoldRecord:
    #: For each situation: the share of time with a raised voltage, and the seconds on which that rests.
    raised_share: list[float] = field(default_factory=lambda: list(_FIRST_SHARE))
    situation_seconds: list[float] = field(default_factory=lambda: [0.0] * len(_FIRST_SHARE))
    #: For each level of power and last for all: seconds raised with no limit announced, and those proved.
    raised: list[float] = field(default_factory=lambda: [0.0] * (_LEVELS + 1))
    proved: list[float] = field(default_factory=lambda: [0.0] * (_LEVELS + 1))
    unfaded: float = 0.0  #: seconds
    announced: float = 0.0  #: odds of a hold from the situation, now or just before
    raised_for: float = 0.0  #: seconds
    refused_for: float = math.inf  #: seconds for which neither the grid nor a battery has taken more


@kernel
def announce(record: HoldRecord, reading: Reading) -> float:
    """The odds that a limit has raised the voltage: how much more often it is raised in this situation."""
    if reading.situation == AT_EXPORT_LIMIT:
        record.refused_for += reading.seconds
    else:
        record.refused_for = max(min(record.refused_for, HOUR) - _REFUSAL_FADES * reading.seconds, 0.0)
    usual = clamp(record.raised_share[NO_LIMIT], _SHARE_RANGE[0], _MOST_UNANNOUNCED)
    odds = 0.0
    if reading.situation != NO_LIMIT:
        share = min(record.raised_share[reading.situation], _SHARE_RANGE[1])
        odds = max(share / (1.0 - share) * (1.0 - usual) / usual - 1.0, 0.0)
    record.announced = max(odds, record.announced * math.exp(-4.0 * reading.elapsed / _ANNOUNCEMENT_LASTS))
    return record.announced


@kernel
def raised_probability(
    record: HoldRecord, reading: Reading, excess: float, spread: float, plateau: float, was_raised: bool
) -> float:
    """That the voltage is truly above the peak's. This also teaches the situation's share."""
    at_peak = _STUDENT_PEAK / spread * math.exp(log_student(excess * excess, spread * spread))
    ratio = normal_cdf(excess / spread) / _WIDEST_EXCESS / at_peak * math.exp(plateau)
    share = clamp(record.raised_share[reading.situation], _SHARE_RANGE[0], _SHARE_RANGE[1])
    odds = share / (1.0 - share)
    if reading.share > _LEAST_SHARE:
        teach_situation(record, reading, _probability(odds * ratio))
    if reading.situation == NO_LIMIT:
        odds = _FIRST_SHARE[NO_LIMIT]
    return _probability(ratio * (max(odds, _STAYS_RAISED) if was_raised else odds))


@kernel
def teach_situation(record: HoldRecord, reading: Reading, raised: float) -> None:
    """A step of expectation-maximisation."""
    situation = reading.situation
    record.situation_seconds[situation] = min(
        record.situation_seconds[situation] + reading.seconds, _REMEMBERED
    )
    gain = reading.seconds / (record.situation_seconds[situation] + _PRIOR_SECONDS)
    record.raised_share[situation] += gain * (raised - record.raised_share[situation])


@kernel
def limit_probability(record: HoldRecord, reading: Reading, evidence: float, shade: float) -> float:
    """That a limit has raised the voltage, given that it is raised."""
    plant = proved_share(record)
    level = _level(reading.share)
    proved = (record.proved[level] + _LEVEL_PRIOR * plant) / (record.raised[level] + _LEVEL_PRIOR)
    odds = (proved / _EVEN_PROVED * (1.0 - _EVEN_PROVED) / max(1.0 - proved, 1e-3)) ** 2
    odds = clamp(odds, _ODDS_RANGE[0], _ODDS_RANGE[1]) / (1.0 + _SHADE_ODDS * shade)
    # Under an announced limit the power may well follow the house, and that can look like the sky.
    return _probability(odds * math.exp(evidence) + record.announced * math.exp(max(evidence, -1.0)))


@kernel
def proved_share(record: HoldRecord) -> float:
    return (record.proved[_LEVELS] + _PLANT_PRIOR * _FIRST_PROVED) / (record.raised[_LEVELS] + _PLANT_PRIOR)


@kernel
def teach_record(record: HoldRecord, reading: Reading, raised: float, evidence: float) -> None:
    """The evidence alone teaches the record, so a false hold cannot sustain itself."""
    record.unfaded += reading.elapsed
    if record.unfaded > HOUR:
        kept = math.exp(-record.unfaded / _MEMORY) * _REMEMBERED / max(record.raised[_LEVELS], _REMEMBERED)
        for level in range(_LEVELS + 1):
            record.raised[level] *= kept
            record.proved[level] *= kept
        record.unfaded = 0.0
    if raised > 0.5 and record.announced < 1.0 and reading.share > _LEAST_SHARE:
        proved = reading.seconds * _probability(math.exp(_SCEPTICAL + evidence))
        for level in (_level(reading.share), _LEVELS):
            record.raised[level] += reading.seconds
            record.proved[level] += proved


@kernel
def _level(share: float) -> int:
    return int(clamp(math.log(_TOP_SHARE / max(share, 1e-6)) / _LEVEL_WIDTH, 0.0, _LEVELS - 1.0))


@kernel
def _probability(odds: float) -> float:
    return 1.0 - 1.0 / (1.0 + odds)

"""The estimator's state: what lasts from sample to sample, and what is known only within one."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.counters import Counters, Energy, Pace
from pvedge.estimate.hold import Hold, Motion, Verdict
from pvedge.estimate.inputs.probe import Probe
from pvedge.estimate.inputs.repeats import Repeats
from pvedge.estimate.inputs.screening import Screen
from pvedge.estimate.inputs.spec import Estimate, Reading
from pvedge.estimate.model.point import Model, Point
from pvedge.estimate.site.ceiling import Ceiling
from pvedge.estimate.site.grid import Site
from pvedge.estimate.site.inverter import Inverter
from pvedge.estimate.site.records import Limit, Offer
from pvedge.estimate.sky.available import Sky


@dataclass(slots=True)
class ArrayState:
    counters: Counters = field(default_factory=Counters)
    screen: Screen = field(default_factory=Screen)
    repeats: Repeats = field(default_factory=Repeats)
    probe: Probe = field(default_factory=Probe)
    current: Ceiling = field(default_factory=Ceiling)  #: of its input
    inverter: Inverter = field(default_factory=Inverter)  #: used if it is its inverter's first array
    model: Model = field(default_factory=Model)
    motion: Motion = field(default_factory=Motion)
    hold: Hold = field(default_factory=Hold)
    sky: Sky = field(default_factory=Sky)


@dataclass(slots=True)
class SiteState:
    pace: Pace = field(default_factory=Pace)
    energy: Energy = field(default_factory=Energy)
    grid: Site = field(default_factory=Site)
    fitted_at: float = math.nan  #: Unix seconds
    fit_due: float = math.nan


@dataclass(slots=True)
class Scratch:
    """Each stage's record of one array and one sample, which later stages only read. None of it is saved."""

    reading: Reading = field(default_factory=Reading)
    limit: Limit = field(default_factory=Limit)
    point: Point = field(default_factory=Point)
    verdict: Verdict = field(default_factory=Verdict)
    estimate: Estimate = field(default_factory=Estimate)
    offer: Offer = field(default_factory=Offer)
    family_suns: float = 0.0  #: summed over the free arrays of the plane of which it is the first
    family_size: int = 0
    own_suns: float = math.nan  #: its part in that sum

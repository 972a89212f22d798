"""The estimator's state: what lasts from sample to sample, and what is known only within one."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.array import ArrayModel
from pvedge.estimate.counters import Counters, Energy, Pace
from pvedge.estimate.inputs.spec import Estimate, Reading
from pvedge.estimate.site.ceiling import Ceiling
from pvedge.estimate.site.grid import Site
from pvedge.estimate.site.inverter import Inverter
from pvedge.estimate.site.records import Limit, Offer


@dataclass(slots=True)
class ArrayState:
    counters: Counters = field(default_factory=Counters)
    model: ArrayModel = field(default_factory=ArrayModel)
    current: Ceiling = field(default_factory=Ceiling)  #: of its input
    inverter: Inverter = field(default_factory=Inverter)  #: used if it is its inverter's first array


@dataclass(slots=True)
class SiteState:
    pace: Pace = field(default_factory=Pace)
    energy: Energy = field(default_factory=Energy)
    grid: Site = field(default_factory=Site)


@dataclass(slots=True)
class Scratch:
    """What is known of an array within one sample. None of it is saved."""

    reading: Reading = field(default_factory=Reading)
    estimate: Estimate = field(default_factory=Estimate)
    limit: Limit = field(default_factory=Limit)
    offer: Offer = field(default_factory=Offer)
    family_suns: float = 0.0  #: summed over the free arrays of the plane of which it is the first
    family_size: int = 0
    own_suns: float = math.nan  #: its part in that sum

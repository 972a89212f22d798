"""What is known of the site within one sample. Powers are in W, and what is not known is NaN."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from pvedge.estimate.inputs.spec import Estimate, Reading

# The situations: signs that a limit is in force. What is learned is indexed by them, so they never change.
NO_LIMIT = 0
FLAGGED = 1  #: the inverter says that it is holding back
AT_RATING = 2  #: its output or its input's current is at a stated limit
AT_CEILING = 3  #: or at one that was learned
AT_EXPORT_LIMIT = 4  #: the grid takes no more, and nor does a battery
AT_CHARGE_LIMIT = 5  #: the grid takes no more, and the battery charges as fast as it may
TAPERING = 6  #: the grid takes no more, and the battery is nearly full
BATTERY_FULL = 7  #: the battery is full and takes nothing
SITUATIONS = 8


@dataclass(frozen=True, slots=True)
class SiteSpec:
    interval: float  #: seconds
    export_limit: float
    charge_limit: float
    learning: bool  #: False for the published filter


@dataclass(slots=True)
class Flows:
    """The whole site's powers, with signs put right."""

    seconds: float = 0.0  #: that the sample counts for
    unbroken: bool = False  #: no gap lies before it
    p_grid: float = math.nan
    p_battery: float = math.nan
    soc: float = math.nan  #: %
    solar: float = 0.0  #: AC that the arrays give
    house: float = math.nan
    rated_power: float = 0.0
    tolerance: float = 0.0  #: within which the meter or the battery is at rest
    complete: bool = True  #: every array reports
    dark: bool = False  #: the arrays give next to nothing, and not because they are held back
    situation: int = NO_LIMIT  #: as the meter and the battery show it
    balanced: bool = False  #: they stand where a limit that follows the house would keep them


@dataclass(slots=True)
class Totals:
    """Sums over one inverter's arrays."""

    p_dc: float = 0.0
    p_metered: float = 0.0  #: of arrays known by AC alone
    p_ac: float = math.nan  #: of the whole inverter, where measured
    p_battery: float = math.nan  #: as read
    output: float = 0.0  #: AC, measured or not
    rated_power: float = 0.0
    arrays: int = 0
    complete: bool = True


@dataclass(slots=True)
class Limit:
    """What `read_site` finds for one array."""

    situation: int = NO_LIMIT
    fixed_cause: int = 0  #: the `Cause` of the inverter's own limit at which it is, if any
    most_current: float = math.nan  #: A that its input takes
    output: float = 0.0  #: AC that counts against its own limit
    totals: Totals = field(default_factory=Totals)  #: used if it is its inverter's first array
    # Used if it is the first array that is wired to them, as read:
    p_ac: float = math.nan
    p_battery: float = math.nan
    soc: float = math.nan


@dataclass(slots=True)
class Offer:
    """What `offer_site` finds for one array."""

    cause: int = 0  #: a `Cause` while it is held back
    usable: float = 0.0  #: the part of the loss that a load could take, on the side of `Reading.power`
    headroom: float = math.nan  #: AC
    # Summed over its inverter's arrays if it is the first, before they share the inverter's room:
    all_usable: float = 0.0
    all_headroom: float = 0.0
    any_pressed: bool = False


class ArraySample(Protocol):
    """The caller's scratch for one array."""

    reading: Reading
    estimate: Estimate
    limit: Limit
    offer: Offer

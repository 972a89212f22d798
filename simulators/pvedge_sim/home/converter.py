"""The converter with its battery and its grid connection: how much it takes, where that goes, and why."""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from pvedge_sim.home.installation import Installation
from pvedge_sim.home.terms import Cause

#: Losses as shares of the rating: fixed, and in the square of the output (Schmidt and Sauer 1996).
IDLE_LOSS, OHMIC_LOSS = 0.004, 0.015
LAST_CHARGE = 0.06  #: share of the battery's power to which the taper falls just before it is full
#: Seconds for which a moving export limit stands, a limiter hangs, and an operator's stop lasts.
LIMIT_LASTS, HANG_LASTS, STOP_LASTS = 1800.0, 5400.0, 14_400.0


class Demand(NamedTuple):
    """What the converter is asked for at one moment."""

    time: float
    load: float  #: W of the house, as the converter's meter last saw it
    command: float  #: W that the operator allows
    set_point: float  #: W of output that a client allows
    temp_air: float
    grid_strength: float  #: factor on the export that trips the converter


class Flow(NamedTuple):
    taken: list[float]  #: DC W from each input
    p_ac: float
    p_battery: float  #: discharge is positive
    headroom: float
    cause: Cause
    standby: float  #: W that the converter draws from the grid for itself


class Converter:
    def __init__(self, installation: Installation, seconds: float) -> None:
        self._installation, self._seconds = installation, seconds
        self._rating = installation.ac_limit
        self._linear = 1 / installation.scenario.efficiency - IDLE_LOSS - OHMIC_LOSS
        self._random = Random(f"{installation.scenario.seed} control")
        self.soc = installation.battery.initial if installation.battery else math.nan
        self._full = False
        self._heat_sink = math.nan
        self._off_for = 0.0
        self._last_outlet = math.inf

    def to_dc(self, p_ac: float) -> float:
        if p_ac <= 0:
            return 0.0
        return IDLE_LOSS * self._rating + p_ac * (self._linear + OHMIC_LOSS * p_ac / self._rating)

    def to_ac(self, p_dc: float) -> float:
        net = max(p_dc - IDLE_LOSS * self._rating, 0.0)
        return 2 * net / (self._linear + math.sqrt(self._linear**2 + 4 * OHMIC_LOSS * net / self._rating))

    def step(self, reach: Sequence[float], demand: Demand) -> Flow:
        """`reach` is the most that each input can give. The house comes first, then the battery."""
        hung = self._during("hang", demand.time, HANG_LASTS, self._installation.grid.hung_share)
        ceiling, ceiling_cause = self._ceiling(demand)
        outlet, outlet_cause = self._outlet(demand)
        if hung and self._last_outlet < math.inf:
            outlet = self._last_outlet
            ceiling, ceiling_cause = min((ceiling, ceiling_cause), (outlet, Cause.COMMAND))
        self._last_outlet = outlet
        allowed, cause = (outlet, outlet_cause) if outlet < ceiling else (ceiling, ceiling_cause)
        room, stock = (0.0, 0.0) if cause == Cause.OFF else self._battery_limits()
        standby = self._installation.battery.standby if self._installation.battery else 0.0
        from_battery = standby if stock > standby else 0.0
        room, stock = room + from_battery if room else 0.0, stock - from_battery
        offered = sum(reach)
        taken = min(offered, self.to_dc(allowed) + room)
        p_battery = min(max(self.to_dc(min(demand.load, allowed)) - taken, -room), stock)
        p_ac = self.to_ac(taken + p_battery)
        headroom = max(min(self.to_ac(offered + p_battery), ceiling) - p_ac, 0.0)
        if taken == offered:
            cause = Cause.NONE
        if not p_ac and p_battery >= 0:  # Too little to run on, so the inputs are left open.
            taken = p_battery = 0.0
        p_battery += from_battery
        self._advance(p_ac, p_battery, demand)
        return Flow(self._shared(reach, taken), p_ac, p_battery, headroom, cause, standby - from_battery)

    def _draw(self, purpose: str, time: float, lasts: float) -> float:
        """A number from 0 to 1 that is drawn anew every `lasts` seconds."""
        return Random(f"{self._installation.scenario.seed} {purpose} {time // lasts}").random()

    def _during(self, purpose: str, time: float, lasts: float, share: float) -> bool:
        return share > 0 and self._draw(purpose, time, lasts) < share

    def _ceiling(self, demand: Demand) -> tuple[float, Cause]:
        """The lowest of the limits on AC power that no load lifts."""
        if self._off_for > 0:
            return 0.0, Cause.OFF
        if self._during("stop", demand.time, STOP_LASTS, self._installation.grid.stopped_share):
            return 0.0, Cause.COMMAND
        limits = [(self._rating, Cause.RATING), (demand.set_point, Cause.COMMAND)]
        if not self._installation.grid.commands_cap_export:
            limits.append((demand.command, Cause.COMMAND))
        if (derating := self._installation.derating) and self._heat_sink > derating.begins:
            share = max(1 - (self._heat_sink - derating.begins) / derating.span, 0.0)
            limits.append((share * self._rating, Cause.DERATING))
        return min(limits)

    def _outlet(self, demand: Demand) -> tuple[float, Cause]:
        """The most AC power that the house and the grid take."""
        grid = self._installation.grid
        if not grid.connected:
            return demand.load, Cause.BATTERY
        export, cause = grid.export_limit, Cause.BATTERY if self._installation.battery else Cause.EXPORT
        if grid.limit_moves:
            export *= self._draw("limit", demand.time, LIMIT_LASTS)
        if grid.commands_cap_export and demand.command < export:
            export, cause = demand.command, Cause.COMMAND
        return max(demand.load + export + self._random.gauss(0, grid.control_noise), 0.0), cause

    def _battery_limits(self) -> tuple[float, float]:
        """The most that it takes and gives, in W."""
        if (battery := self._installation.battery) is None:
            return 0.0, 0.0
        watts_per_percent = battery.capacity * 36 / self._seconds
        taper = LAST_CHARGE + (1 - LAST_CHARGE) * (100 - self.soc) / max(100 - battery.taper_from, 1e-9)
        room = min(battery.power * min(taper, 1), (100 - self.soc) * watts_per_percent / battery.efficiency)
        stock = min(battery.power, (self.soc - battery.reserve) * watts_per_percent * battery.efficiency)
        return 0.0 if self._full else room, max(stock, 0.0)

    def _advance(self, p_ac: float, p_battery: float, demand: Demand) -> None:
        installation = self._installation
        if battery := installation.battery:
            drawn = p_battery / battery.efficiency if p_battery > 0 else p_battery * battery.efficiency
            self.soc = min(self.soc - drawn * self._seconds / (36 * battery.capacity), 100.0)
            self._full = self.soc > (battery.recharge_below if self._full else 100 - 1e-6)
        if derating := installation.derating:
            settled = demand.temp_air + derating.rise * p_ac / self._rating
            before = demand.temp_air if math.isnan(self._heat_sink) else self._heat_sink
            self._heat_sink = settled + math.exp(-self._seconds / derating.lag) * (before - settled)
        self._off_for -= self._seconds
        if p_ac - demand.load > installation.grid.trip_export * demand.grid_strength:
            self._off_for = installation.grid.trip_lasts

    def _shared(self, reach: Sequence[float], taken: float) -> list[float]:
        if taken >= (offered := sum(reach)):
            return list(reach)
        if self._installation.sharing == "proportional":
            return [watts * taken / offered for watts in reach]
        rising = sorted(reach)
        level = max((taken - sum(rising[:k])) / (len(rising) - k) for k in range(len(rising)))
        return [min(watts, level) for watts in reach]

"""One input of the converter with its modules: their heat, their curve, and the tracker on it."""

import math
from collections.abc import Sequence
from random import Random

from pvedge_sim.home.curve import Curve, Module, Point, StringCurve, Substrings
from pvedge_sim.home.installation import Array, Installation
from pvedge_sim.home.shade import SectionLight
from pvedge_sim.home.terms import Cause
from pvedge_sim.plant import ABSORPTANCE, DARK, cec_module

LOWEST_VOLTAGE = 0.25  #: share of the open-circuit voltage below which the tracker cannot work
SWEEP_REACHES = 0.4  #: share of it down to which a sweep goes
_NOTHING = Point(0.0, 0.0)


def battery_voltage(nominal: float, soc: float) -> float:
    """Of lead-acid cells on charge: from 2.05 V to the 2.4 V of absorption, for a nominal 2 V."""
    return nominal * (1.025 + 0.175 * (soc / 100) ** 3)


class LiveArray:
    """At each step, call `expose` and then `draw`."""

    def __init__(self, installation: Installation, array: Array, seconds: float) -> None:
        self._scenario = scenario = installation.scenario
        self._input, self._array, self._seconds = installation.input, array, seconds
        entry = cec_module(scenario.module)
        cable = scenario.ageing.cable * array.string_count**2 / array.modules
        self._module = Module(entry, scenario.ageing, cable)
        #: Of all its strings, in the order in which `expose` takes their light.
        self.sections = [section for string in array.strings for section in string.sections]
        self._areas = [entry["A_c"] * s.count * part.modules for s in array.strings for part in s.sections]
        self._random = Random(f"{scenario.seed} tracker {array.name}")
        self.temperatures = [math.nan] * len(self.sections)  #: °C of each section's cells
        self._converted = 0.0  # Share of the light that left as electricity in the last step.
        self._light = 0.0  # W on all the modules.
        self._curve: Curve | None = None
        self._free = _NOTHING  # Where the input would work if the converter took all that it could.
        self._tracked = math.inf  # V of the peak that the tracker is on.
        self._last_sweep = -math.inf

        self.available = 0.0  #: W at the highest peak
        self.reach = 0.0  #: W that the input can give now
        self.cause = Cause.NONE  #: why `reach` is less than `available`

    def expose(self, time: float, lights: Sequence[SectionLight], row: int, soc: float) -> None:
        self._warm(lights, row)
        self.cause = Cause.NONE
        if max(light.mean[row] for light in lights) <= DARK:
            self._curve, self._free, self._tracked = None, _NOTHING, math.inf
            self.available = self.reach = 0.0
            return
        strings = self._substrings(lights, row)
        self._curve = curve = Curve([StringCurve(*string) for string in strings])
        match self._input.kind:
            case "mppt":
                self._free = self._track(time, curve)
            case "pwm":
                self._free = curve.at(
                    min(battery_voltage(self._input.fixed_voltage, soc), curve.open_voltage)
                )
                self.available = self._free.watts
            case "optimisers":
                alone = (
                    Curve([StringCurve([group], count)]) for groups, count in strings for group in groups
                )
                self.available = sum(part.peaks()[0].watts for part in alone)
                self._free = Point(self._input.fixed_voltage, self.available / self._input.fixed_voltage)
        self.reach = self._free.watts
        if self.reach > self._input.power_limit:
            self.reach, self.cause = self._input.power_limit, Cause.RATING

    def draw(self, watts: float) -> Point:
        """What the terminals show when the converter takes `watts`, which is at most `reach`."""
        self._converted = watts / self._light if watts else 0.0
        free, curve = self._free, self._curve
        if curve is None or watts >= free.watts > 0:
            return free
        if self._input.kind == "mppt":
            return curve.at_power(watts, free)
        duty = watts / free.watts if watts else 0.0
        if self._input.kind == "pwm":  # Means over the switch's cycle.
            return Point(duty * free.volts + (1 - duty) * curve.open_voltage, duty * free.amps)
        return Point(free.volts, duty * free.amps)

    def _warm(self, lights: Sequence[SectionLight], row: int) -> None:
        """Faiman's loss with a heat capacity. Power that is not taken stays in the modules as heat."""
        scenario, sky = self._scenario, lights[0].sky
        loss = scenario.heat_loss + scenario.heat_loss_wind * sky.wind_speed.item(row)
        keep = math.exp(-self._seconds * loss / max(scenario.heat_capacity, 1e-9))
        self._light = 0.0
        for index, light in enumerate(lights):
            settled = sky.temp_air.item(row) + light.mean[row] * (ABSORPTANCE - self._converted) / loss
            before = self.temperatures[index]
            self.temperatures[index] = settled if math.isnan(before) else settled + keep * (before - settled)
            self._light += light.mean[row] * self._areas[index]

    def _substrings(self, lights: Sequence[SectionLight], row: int) -> list[tuple[list[Substrings], int]]:
        strings, index = [], 0
        for string in self._array.strings:
            groups = []
            for _ in string.sections:
                for number, light in lights[index].groups[row]:
                    groups.append(self._module.substrings(number, max(light, 0.01), self.temperatures[index]))
                index += 1
            strings.append((groups, string.count))
        return strings

    def _track(self, time: float, curve: Curve) -> Point:
        """Perturb and observe climbs the nearest peak; only a sweep finds the highest."""
        settings, peaks = self._input, curve.peaks()
        peaks = [peak for peak in peaks if peak.volts > LOWEST_VOLTAGE * curve.open_voltage] or peaks
        best = peak = max(peaks, key=lambda point: point.watts)
        self.available, since = best.watts, math.inf
        if settings.sweep_every:
            if self._tracked == math.inf:  # The timer starts when the converter wakes.
                self._last_sweep = time
            if time - self._last_sweep >= settings.sweep_every:
                self._last_sweep = time - self._random.uniform(0, self._seconds)
            else:
                peak = curve.climb(self._tracked, peaks)
            since = time - self._last_sweep
        self._tracked = peak.volts
        if sweeping := 0 < since < settings.sweep_lasts:
            volts = curve.open_voltage * (1 - (1 - SWEEP_REACHES) * since / settings.sweep_lasts)
        else:
            volts = peak.volts * (1 + self._scenario.dither * self._random.choice((-1, 0, 0, 1)))
        if resting := peak.amps < settings.tracks_above:
            volts = min(settings.resting_voltage, volts)
        if sweeping or resting or peak is not best:
            self.cause = Cause.TRACKER
        point = curve.at(volts)
        if point.amps > settings.current_limit:
            point, self.cause = curve.at_current(settings.current_limit), Cause.CURRENT
        return point

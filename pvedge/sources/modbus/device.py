"""One device: what to read of it, and when to look at it anew. It does no I/O but through `read`."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

from pvedge.sources.modbus.endpoint import Endpoint
from pvedge.sources.modbus.failures import DeviceError, WrongMap
from pvedge.sources.modbus.judging import Reading, judge
from pvedge.sources.modbus.points import Layout, Point
from pvedge.sources.modbus.reads import Plan, Read, Span, read_once

#: Seconds between discoveries: with all well, and at most while a wanted channel is missing.
REVIEW_WHOLE, REVIEW_LACKING = 3600.0, 300.0

#: The sampler looks for these whatever the arrays name; a float model's frequency guards the others.
_ALWAYS = {"p_ac", "rated_power", "max_power", "hybrid", "fixed_voltage", "frequency"}
#: Many devices never give these, and that is no fault.
_OPTIONAL = {"limited", "rated_power"}


class _Moved(Exception):
    """A model is no longer where discovery found it."""


class Device:
    """`wanted` names the channels to read; None reads all. Times are seconds on any steady scale."""

    def __init__(self, endpoint: Endpoint, wanted: Collection[str] | None = None) -> None:
        self.endpoint, self._wanted = endpoint, wanted
        self.layout: Layout | None = None
        self.lacking: list[str] = []  #: wanted channels that the latest reading had no value for
        self._points: Mapping[str, Point] = {}
        self._plan = Plan([], endpoint.max_registers)
        self._discovered_at = self._review_at = 0.0
        self._patience = 0.0
        self._asleep = self._woke = False
        self._woke_at: float | None = None

    def fetch(self, read: Read, now: float) -> Reading:
        """Raises DeviceError."""
        if self.layout is None or not self._plan.batches:
            self.discover(read, now)
        try:
            reading = self._reading(read)
            if self._has_woken(reading, now):
                raise _Moved
        except _Moved:
            self.discover(read, now)
            try:
                reading = self._reading(read)
            except _Moved:
                raise DeviceError(
                    "The SunSpec models keep moving.", "The device may be starting; if not, restart it."
                ) from None
        self.lacking = sorted(set(self._wanted or ()) - _OPTIONAL - reading.channels.keys())
        if self.lacking:
            self._review_at = min(self._review_at, self._discovered_at + self._patience)
        else:
            self._patience = 0.0
        return reading

    def review_is_due(self, now: float) -> bool:
        return self.layout is not None and now >= self._review_at and now > self._discovered_at

    def review_soon(self) -> None:
        """After an outage it may have been restarted, updated or replaced."""
        self._review_at = self._discovered_at

    def discover(self, read: Read, now: float) -> None:
        """Raises DeviceError, and then keeps the layout that it had."""
        if self.lacking:
            self._patience = min(2 * (now - self._discovered_at), REVIEW_LACKING)
        self._discovered_at, self._review_at = now, now + REVIEW_LACKING
        layout = self.endpoint.profile.discover(read, self.endpoint.max_registers, self._wanted or ())
        old = self.layout
        if old is not None and (old.maker, old.model) == (layout.maker, layout.model):
            # A sleeping device may hide its rating, or its battery.
            kept = {"hybrid": 1.0} if old.constants.get("hybrid") else {}
            layout = replace(layout, constants={**old.constants, **layout.constants, **kept})
        self.layout, self._review_at = layout, now + REVIEW_WHOLE
        self._points = {name: point for name, point in layout.points.items() if self._needs(name)}
        # Even with nothing to give, a poll should show whether the device is there.
        self._points = self._points or dict(list(layout.points.items())[:1])
        groups: dict[Span, list[Span]] = defaultdict(list)
        for point in self._points.values():
            guard = point.group if point.group in layout.guards else None
            groups[point.group or point.span] += filter(None, (guard, point.span, point.factor))
        self._plan = Plan(groups.values(), self.endpoint.max_registers)

    def _needs(self, name: str) -> bool:
        wanted = self._wanted
        if wanted is None or name in wanted or name in _ALWAYS:
            return True
        if found := re.fullmatch(r"limited(_dc_\d+)", name):
            return "limited" in wanted and any(channel.endswith(found[1]) for channel in wanted)
        return "limited" in wanted and (name == "idle" or name.startswith(("limit_", "limited_")))

    def _has_woken(self, reading: Reading, now: float) -> bool:
        """Some SunSpec devices have a shorter chain at night, which would pass for a simpler device."""
        asleep = reading.channels.get("p_ac", 0) <= 0
        self._woke |= self._asleep and not asleep
        self._asleep = asleep
        settled = self._woke_at is None or now - self._woke_at >= REVIEW_LACKING
        if self._woke and settled and self.layout is not None and self.layout.guards:
            self._woke, self._woke_at = False, now
            return True
        return False

    def _reading(self, read: Read) -> Reading:
        assert self.layout is not None
        replies = self._plan.run(read)
        data = {span: raw for reply in replies for span, raw in reply.items()}
        guards = self.layout.guards
        if any(
            p.group in guards and data.get(p.group) != guards[p.group]
            for p in self._points.values()
            if p.group
        ):
            raise _Moved
        if self._points and not data:
            raise WrongMap(
                f"Unit {self.endpoint.unit} refuses the registers of {self.endpoint.profile.name}.",
                "Check `unit` and `profile`.",
            )
        self._drop_shifted_factors(read, replies, data)
        values = {
            name: value for name, point in self._points.items() if (value := point.decode(data)) is not None
        }
        constants = dict(self.layout.constants)
        reading = judge(constants | values, self.endpoint.ac_limit)
        floats = {name for name in values if self._points[name].kind == "f32"}
        if floats.isdisjoint(reading.rejected):
            return reading
        # Swapped words can make a plausible float by chance, so one impossible float condemns them all.
        rest = judge(
            constants | {name: values[name] for name in values.keys() - floats}, self.endpoint.ac_limit
        )
        return Reading(
            rest.channels, rest.rejected | {name: values[name] for name in values if name in floats}
        )

    def _drop_shifted_factors(
        self, read: Read, replies: list[dict[Span, bytes]], data: dict[Span, bytes]
    ) -> None:
        """A value read apart from its scale factor counts only if the factor is the same afterwards."""
        apart = {
            point.factor
            for point in self._points.values()
            if point.factor and any(point.span in reply and point.factor not in reply for reply in replies)
        }
        if apart:
            again = read_once(read, [apart], self.endpoint.max_registers)
            for factor in apart:
                if again.get(factor) != data.get(factor):
                    data.pop(factor, None)

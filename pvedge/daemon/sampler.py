"""Gather what the sources have into one frame for each tick."""

import math
import time
from collections.abc import Mapping

import numpy as np

from pvedge.config.inverters import device_of, inverter_of
from pvedge.config.site import Config
from pvedge.records.blocks import Samples
from pvedge.records.glossary import INPUT, INPUTS
from pvedge.records.snapshot import Problem
from pvedge.sources.base import Source, SourceHealth

_CONVERTER_AC = INPUT["converter_p_ac"]


class Sampler:
    def __init__(self, config: Config, sources: Mapping[str, Source]) -> None:
        self.sources = sources
        self._shape = (1, len(config.arrays), len(INPUTS))
        #: For each source: the place in the flattened frame, and the channel that fills it.
        self._wires: dict[str, list[tuple[int, str]]] = {name: [] for name in sources}
        inverters: dict[str | None, set[str | None]] = {}
        for array in config.arrays:
            inverters.setdefault(device_of(config, array), set()).add(inverter_of(array))
        for index, array in enumerate(config.arrays):
            first = index * len(INPUTS)
            for name, wiring in array.inputs.items():
                source, _, channel = wiring.partition(".")
                self._wires[source].append((first + INPUT[name], channel))
            # What a source says of its inverter as a whole fits none of several.
            device = device_of(config, array)
            if device is not None and (len(inverters[device]) == 1 or inverter_of(array) == device):
                self._wires[device] += [
                    (first + INPUT["converter_p_ac"], "p_ac"),
                    (first + INPUT["converter_rating"], "rated_power"),
                    (first + INPUT["fixed_voltage"], "fixed_voltage"),
                    (first + INPUT["limit_reason"], "limit_reason"),
                    (first + INPUT["hybrid"], "hybrid"),
                ]
        self._hybrids: set[str] = set()
        self._ac_only = [
            array
            for array in config.arrays
            if not array.inputs.keys() & {"i_dc", "p_dc"} and array.inputs.get("p_ac", "").endswith(".p_ac")
        ]

    def poll(self) -> None:
        for source in self.sources.values():
            source.poll()

    def wait(self, timeout: float) -> None:
        """Until every poll has ended, or `timeout` real seconds have passed in all."""
        deadline = time.monotonic() + timeout
        for source in self.sources.values():
            source.wait(max(deadline - time.monotonic(), 0.0))

    def frame(self, stamp: float, *, after_break: bool = False) -> Samples:
        """A block of one row. It never waits: what has not come is missing."""
        flat = [math.nan] * math.prod(self._shape)
        for name, source in self.sources.items():
            channels = source.read()
            # Remembered, since a feed may deliver the power while the flag has expired.
            if channels.get("hybrid"):
                self._hybrids.add(name)
            elif "hybrid" in channels:
                self._hybrids.discard(name)
            hybrid = name in self._hybrids
            for place, channel in self._wires[name]:
                if channel == "hybrid":
                    flat[place] = 1.0 if hybrid else math.nan
                # A hybrid's AC power includes its battery, so it is the converter's and no array's.
                elif not (hybrid and channel == "p_ac") or place % len(INPUTS) == _CONVERTER_AC:
                    flat[place] = channels.get(channel, math.nan)
        values = np.array(flat).reshape(self._shape)
        if after_break:
            values[:, :, INPUT["after_break"]] = 1.0
        return Samples(np.array([stamp]), values)

    def health(self) -> dict[str, SourceHealth]:
        return {name: source.health() for name, source in self.sources.items()}

    def problems(self) -> list[Problem]:
        return [
            Problem(
                f"array {array.name}",
                f"The AC power of {array.converter} includes its battery, so it is not used.",
                "Give the array `v_dc` and `i_dc` from the inverter's PV inputs.",
            )
            for array in (self._ac_only if self._hybrids else ())
            if array.converter in self._hybrids
        ]

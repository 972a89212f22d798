"""The estimator for a whole site, and this package's seam: blocks in, blocks out, and state as plain data."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pvedge import kernels
from pvedge.config.site import Config
from pvedge.estimate import stored
from pvedge.estimate.advice import array_problems, progress_of
from pvedge.estimate.array import connected_power, forget_plane
from pvedge.estimate.counters import Energy
from pvedge.estimate.inputs.daylight import daylight_table, plane_columns
from pvedge.estimate.inputs.spec import specs_of
from pvedge.estimate.loop import estimate_block
from pvedge.estimate.site.learned import inverter_models, learned_limits, site_problems
from pvedge.estimate.site.records import Flows, SiteSpec
from pvedge.estimate.state import ArrayState, Scratch, SiteState
from pvedge.estimate.terms import model_fields
from pvedge.kernels.background import is_ready
from pvedge.physics import sun
from pvedge.physics.plant import Plant
from pvedge.records.blocks import Floats, Plain, Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, SITE_FIELDS
from pvedge.records.snapshot import ConverterModel, Problem, Progress


class Estimator:
    def __init__(self, config: Config, plants: Sequence[Plant], *, learning: bool, compile: bool) -> None:
        self._place, self._names, self._compile = config.site, [plant.name for plant in plants], compile
        export, charge = (
            math.nan if limit is None else float(limit)
            for limit in (config.site.export_limit, config.site.charge_limit)
        )
        self._site_spec = SiteSpec(float(config.interval), export, charge, learning)
        self._specs, self._planes = specs_of(config, plants), plane_columns(config.site, plants)[0]
        self._site, self._states = SiteState(), [ArrayState() for _ in plants]
        self._flows, self._scratch = Flows(), [Scratch() for _ in plants]
        self._day_start = math.nan
        self._daylight: Floats = np.empty((0, 0))
        self._daylight_rows: list[list[float]] = []

    def step(self, samples: Samples, p_clear: Floats) -> tuple[Floats, Floats]:
        """Array and site results for samples within one solar day."""
        day = sun.solar_day(self._place, float(samples.time[0]))
        if (start := sun.day_start(self._place, day)) != self._day_start:
            self._day_start, self._daylight = start, daylight_table(self._place, self._planes, day)
            self._daylight_rows = []
        arrays = np.full((len(samples), len(self._specs), len(ARRAY_FIELDS)), np.nan)
        arrays[:, :, ARRAY["p_clear"]] = p_clear
        site = np.full((len(samples), len(SITE_FIELDS)), np.nan)
        state = (self._site_spec, self._specs, self._site, self._states, self._flows, self._scratch, start)
        if self._compile:
            # One layout in memory means one compilation.
            given = [np.require(part, float, ["C", "W"]) for part in (samples.time, samples.values)]
            if is_ready(estimate_block, *state, self._daylight, *given, arrays, site):
                kernels.run(estimate_block, *state, self._daylight, *given, arrays, site, compile=True)
                return arrays, site
        self._daylight_rows = self._daylight_rows or self._daylight.tolist()
        array_rows, site_rows = arrays.tolist(), site.tolist()  # Plain Python is quickest on lists.
        times, values = samples.time.tolist(), samples.values.tolist()
        estimate_block(*state, self._daylight_rows, times, values, array_rows, site_rows)
        return np.array(array_rows), np.array(site_rows)

    def models(self) -> list[dict[str, float]]:
        """What has been learned of each array, by the names in `terms.MODEL_TERMS`."""
        return [
            model_fields(spec, state.model, self._states[spec.inverter].inverter) | limits
            for spec, state, limits in zip(self._specs, self._states, self._learned_limits(), strict=True)
        ]

    def progress(self) -> list[Progress]:
        parts = zip(self._specs, self._states, self._scratch, self._learned_limits(), strict=True)
        return [
            progress_of(spec, state.model, own.reading, limits, self._site.grid.promise)
            for spec, state, own, limits in parts
        ]

    def converters(self) -> list[ConverterModel]:
        return inverter_models(
            self._site_spec, self._specs, self._site.grid, self._states, self._learned_limits()
        )

    def problems(self) -> list[Problem]:
        found = site_problems(self._names, self._specs, self._site.grid, self._states, self._scratch)
        for name, spec, state, own in zip(self._names, self._specs, self._states, self._scratch, strict=True):
            found += array_problems(name, spec, state.model, own.reading)
        return found

    def set_counters(self, arrays: Mapping[str, Sequence[float]], site: Sequence[float], exact: bool) -> None:
        """Raise the available, curtailed and usable energy to these; if `exact`, lower them too."""

        def chosen(own: Energy, given: Sequence[float]) -> Energy:
            values = zip((own.available, own.curtailed, own.usable), (*given, 0.0, 0.0, 0.0), strict=False)
            return Energy(*(new if exact else max(old, new) for old, new in values))

        for name, state in zip(self._names, self._states, strict=True):
            state.counters.energy = chosen(state.counters.energy, arrays.get(name, ()))
        self._site.energy = chosen(self._site.energy, site)

    def save(self) -> Plain:
        """Each array carries a copy of its converter's state, which so outlasts any edit of the others."""
        arrays = {
            name: replace(state, inverter=self._states[spec.inverter].inverter)
            for name, spec, state in zip(self._names, self._specs, self._states, strict=True)
        }
        return stored.save(self._site, arrays)

    def restore(self, saved: Plain, unchanged: set[str], turned: Collection[str] = ()) -> None:
        """An array that is not among the `unchanged` keeps its counters and nothing else.

        One that is `turned` to another plane or place forgets how it compared with the light there.
        """
        self._site, arrays = stored.restore(saved)
        known = (arrays.get(name, ArrayState()) for name in self._names)
        self._states = [
            state if name in unchanged else ArrayState(counters=state.counters)
            for name, state in zip(self._names, known, strict=True)
        ]
        for name, spec, state in zip(self._names, self._specs, self._states, strict=True):
            first = self._states[spec.inverter]
            first.inverter = max(
                first.inverter, state.inverter, key=lambda one: (one.ceiling.held_for, one.hours)
            )
            if name in turned:
                forget_plane(state.model)

    def _learned_limits(self) -> list[dict[str, float]]:
        rated = [
            (connected_power(spec, state.model), spec.module.i_mp * state.model.size.parallel)
            for spec, state in zip(self._specs, self._states, strict=True)
        ]
        return learned_limits(self._specs, self._site.grid, self._states, rated)

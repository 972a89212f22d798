"""The estimator for a whole site, and this package's seam: blocks in, blocks out, and state as plain data."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from pvedge import kernels
from pvedge.config.site import Config
from pvedge.estimate import stored
from pvedge.estimate.advice import array_problems, progress_of
from pvedge.estimate.counters import Energy
from pvedge.estimate.fit.plant import Fit, daylight_of, fit_array, fitted_of
from pvedge.estimate.fit.record import SLOT, Record, empty_day
from pvedge.estimate.inputs.spec import specs_of
from pvedge.estimate.loop import estimate_block
from pvedge.estimate.model.reference import Reference
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.refit import next_fit, take_fit
from pvedge.estimate.site.learned import inverter_models, learned_limits, site_problems
from pvedge.estimate.site.records import Flows, SiteSpec
from pvedge.estimate.state import ArrayState, Scratch, SiteState
from pvedge.estimate.stored import Learned
from pvedge.estimate.terms import model_fields
from pvedge.kernels.background import is_ready
from pvedge.physics import sun
from pvedge.physics.day_sky import day_sky
from pvedge.physics.plant import Plant
from pvedge.records.blocks import Floats, Plain, Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, SITE_FIELDS
from pvedge.records.snapshot import ConverterModel, Problem, Progress


class Estimator:
    def __init__(
        self,
        config: Config,
        plants: Sequence[Plant],
        *,
        learning: bool,
        compile: bool,
        tuned: Parameters = Parameters(),  # noqa: B008  It is frozen.
    ) -> None:
        self._place, self._names, self._compile = config.site, [plant.name for plant in plants], compile
        export, charge = (
            math.nan if limit is None else float(limit)
            for limit in (config.site.export_limit, config.site.charge_limit)
        )
        self._site_spec = SiteSpec(float(config.interval), export, charge, learning)
        self._specs, self._tuned = specs_of(config, plants), tuned
        self._site, self._states = SiteState(), [ArrayState() for _ in plants]
        self._flows, self._scratch = Flows(), [Scratch() for _ in plants]
        self._records, self._fits = [Record() for _ in plants], [Fit() for _ in plants]
        self._fitted = [fitted_of(tuned, spec, Fit()) for spec in self._specs]
        self._day: int | None = None
        self._today, self._usual_air = empty_day(len(plants)), math.nan
        self._daylight: Floats | None = None

    def until_fit(self, time: Floats) -> int:
        """How many of these rising times come before the next fit is due. None do after a step back."""
        if math.isnan(self._site.fit_due):
            self._schedule(float(time[0]))
        due = self._site.fit_due if time[0] >= self._site.fitted_at - SLOT else -math.inf
        return int(np.searchsorted(time, due)) if self._site_spec.learning else len(time)

    def begin_fit(self, now: float) -> Iterator[Fit]:
        """Schedule the next fit, and give this one's result for each array, which is worked out on demand."""
        self._close_day()
        self._schedule(now)
        parts = zip(self._specs, self._records, self._fits, strict=True)
        return (fit_array(self._tuned, self._place, *part) for part in parts)

    def step(self, samples: Samples, p_clear: Floats) -> tuple[Floats, Floats]:
        """Array and site results for samples within one solar day."""
        day = sun.solar_day(self._place, float(samples.time[0]))
        daylight = self._open_day(day)
        arrays = np.full((len(samples), len(self._specs), len(ARRAY_FIELDS)), np.nan)
        arrays[:, :, ARRAY["p_clear"]] = p_clear
        site = np.full((len(samples), len(SITE_FIELDS)), np.nan)
        state = (
            *(self._tuned, self._site_spec, self._specs, self._fitted),
            *(self._site, self._states, self._flows, self._scratch),
            *(sun.day_start(self._place, day), self._usual_air, daylight, self._today),
        )
        if self._compile:
            # One layout in memory means one compilation.
            given = [np.require(part, float, ["C", "W"]) for part in (samples.time, samples.values)]
            if is_ready(estimate_block, *state, *given, arrays, site):
                kernels.run(estimate_block, *state, *given, arrays, site, compile=True)
                return arrays, site
        array_rows, site_rows = arrays.tolist(), site.tolist()  # Plain Python is quickest on lists.
        estimate_block(*state, samples.time.tolist(), samples.values.tolist(), array_rows, site_rows)
        return np.array(array_rows), np.array(site_rows)

    def models(self) -> list[dict[str, float]]:
        """What has been learned of each array, by the names in `terms.MODEL_TERMS`."""
        parts = zip(self._specs, self._fits, self._fitted, self._states, self._learned_limits(), strict=True)
        return [
            model_fields(spec, fit, fitted, state.model, self._states[spec.inverter].inverter.efficiency)
            | limits
            for spec, fit, fitted, state, limits in parts
        ]

    def progress(self) -> list[Progress]:
        parts = zip(
            self._specs, self._fitted, self._states, self._scratch, self._learned_limits(), strict=True
        )
        return [progress_of(*part, self._site.grid.promise) for part in parts]

    def converters(self) -> list[ConverterModel]:
        return inverter_models(
            self._site_spec, self._specs, self._site.grid, self._states, self._learned_limits()
        )

    def problems(self) -> list[Problem]:
        found = site_problems(self._names, self._specs, self._site.grid, self._states, self._scratch)
        for part in zip(self._names, self._specs, self._fits, self._states, self._scratch, strict=True):
            found += array_problems(*part)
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
        """Each array carries a copy of its inverter's state, which so outlasts any edit of the others."""
        self._close_day()
        arrays = {
            name: Learned(replace(state, inverter=self._states[spec.inverter].inverter), record, fit)
            for name, spec, state, record, fit in zip(
                self._names, self._specs, self._states, self._records, self._fits, strict=True
            )
        }
        return stored.save(self._site, arrays)

    def restore(self, saved: Plain, unchanged: set[str], turned: Collection[str] = ()) -> None:
        """An array that is not among the `unchanged` keeps its counters and nothing else.

        One that is `turned` to another plane or place is fitted afresh.
        """
        powers = {
            name: spec.module.v_mp * spec.module.i_mp
            for name, spec in zip(self._names, self._specs, strict=True)
        }
        self._site, arrays = stored.restore(saved, powers)
        for index, (name, spec) in enumerate(zip(self._names, self._specs, strict=True)):
            state, record, fit = arrays.get(name) or Learned(ArrayState(), Record(), Fit())
            if name not in unchanged:
                state, record, fit = ArrayState(counters=state.counters), Record(), Fit()
            elif name in turned:
                state.sky.sisters, self._site.fit_due = Reference(), -math.inf
                fit = structs.replace(fit, draws=(), newest=(0, 0), wrong_plane=False)
            self._states[index], self._records[index], self._fits[index] = state, record, fit
            self._fitted[index] = fitted_of(self._tuned, spec, fit)
            first = self._states[spec.inverter]
            first.inverter = max(
                first.inverter, state.inverter, key=lambda one: (one.ceiling.held_for, one.hours)
            )
        self._day = self._daylight = None

    def _schedule(self, now: float) -> None:
        rows = [record.rows() for record in self._records]
        self._site.fitted_at = now
        self._site.fit_due = next_fit(self._place, now, min((count for count in rows if count), default=0))

    def take(self, fits: Iterable[Fit]) -> list[str]:
        """Returns the names of the arrays that were found to have changed."""
        changed = []
        for index, (spec, fit) in enumerate(zip(self._specs, fits, strict=True)):
            if fit.changed_on not in (None, self._fits[index].changed_on):
                self._records[index].drop_before(fit.changed_on)
                changed.append(self._names[index])
            fitted = fitted_of(self._tuned, spec, fit)
            if take_fit(
                self._tuned, spec, self._states[index], self._fitted[index], fitted, fit, self._usual_air
            ):
                self._records[index].forget_excess()
            self._fits[index], self._fitted[index] = fit, fitted
        self._day = self._daylight = None
        return changed

    def _open_day(self, day: int) -> Floats:
        """Make ready for a day's samples, and give its table of daylight."""
        if day != self._day or self._daylight is None:
            self._close_day()
            self._day, self._today, sky = day, empty_day(len(self._specs)), day_sky(self._place, day)
            for table, record in zip(self._today, self._records, strict=True):
                table[:] = record.days.get(day, table)
            parts = zip(self._specs, self._fits, self._fitted, strict=True)
            tables = [
                daylight_of(self._tuned, self._place, spec, fit, own.scale, sky) for spec, fit, own in parts
            ]
            self._daylight, self._usual_air = np.stack(tables), float(sky.usual_temp.mean())
        return self._daylight

    def _close_day(self) -> None:
        if self._day is not None:
            for table, record in zip(self._today, self._records, strict=True):
                record.keep(self._day, table)

    def _learned_limits(self) -> list[dict[str, float]]:
        rated = [
            (own.rated if own.rated > 0.0 or state.screen.had_power else 0.0, spec.module.i_mp * own.parallel)
            for spec, own, state in zip(self._specs, self._fitted, self._states, strict=True)
        ]
        return learned_limits(self._specs, self._site.grid, self._states, rated)

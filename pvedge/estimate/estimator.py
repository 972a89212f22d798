"""The estimator for a whole site, and this package's seam: blocks in, blocks out, and state as plain data."""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import convert, structs

from pvedge import kernels
from pvedge.config.site import Config
from pvedge.estimate import stored
from pvedge.estimate.advice import array_problems, progress_of
from pvedge.estimate.counters import Energy
from pvedge.estimate.fit.plant import Fit, daylight_of, fit_array, fitted_of
from pvedge.estimate.fit.record import DAYS, POWER, SLOT, Record, empty_day
from pvedge.estimate.inputs.spec import ArraySpec, Fitted, specs_of
from pvedge.estimate.loop import estimate_block
from pvedge.estimate.model.calibration import OFFSET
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

log = logging.getLogger(__name__)

#: Seconds of readings that a record can hold.
RECORD_SPAN = DAYS * sun.DAY
#: Relative differences from the learned count and rating up to which stated ones only confirm them.
_SAME_COUNT, _SAME_SIZE = 0.05, 0.2
#: Rows that each whole day of a record counts for at least, four hours' worth, in setting the time of the
#: next fit. Otherwise an unused input with a stray reading would have the site fitted every 20 minutes.
_ROWS_A_DAY = 24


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
        self._asked_at: float | None = None  # of the request whose answer still fits this state

    def until_fit(self, time: Floats) -> int:
        """How many of these rising times come before the next fit is due."""
        site = self._site
        if not time[0] >= site.fitted_at - SLOT:  # It is the first sample, or the clock has stepped back.
            due = site.fit_due
            self._schedule(float(time[0]))
            site.fit_due = min(site.fit_due, due)
        if time[-1] < site.fit_due or not self._site_spec.learning:
            return len(time)
        return int(np.searchsorted(time, site.fit_due))

    def begin_fit(self, now: float) -> Iterator[Fit]:
        """Schedule the next fit, and give this one's result for each array, which is worked out on demand."""
        self._schedule(now)
        parts = zip(self._specs, self._records, self._fits, strict=True)
        return (fit_array(self._tuned, self._place, *part) for part in parts)

    def fit_request(self, now: float) -> Plain | None:
        """Work for `answer`, if a fit is due and a record has gained. It stays due until it is adopted."""
        if self.until_fit(np.array([now])):
            return None
        self._close_day()
        arrays = {
            name: {"record": stored.encode_record(record), "fit": stored.encode_fit(fit)}
            for name, record, fit in zip(self._names, self._records, self._fits, strict=True)
            if record.rows() and record.newest() != fit.newest
        }
        if not arrays:
            self._schedule(now)
            return None
        self._asked_at = now
        return {"time": now, "arrays": arrays}

    def answer(self, request: Plain) -> Plain:
        """Fit for another estimator of the same site file. A fault with one array costs no other its fit."""
        found: Plain = {"time": request["time"], "fits": {}, "failure": ""}
        for name, one in request["arrays"].items():
            spec, before = self._specs[self._names.index(name)], convert(one["fit"], Fit)
            try:
                fit = fit_array(self._tuned, self._place, spec, stored.decode_record(one["record"]), before)
            except Exception as error:
                log.exception("The fit of %s failed", name)
                found["failure"] = f"{error!r} for array {name}"
            else:
                found["fits"][name] = stored.encode_fit(fit)
        return found

    def adopt(self, answer: Plain) -> list[str]:
        """`take` an answer, unless the state has been replaced or fitted since the request."""
        if answer["time"] != self._asked_at:
            return []
        fits = convert(answer["fits"], dict[str, Fit])
        changed = self.take(fits.get(name, old) for name, old in zip(self._names, self._fits, strict=True))
        if not answer["failure"]:
            self._schedule(answer["time"])
        return changed

    def take(self, fits: Iterable[Fit]) -> list[str]:
        """Returns the names of the arrays that were found to have changed."""
        self._leave_day()
        changed = []
        for index, fit in enumerate(list(fits)):
            if fit.changed_on not in (None, self._fits[index].changed_on):
                self._records[index].drop_before(fit.changed_on)
                changed.append(self._names[index])
            self._use_fit(index, fit, self._fitted[index])
        return changed

    def changes(self) -> dict[str, tuple[float, float]]:
        """For each array that has changed within its record: since when, and its size now in W."""
        return {
            name: (sun.day_start(self._place, fit.changed_on), fit.rated)
            for name, fit in zip(self._names, self._fits, strict=True)
            if fit.changed_on is not None
        }

    def step(self, samples: Samples, p_clear: Floats) -> tuple[Floats, Floats]:
        """Array and site results for samples within one solar day."""
        arrays = np.full((len(samples), len(self._specs), len(ARRAY_FIELDS)), np.nan)
        arrays[:, :, ARRAY["p_clear"]] = p_clear
        return self._fill(samples, arrays)

    def _fill(self, samples: Samples, arrays: Floats) -> tuple[Floats, Floats]:
        day = sun.solar_day(self._place, float(samples.time[0]))
        daylight = self._open_day(day)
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

    def restore(
        self,
        saved: Plain,
        unchanged: Collection[str],
        turned: Collection[str] = (),
        *,
        resized: Collection[str] = (),
        restated: Collection[str] = (),
        earlier: Mapping[str, str] | None = None,
    ) -> set[str]:
        """Returns the arrays that keep their curves. `earlier` gives the names under which they were saved.

        One that is `turned` to another plane or place is fitted afresh. One that is `resized` keeps its curve
        if the new count and rating confirm it, and otherwise only its record, as does one that is `restated`
        in any other way. The rest keep their counters and nothing else.
        """
        specs = dict(zip(self._names, self._specs, strict=True))
        if earlier is not None:
            known = saved["arrays"]
            saved = saved | {"arrays": {name: known[was] for name, was in earlier.items() if was in known}}
        self._leave_day()
        self._site, arrays = stored.restore(
            saved, {name: spec.module.v_mp * spec.module.i_mp for name, spec in specs.items()}
        )
        curves = set()
        for index, (name, spec) in enumerate(specs.items()):
            state, record, fit = arrays.get(name) or Learned(ArrayState(), Record(), Fit())
            if name in unchanged or (name in resized and _confirms(spec, fit)):
                curves.add(name)
            else:
                state, fit = ArrayState(counters=state.counters), Fit()
                record = record if name in resized or name in restated else Record()
                record.forget_excess()
            if name in turned:
                state.sky.sisters = Reference()
                fit = structs.replace(fit, draws=(), newest=(0, 0), wrong_plane=False)
            self._place_array(index, Learned(state, record, fit))
            if name in resized and name in curves:
                self._resize(index)
            if record.days and (name in turned or name not in curves):
                self._site.fit_due = -math.inf
        return curves

    def merge(
        self, other: "Estimator", now: float, untaught: Collection[str], spared: Collection[str]
    ) -> list[str]:
        """Take each curve that `other` has learned more of, unless its array is `spared`, and list them.

        Those of the `untaught` are taken if nothing is known of them here. `other` is of no use afterwards.
        """
        taken = []
        for one in (self, other):
            one._leave_day()
        for index, name in enumerate(self._names):
            ours, theirs = (one._states[index].model.calibration for one in (self, other))
            merit = ours.tracking_hours, ours.steps
            if name in spared or not (
                (theirs.tracking_hours, theirs.steps) > merit or (name in untaught and not any(merit))
            ):
                continue
            state, fit = other._states[index], other._fits[index]
            state.counters.energy = self._states[index].counters.energy
            state.inverter = other._states[self._specs[index].inverter].inverter
            record = _joined(other._records[index], self._records[index], sun.solar_day(self._place, now))
            record.drop_before(fit.changed_on)
            if record.rows() != other._records[index].rows():
                fit, self._site.fit_due = structs.replace(fit, newest=(0, 0)), -math.inf
            self._place_array(index, Learned(state, record, fit))
            taken.append(name)
        return taken

    def take_records(self, other: "Estimator") -> None:
        """Take its records and their fits, from which the calibration then starts. It counts no energy."""
        for one in (self, other):
            one._leave_day()
        self._usual_air = other._usual_air
        for index, (record, fit) in enumerate(zip(other._records, other._fits, strict=True)):
            if record.days:
                record.forget_excess()
                self._records[index] = record
                self._use_fit(index, structs.replace(fit, misfit=0.0), self._fitted[index])

    def _place_array(self, index: int, learned: Learned) -> None:
        spec = self._specs[index]
        self._states[index], self._records[index], self._fits[index] = learned
        self._fitted[index] = fitted_of(self._tuned, spec, learned.fit)
        first = self._states[spec.inverter]
        first.inverter = max(
            first.inverter, learned.state.inverter, key=lambda one: (one.ceiling.held_for, one.hours)
        )

    def _resize(self, index: int) -> None:
        """Express the same curve by the stated count and rating."""
        spec, fit = self._specs[index], self._fits[index]
        series = spec.series if spec.series > 0.0 else fit.series
        rated, shift = (
            spec.rated_power if spec.rated_power > 0.0 else fit.rated,
            math.log(fit.series / series),
        )
        volts = spec.module.v_mp / spec.module.thermal_voltage
        self._states[index].model.calibration.value[OFFSET] += shift * volts
        fit = structs.replace(fit, series=series, rated=rated, level=fit.level + shift, misfit=0.0)
        self._use_fit(index, fit, replace(self._fitted[index], series=series))

    def _use_fit(self, index: int, fit: Fit, old: Fitted) -> None:
        if fit is self._fits[index]:  # Its misfit has been acted on.
            return
        spec = self._specs[index]
        new = fitted_of(self._tuned, spec, fit)
        if take_fit(self._tuned, spec, self._states[index], old, new, fit, self._usual_air):
            self._records[index].forget_excess()
        self._fits[index], self._fitted[index] = fit, new

    def _schedule(self, now: float) -> None:
        self._close_day()
        rows = [
            max(count, _ROWS_A_DAY * (len(one.days) - 2)) for one in self._records if (count := one.rows())
        ]
        self._site.fitted_at, self._site.fit_due = now, next_fit(self._place, now, min(rows, default=0))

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

    def _leave_day(self) -> None:
        """Before records or fits change."""
        self._close_day()
        self._day = self._daylight = self._asked_at = None

    def _learned_limits(self) -> list[dict[str, float]]:
        rated = [
            (own.rated if own.rated > 0.0 or state.screen.had_power else 0.0, spec.module.i_mp * own.parallel)
            for spec, own, state in zip(self._specs, self._fitted, self._states, strict=True)
        ]
        return learned_limits(self._specs, self._site.grid, self._states, rated)


def _confirms(spec: ArraySpec, fit: Fit) -> bool:
    """Whether there is a curve, and the count and the rating, as far as they are stated, are its own."""
    pairs = (spec.series, fit.series, _SAME_COUNT), (spec.rated_power, fit.rated, _SAME_SIZE)
    return all(
        found > 0.0 and (math.isnan(stated) or math.isclose(stated, found, rel_tol=within))
        for stated, found, within in pairs
    )


def _joined(first: Record, second: Record, today: int) -> Record:
    """The latest days of both, with the gaps of the first filled from the second."""
    second.forget_excess()
    joined = Record()
    for day in sorted(day for day in first.days.keys() | second.days.keys() if day <= today):
        tables = [record.days[day] for record in (first, second) if day in record.days]
        joined.keep(day, np.where(np.isnan(tables[0][:, [POWER]]), tables[-1], tables[0]))
    return joined

"""The loop over a block's rows and the site's arrays, which takes each sample through the method's stages."""

import math
from collections.abc import Sequence

from pvedge.estimate.counters import keep_pace, time_reading
from pvedge.estimate.fit.record import Table, note_reading
from pvedge.estimate.hold import judge
from pvedge.estimate.inputs.daylight import look_up
from pvedge.estimate.inputs.probe import check_probe, screen_probe
from pvedge.estimate.inputs.repeats import screen_repeats
from pvedge.estimate.inputs.screening import screen
from pvedge.estimate.inputs.spec import ArraySpec, Fitted
from pvedge.estimate.model.point import locate
from pvedge.estimate.model.snow import follow_cover
from pvedge.estimate.offer import offer_site
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.published import estimate_published
from pvedge.estimate.results import SITE_SUN, Row, write_array, write_site
from pvedge.estimate.site import read_site
from pvedge.estimate.site.records import NO_LIMIT, Flows, SiteSpec
from pvedge.estimate.sky.available import estimate
from pvedge.estimate.smoothing import note, recall
from pvedge.estimate.state import ArrayState, Scratch, SiteState
from pvedge.kernels import kernel
from pvedge.records.blocks import Floats
from pvedge.records.glossary import INPUT

_AFTER_BREAK = INPUT["after_break"]


@kernel
def estimate_block(
    tuned: Parameters,
    site_spec: SiteSpec,
    specs: Sequence[ArraySpec],
    fits: Sequence[Fitted],
    site: SiteState,
    states: Sequence[ArrayState],
    flows: Flows,
    scratch: Sequence[Scratch],
    day_start: float,
    usual_air: float,
    daylight: Floats,
    record: Table,
    time: Sequence[float],
    inputs: Sequence[Sequence[Sequence[float]]],
    arrays: Sequence[Sequence[Row]],
    sites: Sequence[Row],
) -> None:
    """Fill `arrays` and `sites`, which come as NaN but for the arrays' clear-sky power."""
    count, pace = len(specs), site.pace
    for row in range(len(time)):
        values, results, offset = inputs[row], arrays[row], time[row] - day_start
        continuous = keep_pace(pace, time[row], site_spec.interval, values[0][_AFTER_BREAK] > 0.5)
        for index in range(count):
            state, reading = states[index], scratch[index].reading
            look_up(daylight, index, offset, usual_air, reading)
            time_reading(state.counters, pace, continuous, reading)
            screen(specs[index], fits[index], state.screen, values[index], pace.tick, reading)
            screen_repeats(state.repeats, reading, pace.tick, state.hold.announced)
            screen_probe(state.probe, reading, state.model.thermal.heat)
            _clear(scratch[index])
        unbroken = continuous and pace.tick <= pace.longest_step
        read_site(site_spec, specs, site.grid, states, scratch, values, pace.tick, unbroken, flows)
        for index in range(count):
            spec, own = specs[index], scratch[index]
            if math.isnan(own.reading.power):
                continue
            if site_spec.learning:
                recall(results[index], own.verdict)
                _judge(tuned, spec, fits[index], states[index], own, scratch[spec.family])
                note_reading(record, index, offset, own.reading, own.limit.situation, own.point.excess)
            else:
                states[index].hold.announced = own.limit.situation != NO_LIMIT
                estimate_published(spec, own.reading, own.limit.situation, own.estimate)
        for index in range(count):
            spec, state, own = specs[index], states[index], scratch[index]
            if site_spec.learning and math.isfinite(own.reading.power):
                state.sky.sisters.suns = _sisters(own, scratch[spec.family])
                estimate(
                    tuned,
                    spec,
                    fits[index],
                    state.model,
                    state.sky,
                    own.reading,
                    own.point,
                    own.verdict,
                    own.estimate,
                )
        offer_site(specs, site.grid, states, scratch, flows)
        for index in range(count):
            write_array(site, states[index].counters, scratch[index], values[index], results[index])
            note(states[index], scratch[index], results[index])
        sites[row][SITE_SUN] = scratch[0].reading.elevation
        write_site(site, flows, scratch, results, sites[row])


@kernel
def _clear(own: Scratch) -> None:
    out = own.estimate
    out.available = out.low = out.high = out.median = out.irradiance = out.temperature = math.nan
    out.probability = out.peak_voltage = own.own_suns = math.nan
    out.spread_below = own.family_suns = 0.0
    out.curtailed = out.firm = out.pressed = out.open_circuit = False
    out.quality = own.family_size = 0


@kernel
def _judge(
    tuned: Parameters, spec: ArraySpec, fitted: Fitted, state: ArrayState, own: Scratch, first: Scratch
) -> None:
    """Judge one array, and if it is free, lend its light to the `first` of its plane."""
    reading, situation, point, verdict = own.reading, own.limit.situation, own.point, own.verdict
    locate(spec, fitted, state.model, reading, situation, state.sky.moved, point)
    judge(tuned, fitted, state.hold, state.motion, reading, situation, point, verdict)
    if math.isfinite(point.excess):
        follow_cover(
            state.model.cover, reading, 1.0 + point.excess, verdict.moved_with_sky and situation == NO_LIMIT
        )
        if math.isfinite(reading.probe):
            check_probe(spec.module, state.probe, reading, point.heat, verdict.free)
    # With power alone, only a flag can show an array free.
    if verdict.free and (point.on_curve or reading.flag_cleared):
        own.own_suns = math.exp(point.log_suns)
        first.family_suns += own.own_suns
        first.family_size += 1


@kernel
def _sisters(own: Scratch, first: Scratch) -> float:
    """The mean irradiance on the other free arrays of the same plane."""
    if math.isnan(own.own_suns):
        return first.family_suns / first.family_size if first.family_size else math.nan
    return (first.family_suns - own.own_suns) / (first.family_size - 1) if first.family_size > 1 else math.nan

"""The loop over a block's rows and the site's arrays, which takes each sample through the method's steps."""

import math
from collections.abc import Sequence

from pvedge.estimate.array import connected_power
from pvedge.estimate.counters import keep_pace, time_reading
from pvedge.estimate.held.hold import finish
from pvedge.estimate.inputs.daylight import AZIMUTH, ELEVATION, FACING, USUAL_AIR, look_up
from pvedge.estimate.inputs.repeats import screen_repeats
from pvedge.estimate.inputs.screening import screen
from pvedge.estimate.inputs.spec import ArraySpec
from pvedge.estimate.model.size import excess_size, rated_power
from pvedge.estimate.offer import offer_site
from pvedge.estimate.published import estimate_published
from pvedge.estimate.regime.assess import assess
from pvedge.estimate.regime.motion import ON_A_PLATEAU
from pvedge.estimate.regime.regimes import FREE_POWER_ONLY, HELD_POWER_ONLY, TRACKING, is_raised
from pvedge.estimate.results import CLEAR, SITE_SUN, Row, write_array, write_site
from pvedge.estimate.site import read_site
from pvedge.estimate.site.records import AT_CEILING, NO_LIMIT, TAPERING, Flows, SiteSpec
from pvedge.estimate.state import ArrayState, Scratch, SiteState
from pvedge.kernels import kernel
from pvedge.records.glossary import INPUT, Quality

_AFTER_BREAK, _OPEN = INPUT["after_break"], int(Quality.OPEN_CIRCUIT)

#: How much more cautious the offer is if the voltage is a cached copy, and if the current is one too, so that
#: nothing can show a cloud. From simulation.
_STALE_CAUTION, _CACHED_CAUTION = 1.1, 3.0


@kernel
def estimate_block(
    site_spec: SiteSpec,
    specs: Sequence[ArraySpec],
    site: SiteState,
    states: Sequence[ArrayState],
    flows: Flows,
    scratch: Sequence[Scratch],
    day_start: float,
    daylight: Sequence[Sequence[float]],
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
        sites[row][SITE_SUN] = elevation = look_up(daylight, offset, ELEVATION)
        azimuth, facing = look_up(daylight, offset, AZIMUTH), look_up(daylight, offset, FACING)
        for index in range(count):
            spec, state, own = specs[index], states[index], scratch[index]
            reading = own.reading
            _clear(own)
            reading.elevation, reading.azimuth, reading.usual_air = elevation, azimuth, daylight[0][USUAL_AIR]
            reading.clear_plane, reading.clear_facing = look_up(daylight, offset, spec.plane), facing
            reading.clear_power = results[index][CLEAR]
            time_reading(state.counters, pace, continuous, reading)
            screen(
                spec,
                state.model.screen,
                values[index],
                pace.tick,
                excess_size(spec, state.model.size),
                reading,
            )
            reading.rated_power = connected_power(spec, state.model)
            reading.rated_current = spec.module.i_mp * state.model.size.parallel
        unbroken = continuous and pace.tick <= pace.longest_step
        read_site(site_spec, specs, site.grid, states, scratch, values, pace.tick, unbroken, flows)
        for index in range(count):
            spec = specs[index]
            _assess_array(site_spec, spec, states[index], pace.tick, scratch[index])
            _join_family(spec, states[index], scratch[index], scratch[spec.family])
        for index in range(count):
            spec, own = specs[index], scratch[index]
            if math.isfinite(own.reading.power):
                if site_spec.learning:
                    finish(
                        spec,
                        states[index].model,
                        own.reading,
                        _sisters(own, scratch[spec.family]),
                        own.estimate,
                    )
                _qualify(states[index], own)
        offer_site(specs, site.grid, states, scratch, flows)
        for index in range(count):
            write_array(site, states[index].counters, scratch[index], values[index], results[index])
        write_site(site, flows, scratch, results, sites[row])


@kernel
def _clear(own: Scratch) -> None:
    out = own.estimate
    out.available = out.low = out.high = out.median = out.irradiance = out.temperature = math.nan
    out.probability = out.peak_voltage = own.own_suns = math.nan
    out.spread_below = own.family_suns = 0.0
    out.curtailed, out.firm, own.family_size = False, False, 0


@kernel
def _assess_array(site_spec: SiteSpec, spec: ArraySpec, state: ArrayState, tick: float, own: Scratch) -> None:
    reading, model = own.reading, state.model
    reading.situation = min(own.limit.situation, TAPERING)  # The record tallies a full battery with those.
    model.was_stale = model.repeats.stale
    screen_repeats(model.repeats, reading, tick, reading.situation != NO_LIMIT)
    if math.isnan(reading.power):
        return
    if site_spec.learning:
        assess(spec, model, reading, own.estimate)
    else:
        estimate_published(spec, reading, own.estimate)


@kernel
def _join_family(spec: ArraySpec, state: ArrayState, own: Scratch, first: Scratch) -> None:
    """Lend a free array's irradiance to its sisters. With power alone, only a flag can show it free."""
    model, reading = state.model, own.reading
    shown = model.regime == TRACKING or (model.regime == FREE_POWER_ONLY and model.screen.flag_cleared)
    lends = math.isfinite(own.estimate.probability) and rated_power(spec, model.size) > 0.0
    if shown and lends and not (model.maybe_held or reading.repeated):
        own.own_suns = math.exp(model.log_suns)
        first.family_suns += own.own_suns
        first.family_size += 1


@kernel
def _sisters(own: Scratch, first: Scratch) -> float:
    """The mean irradiance on the other free arrays of the same plane."""
    if math.isnan(own.own_suns):
        return first.family_suns / first.family_size if first.family_size else math.nan
    return (first.family_suns - own.own_suns) / (first.family_size - 1) if first.family_size > 1 else math.nan


@kernel
def _qualify(state: ArrayState, own: Scratch) -> None:
    """Add to the estimate what the offer needs to know of it."""
    reading, out, model = own.reading, own.estimate, state.model
    held = out.curtailed or is_raised(model.regime) or model.regime == HELD_POWER_ONLY
    out.pressed = held or (model.motion.plateau > ON_A_PLATEAU and reading.situation <= AT_CEILING)
    out.open_circuit, out.firm = reading.quality & _OPEN != 0, out.firm and not reading.repeated
    out.caution = _CACHED_CAUTION if reading.cached else _STALE_CAUTION if reading.stale else 1.0

"""The values that are tuned, and not derived. `docs/methods/estimator.md` has the equations that use them.

They began as judgements, or as fits to simulated weather. They were then adjusted one at a time, on measured
plants and simulated homes. `benchmarks/tuning.py` has that search, and switches each mechanism off.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Parameters:
    # The table of transitions.
    most_unannounced: float = 0.15  #: the highest odds of leaving the peak where nothing announces a limit
    returns: float = 0.5  #: probability, at each sample, that a raised voltage returns to the peak
    resumes: float = 0.1  #: and that a hold resumes soon after its release
    release_lasts: float = 900.0  #: seconds for which it may
    cause_lasts: float = 20000.0  #: seconds after which a limit and uneven light may have changed places
    bright_odds: float = 10.0  #: further odds of a hold at a power that deep shade does not leave
    bright_share: float = 0.35  #: share of the rating at which half of them count
    stale_at_peak: float = 200.0  #: further likelihood of the peak for a cached voltage
    blind_odds: float = 0.04  #: factor on a situation's odds, with no voltage
    vouched_odds: float = 40.0  #: the same, if the inverter itself shows the limit

    # Motion. Spreads are of changes of log power.
    rest: float = 0.0085  #: spread of a power that rests at a limit
    flicker: float = 0.017  #: and its further spread for half of the time
    plateau_lasts: float = 3600.0  #: seconds after which a plateau is weighed afresh
    steps: float = 0.5  #: weight of a load's steps beside that
    step_spread: float = 0.35
    follows: float = 0.15  #: share of the light's change that a shaded array's power follows, and its spread
    even_spread: float = 0.3  #: spread of an evenly lit array's power, as a share of the light's change
    shadow_drift: float = 0.015  #: spread of a free array's own drift in ten minutes
    edges: float = 0.06  #: weight of a shadow's edge, between close samples
    slow_edges: float = 0.6  #: and the further weight between distant ones
    least_ratio: float = 0.55  #: the range of one change's likelihood ratio
    most_ratio: float = 30.0
    on_plateau: float = 2.0  #: log likelihood ratio above which a resting power is taken to be at a limit

    # The fit. A weight is the number of independent observations that one row counts for.
    voltage_row_weight: float = 0.35
    hold_row_weight: float = 0.2
    sky_row_weight: float = 0.3
    sky_cell_weight: float = 2.0  #: the most that all rows in one cell of the sky count for
    often_margin: float = 3.0  #: log evidence by which a level must win if it makes the plant often held
    deep_share: float = 0.7  #: of the raised rows at a low power, those near open circuit
    first_odds: float = 0.1  #: of an unannounced hold on a new plant
    odds_spread: float = 0.8  #: of their log, across plants
    even_stake: float = 0.04  #: share of the yield at stake at which a hold is as likely as not
    shade_below: float = 0.35  #: sine of the elevation at which shade is half as common as at the horizon
    shade_rows: float = 3.0  #: rows that the usual shade counts for in a cell
    dim_wander: float = 0.001  #: spread of the log voltage at full power; it grows inversely with power
    calm_bend: float = 0.03  #: second difference of log light, over slots, under which it is calm
    calm_is_clear: float = 0.7  #: probability that calm light is a clear sky's
    restless_is_clear: float = 0.2  #: and that other light is
    cloud_tilt: float = 0.45  #: slope of the log density of a clouded index
    cloud_share: float = 0.6  #: share of the time in which the light is under a clear sky's
    bound_power: float = 6.5  #: how quickly a hold says less of the light as it deepens
    cloud_edges: float = 0.2  #: the index that half of the brightest cloud edges reach
    doubted_above: float = 3.0  #: log Bayes factor of a changed plant above which nothing is offered
    changed_above: float = 8.0  #: and above which the days before are dropped
    audit_margin: float = 0.04  #: excess at the peak above which the calibration starts again

    # The sky filter. For each mode: the mean and spread of the index, the seconds in which the index forgets
    # its value, the seconds for which the mode lasts, and its share of the times when the sky changes mode.
    mode_level: tuple[float, ...] = (0.0, -0.08, -0.25, -0.95, -1.6)
    mode_spread: tuple[float, ...] = (0.0, 0.4, 0.55, 0.6, 0.6)
    mode_memory: tuple[float, ...] = (6000.0, 400.0, 70.0, 3000.0, 7500.0)
    mode_lasts: tuple[float, ...] = (1600.0, 110.0, 200.0, 800.0, 1300.0)
    mode_share: tuple[float, ...] = (0.18, 0.28, 0.26, 0.1, 0.1)
    clear_spread: float = 0.045  #: spread of a clear sky's index from day to day
    draw_spread: float = 0.7  #: share of the fit's doubt about the clear sky that is added to that
    clearing: float = 0.45  #: scale of the index's nearness to clear, as the sky turns clear
    gusts: float = 0.65  #: spread of the quick error with no probe, K for each sun of heat
    earlier_light: float = 0.3  #: share of the heat between two samples that is of the first one's light
    unseen_light: float = 1.0  #: spread of the light between them, over that of its mode
    independent_after: float = 70.0  #: seconds between samples that count fully in choosing the mode

    # What the sky filter does not know of.
    adrift: float = 3.3  #: K for each sun of heat, after a long hold with no probe
    untried: float = 3.0  #: K by which a plant that has not shown its peak is off its curve
    unknown_module: float = 1.2  #: K by which the typical module stays off a real one
    shade_loss: float = 0.15  #: share of the loss that may not be there where the array is usually shaded
    stale_caution: float = 1.1  #: factor on the offer's caution if the voltage is a cached copy
    cached_caution: float = 3.0  #: and if the current is one too

"""The aims that the estimator misses. Each is a strict expected failure.

For each test, less its `test_`: a cause, and the cases that miss by it. To see the figures, run
`pytest tests/estimate --runxfail --tb=line`.
"""

MISSES = {
    "a_changed_plant_is_reported_within_three_sunny_days_and_learned_anew": {
        "The cause is not known": ["swapped-inputs-curtailed_rrmse"]
    },
    "a_commanded_stop_that_reads_no_voltage_is_a_loss": {
        "With no reference the estimate sinks toward a mean sky": ["alone-lost_energy_error"],
        "A hold with a reference and no voltage is offered without a warning": [
            "sister-headroom",
            "sister-warned",
        ],
    },
    "a_day_of_nonsense_is_got_over": {
        "One bad day sets the least size": [
            "0-rrmse",
            "1-rrmse",
            "2-rrmse",
            "3-highest_over_rating",
            "3-rrmse",
            "4-highest_over_rating",
            "4-rrmse",
        ]
    },
    "a_first_start_deep_in_a_hold_finds_the_hold": {
        "A hold that nothing announces is slow to be proved on a new plant": ["bare-starts_with_no_hold"]
    },
    "a_first_start_during_a_hold_is_honest_whichever_input_comes_late": {
        "A hold that nothing announces is slow to be proved on a new plant": [
            "None-no flag-coverage",
            "None-no flag-rrmse",
            "temp_module-flag-rrmse",
            "temp_module-no flag-coverage",
            "temp_module-no flag-rrmse",
            "v_dc-no flag-rrmse",
        ]
    },
    "a_fixed_bus_stays_so_through_days_of_steady_power": {
        "A plant that is learned anew forgets its bus": [""]
    },
    "a_limit_that_follows_the_house_is_found": {
        "The cause is not known": [
            "export-cap-curtailed_rrmse",
            "hanging-limiter-curtailed_rrmse",
            "hybrid-curtailed_rrmse",
            "hybrid-east-west-curtailed_rrmse",
            "hybrid-east-west-false_headroom",
            "hybrid-east-west-headroom_found",
            "hybrid-headroom_found",
            "hybrid-overbuilt-curtailed_rrmse",
            "hybrid-overbuilt-headroom_found",
            "import-margin-curtailed_rrmse",
            "import-margin-false_headroom",
            "import-margin-headroom_found",
            "import-margin-lost_energy_error",
            "own-consumption-headroom_found",
            "zero-export-curtailed_rrmse",
            "zero-export-false_headroom",
            "zero-export-headroom_found",
        ],
        "A limiter that hangs shows only once a load fails": ["hanging-limiter-false_headroom"],
    },
    "a_measured_hybrid_that_is_full_by_mid_morning": {
        "The cause is not known": [
            "curtailed_rrmse",
            "false_headroom",
            "headroom_found",
            "highest_over_highest_measured",
            "swings_over_those_when_free",
        ]
    },
    "a_meter_that_rests_at_zero_shows_a_hold_where_the_voltage_cannot": {
        "The cause is not known": ["meter stuck at zero"]
    },
    "a_poisoned_calibration_is_forgotten_at_the_next_fit": {
        "One fit does not bring the calibration all the way back": [
            "high-voltage_offset_left",
            "low-voltage_offset_left",
        ]
    },
    "a_probe_that_reports_every_five_minutes_keeps_an_honest_band": {"The cause is not known": ["coverage"]},
    "a_probe_that_turns_warm_gives_little_false_headroom": {"The cause is not known": ["false_headroom"]},
    "a_pwm_chargers_low_voltage_is_not_taken_for_a_hold": {
        "A charger's voltage is fitted as the peak's": [
            "bare-false_headroom",
            "bare-invented_loss",
            "datasheet-invented_loss",
        ]
    },
    "a_roof_that_is_never_held_back_loses_nothing_and_offers_nothing": {
        "The record's slots keep step with the tracker's sweep": [
            "bare-sweep-invented_loss",
            "datasheet-sweep-invented_loss",
        ]
    },
    "a_stopped_inverter_at_open_circuit_still_shows_what_is_lost": {"The cause is not known": ["rrmse"]},
    "a_voltage_that_is_not_the_modules_is_recognised": {
        "With no voltage, a battery near its limit is taken for a hold": [
            "bare-optimisers-invented_loss",
            "datasheet-optimisers-invented_loss",
        ],
        "It takes a night to show that the input is not solar": ["datasheet-battery-on-input-trusted"],
    },
    "a_voltage_that_is_set_aside_is_told_and_the_headroom_is_not_trusted": {
        "Trust asks only whether there ever was a voltage": [
            "bypassed-None-rows_unexplained",
            "bypassed-p_dc-rows_unexplained",
            "missing-p_dc-rows_trusted",
            "pinned-None-rows_unexplained",
            "zero-p_dc-rows_trusted",
        ]
    },
    "a_voltage_that_rests_right_of_the_peak_is_no_curtailment": {
        "A resting voltage is recognised only below the peak": ["named"]
    },
    "a_wrong_plane_is_reported_and_does_not_overrule_the_probe": {
        "Only power far above the stated plane's is reported": ["azimuth-reported", "tilt-reported"]
    },
    "a_wrong_size_is_outgrown_and_reported": {
        "The cause is not known": [
            "modules_per_string-1.4-false_headroom",
            "modules_per_string-1.4-lost_energy_error",
        ],
        "The fit tries no size under 0.37 of the stated one": [
            "strings-3-false_headroom",
            "strings-3-lost_energy_error",
            "strings-3-reported",
            "strings-3-size_error",
        ],
    },
    "an_array_needs_only_its_voltage_and_current": {
        "The cause is not known": [
            "hybrid-curtailed_rrmse",
            "hybrid-east-west-curtailed_rrmse",
            "hybrid-east-west-false_headroom",
            "hybrid-east-west-lost_energy_error",
            "hybrid-false_headroom",
            "hybrid-lost_energy_error",
            "zero-export-curtailed_rrmse",
        ]
    },
    "cached_readings_keep_false_headroom_within_bounds": {
        "A cached voltage does not belong to the current beside it": [
            "all-headroom_found",
            "all-invented_loss",
            "voltage-false_headroom",
            "voltage-headroom_found",
            "voltage-invented_loss",
        ]
    },
    "loss_that_no_load_recovers_is_counted_and_not_offered": {
        "The cause is not known": [
            "current-limit-curtailed_rrmse",
            "trips-band_coverage",
            "trips-curtailed_rrmse",
            "trips-lost_energy_error",
        ]
    },
    "power_that_rests_is_counted_before_the_clear_sky_is_known": {
        "A hold with no estimate stops the counters": [""]
    },
    "the_cause_is_named": {"The cause is not known": ["trips-causes7"]},
    "the_sky_filter_is_consistent_through_a_hold": {
        "With no probe the filter sometimes settles on the wrong mode": [
            "air-index_spread",
            "air-power_spread",
        ]
    },
    "the_verdicts_are_the_same_at_any_size": {"The cause is not known": ["hybrid-50-other_verdicts"]},
    "while_tracking_available_power_is_the_measured_power": {"The cause is not known": [""]},
}

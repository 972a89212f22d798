"""The aims that the estimator misses. Each is a strict expected failure.

For each test, less its `test_`: a cause, and the cases that miss by it. To see the figures, run
`pytest tests/estimate --runxfail --tb=line`.
"""

MISSES = {
    "a_commanded_stop_that_reads_no_voltage_is_a_loss": {
        "With no reference the estimate sinks toward a mean sky": ["alone-lost_energy_error"]
    },
    "a_day_of_nonsense_is_got_over": {"The bad day stays in the record": ["1-rrmse", "3-rrmse"]},
    "a_first_start_deep_in_a_hold_finds_the_hold": {
        "A hold that nothing announces is slow to be proved on a new plant": ["bare-starts_with_no_hold"]
    },
    "a_first_start_during_a_hold_is_honest_whichever_input_comes_late": {
        "A hold that nothing announces is slow to be proved on a new plant": [
            "None-no flag-rrmse",
            "temp_module-flag-rrmse",
            "temp_module-no flag-coverage",
            "temp_module-no flag-rrmse",
            "v_dc-no flag-rrmse",
        ]
    },
    "a_limit_that_follows_the_house_is_found": {
        "The cause is not known": [
            "export-cap-band_coverage",
            "export-cap-curtailed_rrmse",
            "export-cap-lost_energy_error",
            "hanging-limiter-curtailed_rrmse",
            "hybrid-curtailed_rrmse",
            "hybrid-east-west-curtailed_rrmse",
            "hybrid-east-west-false_headroom",
            "hybrid-headroom_found",
            "hybrid-overbuilt-curtailed_rrmse",
            "import-margin-curtailed_rrmse",
            "import-margin-false_headroom",
            "import-margin-headroom_found",
            "import-margin-lost_energy_error",
            "moving-limit-invented_loss",
            "zero-export-curtailed_rrmse",
            "zero-export-false_headroom",
            "zero-export-headroom_found",
        ],
        "A limiter that hangs shows only once a load fails": ["hanging-limiter-false_headroom"],
    },
    "a_measured_hybrid_that_is_full_by_mid_morning": {
        "The cause is not known": ["swings_over_those_when_free"]
    },
    "a_poisoned_calibration_is_forgotten_at_the_next_fit": {
        "One fit does not bring the calibration all the way back": [
            "high-voltage_offset_left",
            "low-voltage_offset_left",
        ]
    },
    "a_probe_that_reports_every_five_minutes_keeps_an_honest_band": {
        "The cause is not known": ["coverage", "rrmse"]
    },
    "a_probe_that_turns_warm_gives_little_false_headroom": {"The cause is not known": ["false_headroom"]},
    "a_pwm_chargers_low_voltage_is_not_taken_for_a_hold": {
        "With no usable voltage, the estimate comes from a mean sky": [
            "bare-false_headroom",
            "bare-invented_loss",
            "datasheet-invented_loss",
        ]
    },
    "a_reversed_sign_is_reported_and_put_right": {"The cause is not known": ["p_grid-false_headroom"]},
    "a_roof_that_is_never_held_back_loses_nothing_and_offers_nothing": {
        "The cause is not known": ["bare-sweep-false_headroom"],
        "Modules shaded on every sunny day are fitted as the peak": ["bare-sweep-invented_loss"],
    },
    "a_sound_plant_raises_no_alarm": {
        "The cause is not known": ["clear-set-points-v_dc+i_dc", "clear-set-points-v_dc+i_dc+temp_air"]
    },
    "a_stopped_inverter_at_open_circuit_still_shows_what_is_lost": {"The cause is not known": ["rrmse"]},
    "a_voltage_that_is_not_the_modules_is_recognised": {
        "With no voltage, a battery near its limit is taken for a hold": [
            "bare-optimisers-invented_loss",
            "datasheet-optimisers-invented_loss",
        ]
    },
    "a_wrong_size_is_outgrown_and_reported": {
        "The cause is not known": ["modules_per_string-1.4-lost_energy_error"],
        "The record is weak evidence against a stated size": [
            "strings-3-false_headroom",
            "strings-3-lost_energy_error",
            "strings-3-reported",
            "strings-3-size_error",
        ],
    },
    "an_array_needs_only_its_voltage_and_current": {
        "The cause is not known": [
            "hybrid-curtailed_rrmse",
            "hybrid-false_headroom",
            "zero-export-band_coverage",
            "zero-export-curtailed_rrmse",
            "zero-export-headroom_found",
        ]
    },
    "cached_readings_keep_false_headroom_within_bounds": {
        "A cached voltage does not belong to the current beside it": [
            "all-false_headroom",
            "all-headroom_found",
            "all-invented_loss",
            "voltage-false_headroom",
            "voltage-invented_loss",
        ]
    },
    "loss_that_no_load_recovers_is_counted_and_not_offered": {
        "The cause is not known": [
            "current-limit-curtailed_rrmse",
            "trips-curtailed_rrmse",
            "trips-lost_energy_error",
        ]
    },
    "the_verdicts_are_the_same_at_any_size": {
        "The cause is not known": [
            "hybrid-1000000-other_verdicts",
            "hybrid-50-loss_differs",
            "hybrid-50-other_verdicts",
        ]
    },
    "while_tracking_available_power_is_the_measured_power": {"The cause is not known": [""]},
    "without_a_meter_the_voltage_still_shows_the_hold": {"The cause is not known": ["false_headroom"]},
}

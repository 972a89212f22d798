"""What the worker's studies find reaches the clear-sky curve, by way of `Engine.adopt`."""

import json

import numpy as np

from pvedge.engine import Engine
from pvedge.history.baseline import study as baseline
from pvedge.history.ghi import study as planes
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY
from tests.forecast.plants import clear_days, configured, rms, roof
from tests.history.ghi.plants import ZURICH, history_of, power, weather


def misses(config, kind, findings, time, watts):
    """The error of `p_clear` on the last day of 10-minute samples: with the findings, and without."""
    helped, alone = Engine(config, forecasts=False), Engine(config, forecasts=False)
    helped.adopt(kind, json.loads(json.dumps(findings)))
    samples = Samples.of(time, [{"p_ac": watts}])
    curves = (engine.step(samples).arrays[-144:, 0, ARRAY["p_clear"]] for engine in (helped, alone))
    return [rms(curve - watts[-144:]) / rms(watts[-144:]) for curve in curves]


def test_planes_that_the_study_finds_turn_the_curve():
    config, past = configured(roof(tilt=None, azimuth=None), site=ZURICH), weather(ZURICH, "2025-03-01", 100)
    findings = planes.study(config, history_of(past.time, power(past, [(35, 240, 5000)])[:, None]))
    sky = clear_days(1, 600, ZURICH, "2025-06-10", tilt=35, azimuth=240)
    helped, alone = misses(config, "planes", findings, sky.time, sky.power)
    assert helped < 0.12 < 0.25 < alone


def test_a_shadow_that_the_baseline_finds_shapes_the_curve():
    sky = clear_days(23, 600)
    watts = sky.power * np.where(np.abs(sky.time % 86_400 - 50_000) < 2700, 0.55, 1.0)
    config, past = configured(), sky.day < 20
    findings = baseline.study(config, history_of(sky.time[past], watts[past, None]))
    helped, alone = misses(config, "baseline", findings, sky.time[~past], watts[~past])
    assert helped < 0.7 * alone

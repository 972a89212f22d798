"""state-v1.json.gz is what the first release saved after ten days, and what it said. Never remake it."""

import copy
import dataclasses
import gzip
import json
import typing
from pathlib import Path

import numpy as np
import pytest

from pvedge.errors import PvedgeError
from pvedge.forecast.clear_sky.learned import Learned
from pvedge.forecast.clear_sky.skyline import AZIMUTHS, HEIGHTS
from pvedge.forecast.short.averages import SPANS, Averages
from pvedge.forecast.short.issue_times import HORIZONS, LEVELS, Schedule
from pvedge.forecast.stored import migrations, schema
from pvedge.forecast.stored.packing import unpack
from pvedge.physics.candidates import candidates
from tests.forecast.plants import LAUSANNE, clear_days, clouds, configured, feed, forecaster, rms, roof

HERE = Path(__file__).parent
ARRAYS = roof(), roof(name="shed", rated_power=None, tilt=None, azimuth=None)
CONFIG = configured(*ARRAYS, interval=900)
SKY = clear_days(14, 900)
RELEASED = json.loads(gzip.decompress((HERE / "state-v1.json.gz").read_bytes()))
SAID = RELEASED["said"]


def restored(saved, config=CONFIG):
    model = forecaster(config)
    model.set_weather(SKY.weather(0.8 * np.where(SKY.day < 3, 1, clouds(SKY.time))))
    model.restore(copy.deepcopy(saved))
    return model


def test_the_released_clear_sky_models_open_with_their_values():
    model = restored(RELEASED["saved"])
    for ours, theirs in zip(model.models(), SAID["models"], strict=True):
        assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=1e-6)
    assert model.models()[0]["pvusa_gain"] == pytest.approx(4.99884)
    clear, theirs = model.clear_power(SKY.time[960:1056]), np.array(SAID["p_clear"])
    for array in range(2):
        assert rms(clear[:, array] - theirs[:, array]) < 0.02 * rms(theirs[:, array])


def test_the_released_forecast_models_open_with_their_values():
    model, theirs = restored(RELEASED["saved"]), RELEASED["saved"]["site"]["issuer"]
    assert {str(horizon): scores for horizon, scores in model.scores().items()} == SAID["scores"]
    ours = model.save()["site"]["issuer"]
    for name in ("mean", "blend", "scale", "quantiles", "calibration", "today"):
        assert ours["short"][name] == theirs["short"][name]
    assert ours["short"]["training"] == theirs["short"]["memory"]
    assert ours["short"]["averages"] == theirs["short"]["trail"]
    for name in ("errors", "days"):
        assert ours["outlook"][name] == theirs["expectation"][name]
    (gram, moment), (old_gram, old_moment) = (
        (unpack(each["correction"]["gram"], (1, -1))[0], unpack(each["correction"]["moment"], (1, -1))[0])
        for each in (ours["outlook"], theirs["expectation"])
    )
    assert old_moment.any()
    np.testing.assert_array_equal(moment, np.append(old_moment, np.zeros(11)))
    np.testing.assert_array_equal(gram[np.triu_indices(20)[1] < 9], old_gram)
    assert model.outlook(SAID["time"] - 900).energy == pytest.approx(SAID["energy"], rel=0.03)
    run = feed(model, np.array([SAID["time"]]), [SAID["power"]])
    np.testing.assert_allclose(run.forecasts.values, SAID["short"], rtol=0.03, atol=60)


def keys(kind):
    if typing.is_typeddict(kind) and kind is not schema.Table:
        return {name: keys(inner) for name, inner in typing.get_type_hints(kind).items()}
    parts = [keys(each) for each in typing.get_args(kind) if each is not type(None)]
    return parts[0] if len(parts) == 1 else parts or kind.__name__


def shapes(value, path=""):
    if isinstance(value, dict) and value.keys() == {"shape", "data"}:
        yield path, "x".join(map(str, value["shape"][1:] if len(value["shape"]) > 1 else ["n"]))
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from shapes(inner, f"{path}.{key}")


def present_format():
    layouts = candidates(LAUSANNE, "learned", (), ()).layouts
    return {
        "keys": keys(schema.Section),
        "columns": dict(shapes(restored(RELEASED["saved"]).save())),
        "axes": [str(np.array(axis).tolist()) for axis in (HORIZONS, LEVELS, SPANS, AZIMUTHS, HEIGHTS)],
        "layouts": " ".join(
            f"{each[0].tilt:g}/{each[0].azimuth:g}/{each[0].rated_power:g}" for each in layouts
        ),
    }


def test_the_format_does_not_change_without_a_version_and_a_migration():
    """If this fails, raise `VERSION`, add a migration, and write `present_format` to a new file."""
    assert present_format() == json.loads((HERE / f"format-v{schema.VERSION}.json").read_text())
    assert list(migrations.STEPS) == list(range(1, schema.VERSION))


def leaves(state):
    for field in dataclasses.fields(state):
        value = getattr(state, field.name)
        yield from leaves(value) if dataclasses.is_dataclass(value) else [(state, field.name, value)]


@pytest.mark.parametrize("kind", [Averages, Schedule, Learned])
def test_every_field_of_a_state_is_stored(kind):
    options, sample = (
        candidates(LAUSANNE, "learned", (), ()),
        {"levels": [(1, 0.5, True)], "loss": (1, 2, 0.5)},
    )
    array = migrations.upgraded(RELEASED["saved"])["arrays"]["shed"]
    array["steps"] |= sample | {"high": sample["levels"]}
    state = Learned.restored(array, options, ()) if kind is Learned else kind()
    for owner, name, value in leaves(state):
        if isinstance(value, bool):
            setattr(owner, name, not value)
        elif isinstance(value, int | float | np.ndarray):
            setattr(owner, name, np.nan_to_num(value, neginf=0) + 3)
        elif isinstance(value, list) and isinstance(value[0], float):
            setattr(owner, name, [each + 3 for each in value])
    again = (
        Learned.restored(state.save(options, 1.0, []), options, ())
        if kind is Learned
        else kind.restored(state.save())
    )
    for (_, name, ours), (_, _, theirs) in zip(leaves(again), leaves(state), strict=True):
        np.testing.assert_array_equal(ours, theirs, name)


def test_another_clear_sky_setting_keeps_the_gain():
    saved = restored(RELEASED["saved"]).save()
    model = restored(saved, configured(*ARRAYS, interval=900, clear_sky="ineichen"))
    assert [each["pvusa_gain"] for each in model.models()] == [each["pvusa_gain"] for each in SAID["models"]]


def test_a_newer_version_is_refused():
    with pytest.raises(PvedgeError, match="newer"):
        restored(forecaster(CONFIG).save() | {"version": schema.VERSION + 1})

import codecs
import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.site_fuzz import fuzz
from pvedge.config.loading import load_site, open_site, zone_hint
from pvedge.errors import InputError
from pvedge.physics.plant import plants_of
from pvedge.sources.registry import check_sources

ROOT = Path(__file__).parents[2]
SITE = """\
site: {name: barn, latitude: 46.52, longitude: 6.57, altitude: 400, timezone: Europe/Zurich}
interval: 10
sources:
  inverter: {type: modbus, host: localhost, port: 502, unit: 126, profile: sunspec}
  probe:
    type: mqtt
    username: pv
    password: 0123  # für später
    channels:
      temp_module: {topic: tele/roof/SENSOR, json: DS18B20.Temperature, max_age: 600}
arrays:
  - name: no
    module: {v_oc: 37.0, i_sc: 8.6, v_mp: 30.0, i_mp: 7.84, alpha_sc: 0.0038, beta_voc: -0.122,
      cells_in_series: 60}
    modules_per_string: 14
    tilt: 30
    azimuth: 180
    inputs: {v_dc: inverter.v_dc_1, i_dc: inverter.i_dc_1, temp_module: probe.temp_module}
outputs:
  influxdb: {url: "http://localhost:8086", database: solar}
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("site") / "site.yaml"


def checked(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with open_site(path) as config:
        plants_of(config)
        check_sources(config)
    return config


def test_bare_words_and_digits_stay_text_where_text_is_meant(path):
    config = checked(path, SITE)
    assert config.arrays[0].name == "no"
    assert config.sources["probe"].password.reveal() == "0123"
    assert "0123" not in repr(config)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SITE.replace("\n", "\r\n").encode(),
        SITE.encode("utf-16"),
        SITE.encode("cp1252"),
        SITE.replace("  ", "\u00a0\u00a0").replace("-0.122", "\u22120.122").encode(),
        ("---\n" + SITE.replace("interval: 10", 'interval: "10.0"')).encode(),
    ],
)
def test_however_it_was_saved_it_means_the_same(path, saved):
    assert checked(path, saved) == checked(path, SITE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tilt:", "tillt:", r"line 16: arrays\[0\].tillt: .*Did you mean 'tilt'"),
        ("site: {", "```yaml\nsite: {", r"line 1: .*Remove the lines with ```"),
        pytest.param("modbus", "m" * 9000, r"line 4: .{0,900}Choose from: modbus", id="long"),
        ("tilt: 30", "tilt: 130", r"line 16: .*at most 90"),
        ("tilt: 30", "tilt: 30°", r"line 16: .*not a number"),
        ("    tilt: 30\n", "", r"line 12: arrays\[0\].tilt: is missing"),
        ("    tilt: 30", "\ttilt: 30", r"line 16: .*spaces in place of tabs"),
        ("azimuth: 180", "tilt: 20", r"line 17: 'tilt' is already set on line 16"),
        ("46.52", "46,52", r"line 1: .*decimal comma"),
        ("Zurich", "Zuerich", r"line 1: site.timezone: .*'Europe/Zurich'"),
        ("type: modbus", "type: modbsu", r"line 4: sources.inverter.type: .*'modbus'"),
        ("max_age: 600", "max_age: soon", r"line 10: sources.probe.channels.temp_module.max_age"),
        ("probe.temp", "porbe.temp", r"line 18: .*Did you mean 'probe'"),
        ("i_dc: inverter.i_dc_1, ", "", r"line 18: .*give no power"),
        ("-0.122", "-0.33", r"line 13: arrays\[0\].module.beta_voc: .*%/K"),
        ("name: no", "name: a/b", r"line 12: .*cannot hold '/'"),
        ("name: no", "name: '#1'", r"line 12: .*cannot hold '#'"),
        ("password: 0123", "password: !secret mqtt", r"line 8: .*\{env: NAME\}"),
    ],
)
def test_a_mistake_names_file_line_key_and_fix(path, old, new, message):
    with pytest.raises(InputError, match=f"site.yaml, {message}"):
        checked(path, SITE.replace(old, new))


def test_secrets_come_from_the_environment_a_file_or_a_credential(path, tmp_path, monkeypatch):
    def secret(text):
        return checked(path, SITE.replace("0123", text)).sources["probe"].password.reveal()

    monkeypatch.setenv("BROKER_KEY", "one")
    assert secret("{env: BROKER_KEY}") == secret("${BROKER_KEY}") == "one"
    (path.parent / "key").write_text("two\n")
    assert secret("{file: key}") == "two"
    (tmp_path / "key").write_text("three")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert secret("{file: key}") == "three"
    with pytest.raises(InputError, match="UNSET_KEY is not set"):
        secret("{env: UNSET_KEY}")


SECRET_PLACES = [
    "outputs: {http: {token: %s\n}}",
    "outputs: {mqtt: {username: u, password: %s\n}}",
    "outputs: {influxdb: {url: 'http://localhost', bucket: b, token: %s\n}}",
    "weather: {type: open-meteo, api_key: %s\n}",
]


@pytest.mark.parametrize("place", SECRET_PLACES)
@pytest.mark.parametrize("secret", ["#s3cret", "&s3cret", "", "null"])
def test_a_secret_that_yaml_swallows_is_refused(path, place, secret):
    with pytest.raises(InputError, match=r"(token|password|api_key): is empty.*'#' or '&' in quotes"):
        checked(path, SITE.partition("outputs:")[0] + place % secret)


@pytest.mark.parametrize("place", SECRET_PLACES)
@pytest.mark.parametrize(
    "secret", ["a,SEKRET", "a,SEKRET,SEKRET", "a,SEKRET:b", "*SEKRET", "{SEKRET}", "{env: A}, token SEKRET"]
)
def test_no_piece_of_a_secret_is_quoted_back(path, place, secret):
    with pytest.raises(InputError) as caught:
        checked(path, SITE.partition("outputs:")[0] + place % secret)
    assert "SEKRET" not in str(caught.value)


def test_anchors_and_merges_serve(path):
    text = SITE.replace("  - name: no", "  - &first\n    name: no").replace(
        "outputs:", "  - {<<: *first, name: b}\noutputs:"
    )
    assert [(array.name, array.tilt) for array in checked(path, text).arrays] == [("no", 30), ("b", 30)]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 2_000_001, "larger than"),
        ("[" * 500_000, "nest"),
        (BOMB, "aliases"),
        ("a: &a [*a]", "aliases"),
    ],
    ids=["size", "depth", "aliases", "loop"],
)
def test_limits(path, text, message):
    with pytest.raises(InputError, match=message):
        checked(path, text)


PIECES = st.sampled_from(
    [*":-[]{}&*!|>'\"%@#,\n\t \0", "null", "1e999", "nan", "9" * 400, "<<: ", "? ", "\\ud800"]
)
EDITS = st.lists(
    st.tuples(st.integers(0, len(SITE)), st.integers(0, 12), PIECES | st.text(max_size=4)), max_size=4
)


@given(EDITS)
def test_any_damage_gives_a_site_or_a_message_that_names_the_file(path, edits):
    text = SITE
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    message = str(path)
    try:
        checked(path, text)
    except InputError as error:
        message = str(error)
    assert message.startswith(str(path))


def test_a_short_fuzz_run():
    assert 0 < fuzz(200).refused < 200


def test_the_schema_for_editors_takes_the_example_and_refuses_an_unknown_key():
    schema = json.loads((ROOT / "deploy/site.schema.json").read_text())
    example = yaml.safe_load((ROOT / "deploy/site.yaml").read_text())
    assert load_site(ROOT / "deploy/site.yaml").site.name == example["site"]["name"]
    jsonschema.validate(example, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(example | {"intervall": 5}, schema)


@pytest.mark.parametrize(
    ("typed", "hint"), [("CEST", "such as Europe/Zurich"), ("Europe/Berlim", "'Europe/Berlin'")]
)
def test_only_places_are_offered_for_a_zone(typed, hint):
    assert hint in zone_hint(typed)

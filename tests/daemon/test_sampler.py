from types import SimpleNamespace

from pvedge.daemon.sampler import Sampler
from pvedge.records.glossary import INPUTS
from pvedge.records.snapshot import named
from tests.daemon.plant import MORNING, site_config


def frames(tmp_path, inputs, *readings):
    """What one array gets from each of the inverter's readings, while a probe says 40 °C and 5 W."""
    feed = {"type": "mqtt", "channels": {"unused": {"topic": "unused"}}}
    arrays = [{"name": "roof", "rated_power": 5000, "inputs": inputs}]
    config = site_config(tmp_path, sources={"inverter": feed, "probe": dict(feed)}, arrays=arrays)
    inverter = SimpleNamespace(read=iter(readings).__next__)
    probe = SimpleNamespace(read=lambda: {"back": 40.0, "p_ac": 5.0})
    sampler = Sampler(config, {"inverter": inverter, "probe": probe})
    return [named(INPUTS, sampler.frame(MORNING).values[0, 0]) for _ in readings], sampler


def test_the_converter_supplies_its_own_figures_and_silence_is_missing(tmp_path):
    inputs = {"temp_module": "probe.back", "v_dc": "inverter.v_dc_2", "i_dc": "inverter.i_dc_2"}
    reading = {"i_dc_1": 1.0, "i_dc_2": 2.0, "p_ac": 900.0, "rated_power": 3000.0, "fixed_voltage": 1.0}
    (full, silent), _ = frames(tmp_path, inputs, reading, {})
    assert full == {
        "temp_module": 40,
        "i_dc": 2,
        "converter_p_ac": 900,
        "converter_rating": 3000,
        "fixed_voltage": 1,
    }
    assert silent == {"temp_module": 40}


def test_the_ac_power_of_a_hybrid_is_never_taken_for_solar(tmp_path):
    rows, sampler = frames(
        tmp_path, {"p_ac": "inverter.p_ac"}, {"p_ac": 812.0, "hybrid": 1.0}, {"p_ac": 812.0}
    )
    assert rows == [{"converter_p_ac": 812, "hybrid": 1}] * 2
    assert "includes its battery" in sampler.problems()[0].what


def test_a_source_speaks_only_for_an_inverter_that_is_its_own(tmp_path):
    feed = {"type": "mqtt", "channels": {"unused": {"topic": "unused"}}}
    arrays = [
        {"name": name, "inverter": inverter, "inputs": {"p_dc": f"hub.{name}"}}
        for name, inverter in (("east", "left"), ("west", "right"), ("barn", "device"))
    ]
    config = site_config(tmp_path, sources={"hub": feed, "device": dict(feed)}, arrays=arrays)
    hub, device = SimpleNamespace(read=lambda: {"p_ac": 5.0}), SimpleNamespace(read=lambda: {"p_ac": 900.0})
    values = Sampler(config, {"hub": hub, "device": device}).frame(MORNING).values[0]
    assert [named(INPUTS, row) for row in values] == [{}, {}, {"converter_p_ac": 900}]

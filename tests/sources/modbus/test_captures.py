"""Captures of real devices, through a socket and `pvedge probe`."""

import json

import pytest

from pvedge_sim.devices import serve


def expected_channels(expect):
    """From a capture's own account of its values."""
    der = expect.get("m701", {})
    channels = {"p_ac": der.get("ac_w", expect.get("ac_w"))}
    if "rated_w" in expect:
        channels["rated_power"] = expect["rated_w"]
    if "state" in expect or der:
        channels["state"] = der.get("state", expect.get("state"))
    if "derating_bits" in expect:
        channels["derating"] = expect["derating_bits"]
    if "limit" in expect:
        channels |= {"limit_percent": expect["limit"]["pct"], "limit_enabled": expect["limit"]["enabled"]}
    if der:
        channels["throttled_percent"] = der["throt_pct"]
    total = expect.get("dc_total")
    ports = expect.get("m714", [])
    inputs = expect.get("dc_inputs") or [port for port in ports if port["type"] == 0] or [total or {}]
    for suffix, values in [*((f"_{n}", each) for n, each in enumerate(inputs, 1)), ("", total or {})]:
        names = {"volts": "v_dc", "amps": "i_dc", "watts": "p_dc", "state": "state_dc"}
        channels |= {name + suffix: values[key] for key, name in names.items() if key in values}
    channels[f"v_dc_{len(inputs) + 1}"] = None
    for number, port in enumerate((port for port in ports if port["type"] == 1), 1):
        channels |= {
            f"v_battery_{number}": port["volts"],
            f"i_battery_{number}": port["amps"],
            "v_dc_1": None,
        }
    for key, name in (("module_temp_c", "temp_module"), ("poa_w_m2", "poa_global")):
        for number, value in enumerate(expect.get(key, []), 1):
            channels[name if number == 1 else f"{name}_{number}"] = value
    return channels


def test_every_capture_decodes_to_its_values(reference_data, pvedge):
    paths = sorted((reference_data / "devices/dumps").rglob("*.json"))
    assert len(paths) >= 37
    for path in paths:
        capture = json.loads(path.read_text())
        with serve(path) as server:
            flags = ["--port", server.port, "--unit", capture["unit"], "--connect-pause", 0, "--timeout", 60]
            named = json.loads(
                pvedge("probe", "127.0.0.1", *flags, "--profile", capture["map"], "--json").stdout
            )
            guessed = json.loads(pvedge("probe", "127.0.0.1", *flags, "--json").stdout)
        expect, channels = capture["expect"], named["channels"]
        expected = expected_channels(expect)
        assert {name: channels.get(name) for name in expected} == pytest.approx(expected), path.name
        assert bool(channels.get("limited")) == (path.stem == "sma-sb36-clipping"), path.name
        assert named["rejected"].get("temp_air") == expect.get("ambient_c"), path.name
        assert (guessed["profile"], guessed["channels"]) == (capture["map"], channels), path.name
        if capture["map"] == "sunspec":
            for key in ("models", "manufacturer", "model"):
                assert named[key] == expect[key], path.name
            labels = [port["label"] for port in expect.get("dc_inputs") or expect.get("m714", [])]
            assert [port["label"] for port in named["dc_inputs"]] == labels, path.name

import json

import pytest

from pvedge.sources.modbus import probe as search
from pvedge_sim.devices import Faults, SerialServer, TcpServer, serve
from pvedge_sim.devices.image import text_words
from tests.sources.modbus.bench import BRIEF, chain, inverter, mapped, mppt, registers, terminal_pair, totals


@pytest.fixture
def probe(pvedge):
    def run(device, *flags, timeout=60, **server):
        with TcpServer(device, **server) as started:
            usual = ("--port", started.port, "--timeout", timeout, "--connect-pause", 0)
            return pvedge("probe", "127.0.0.1", *usual, *flags)

    return run


def test_json_holds_the_channels_and_what_worked(probe):
    found = json.loads(probe(inverter(126, battery=True), "--json").stdout)
    assert found["channels"].items() >= {"v_dc_1": 400, "i_dc_2": 3, "p_ac": 1650, "limited": 0}.items()
    assert (found["unit"], found["profile"], found["state"]) == (126, "sunspec", "tracking")
    assert [port["kind"] for port in found["dc_inputs"]] == ["pv", "battery", "battery", "pv"]


def test_the_table_has_units_and_warnings(probe):
    lines = [" ".join(line.split()) for line in probe(inverter(optimisers=True)).stdout.splitlines()]
    assert {"SolarEdge Simulated inverter", "v_dc_1 750 V", "p_ac 1650 W", "state 4 tracking"} <= set(lines)
    assert "Only power is used" in lines[-1]


def test_a_devices_text_cannot_steer_the_terminal(probe):
    assert probe(chain(totals(), maker="A\x1b[2J\nB")).stdout.startswith("A[2JB Test\n")


@pytest.mark.parametrize(
    "name", ["sma", "huawei", "goodwe-et", "goodwe-dt", "growatt", "deye-3p", "solis-hybrid"]
)
def test_a_make_is_found_from_its_values(probe, name):
    found = json.loads(probe(mapped(name), "--json").stdout)
    assert (found["profile"], found["channels"]["v_dc_1"]) == (name, 412.3)
    assert "guess" in found["notes"][0]


def test_makes_that_look_alike_are_not_guessed_between(probe):
    result = probe(mapped("growatt-tlxh"))
    assert result.exit_code == 1
    assert "growatt-tlx, growatt-tlxh. Name its make with --profile" in result.stderr


@pytest.mark.parametrize("function", [3, 4])
def test_a_device_that_gives_zeros_everywhere_is_not_identified(probe, function):
    result = probe(registers({0: [0] * 65536}, function), "--unit", 1)
    assert (result.exit_code, result.stdout) == (1, "")


def test_the_usual_ports_are_tried_in_turn(pvedge, monkeypatch):
    with TcpServer(inverter(), faults=Faults(closed=3600)) as closed, TcpServer(inverter()) as server:
        monkeypatch.setattr(search, "USUAL_PORTS", (closed.port, server.port))
        assert (
            json.loads(pvedge("probe", "127.0.0.1", "--timeout", 60, "--json").stdout)["port"] == server.port
        )
        assert pvedge("probe", closed.address).exit_code == 1


def test_a_serial_port_and_a_map_in_a_file(pvedge, tmp_path):
    (tmp_path / "own.yaml").write_text("units: [7]\nchannels: {temp_air: {address: 2, scale: 0.1}}")
    with terminal_pair(tmp_path) as (far, near), SerialServer(registers({2: [215]}, unit=7), str(far)):
        result = pvedge("probe", near, "--profile", tmp_path / "own.yaml", "--baud", 19200, "--json")
    assert json.loads(result.stdout)["channels"] == {"temp_air": 21.5}


@pytest.mark.parametrize(
    ("flags", "server", "advice"),
    [
        ((), {"faults": Faults(closed=3600)}, "refused the connection. Check that Modbus TCP is switched on"),
        ((), {"faults": Faults(reset=True)}, "one client only"),
        ((), {"faults": Faults(wrong_id=True)}, "set --framing rtu"),
        (("--unit", 2), {}, "SMA uses unit 126"),
        (("--unit", 1, "--profile", "sunspec"), {"rtu": True, "timeout": BRIEF}, "the other --framing"),
        (("--unit", 1, "--profile", "solis"), {}, "Check --unit and --profile"),
    ],
)
def test_a_failure_says_what_to_try_next(probe, flags, server, advice):
    result = probe(inverter(), "--json", *flags, **server)
    assert (result.exit_code, result.stdout) == (1, "")
    assert advice in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--unit", 300), "--unit: 300 is out of range"),
        (("--profile", "sungrow"), "--profile: 'sungrow' is not a shipped profile. Choose from: sungrow-sg"),
        (("--profile", "absent.yaml"), "absent.yaml: No such file"),
        (("--pv-inputs", "1,x"), "--pv-inputs: 'x' is not a number"),
    ],
)
def test_a_wrong_flag_is_the_users_to_fix(probe, flags, message):
    result = probe(inverter(), *flags)
    assert result.exit_code == 2
    assert message in result.stderr


def with_serial_between_values():
    device = mapped("sungrow-sg")
    device.put(5020, text_words("3009876543", 5), 4)
    return device


@pytest.mark.parametrize(
    ("device", "name"),
    [
        (
            chain(totals(), mppt(("S3009876543", 400), ("B", 300)), [[12], [5], text_words("3009876543", 5)]),
            "sunspec",
        ),
        (with_serial_between_values(), "sungrow-sg"),
        (mapped("huawei"), "huawei"),
    ],
)
def test_a_saved_capture_reads_the_same_and_holds_no_serial_number(probe, pvedge, tmp_path, device, name):
    flags = ("--profile", name, "--unit", 1, "--json")
    original = json.loads(probe(device, *flags, "--save", tmp_path / "saved.json").stdout)
    with serve(tmp_path / "saved.json") as server:
        again = json.loads(pvedge("probe", server.address, *flags, "--connect-pause", 0).stdout)
    assert (again["channels"], again["model"]) == (original["channels"], original["model"])
    tables = server.devices[1].tables.values()
    assert b"9876" not in b"".join(word.to_bytes(2) for table in tables for word in table.values())

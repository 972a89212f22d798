"""The simulated devices, as seen by clients that others wrote."""

import json
import math
import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from pvedge.sources.modbus.profiles import FOLDER
from pvedge_sim.devices import DcInput, Faults, State, SunSpecInverter, TcpServer, serve
from tests.servers import need
from tests.sources.modbus.bench import terminal_pair


def scan(server):
    client = SunSpecModbusClientDeviceTCP(slave_id=126, ipaddr="127.0.0.1", ipport=server.port, timeout=60)
    client.scan()
    return client


def mbpoll(*arguments):
    command = [need("mbpoll"), "-0", "-1", "-o", "10", *map(str, arguments)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [int(value) for value in re.findall(r"(?m)^\[\d+\]:\s+(\d+)", output)]


@pytest.mark.parametrize(("floats", "number"), [(False, 103), (True, 113)])
def test_pysunspec2_reads_the_inverter(floats, number):
    device = SunSpecInverter(150_000, 2, floats=floats, sensors=True)
    device.update(
        [DcInput(812.3, 90.5), DcInput(math.nan, math.nan)], 70_120, State.THROTTLED, temp_module=-3.5
    )
    with TcpServer(device) as server:
        models = scan(server).models
    assert [key for key in models if isinstance(key, int)] == [1, number, 120, 121, 123, 303, 307, 160]
    assert not any(models[key][0].error_info for key in device.models)
    inverter, (first, second) = models[number][0], models[160][0].module
    assert (inverter.W.cvalue, inverter.St.value, inverter.Hz.cvalue, inverter.VA.cvalue) == (
        70_120,
        5,
        50,
        None,
    )
    assert (first.IDStr.value, first.DCV.cvalue, first.DCA.cvalue, second.DCV.cvalue) == (
        "PV1",
        812.3,
        90.5,
        None,
    )
    assert (models[120][0].WRtg.cvalue, models[303][0].temp[0].TmpBOM.value) == (150_000, -35)


def test_pysunspec2_sets_the_limit():
    device = SunSpecInverter(8000)
    with TcpServer(device) as server:
        controls = scan(server).models[123][0]
        controls.WMaxLimPct.cvalue = 40
        controls.write()
        assert device.limit is None
        controls.WMaxLim_Ena.value = 1
        controls.write()
    assert device.limit == 3200


def test_mbpoll_reads_and_sets_the_limit_and_nothing_else():
    device = SunSpecInverter(8000)
    device.limit = 8000
    with TcpServer(device) as server:
        tcp = ("-p", server.port, "-a", 126)
        assert mbpoll(*tcp, "-r", 40000, "-c", 4, "127.0.0.1") == [0x5375, 0x6E53, 1, 66]
        mbpoll(*tcp, "-r", device.limit_address, "127.0.0.1", 2500)
        with pytest.raises(subprocess.CalledProcessError):
            mbpoll(*tcp, "-r", 40000, "127.0.0.1", 0)
    assert device.limit == 2000


def test_mbpoll_reads_a_profile_on_a_serial_line(tmp_path):
    with terminal_pair(tmp_path) as (far, near), serve("growatt", serial=str(far), shipped=FOLDER):
        assert mbpoll("-m", "rtu", "-b", 9600, "-P", "none", "-t", 3, "-r", 3, "-c", 2, near) == [4123, 56]


def test_every_fault_can_be_named():
    names = [name.removesuffix("[=N]") for name in Faults.meanings()]
    assert all(vars(Faults.parse(names)).values())
    assert Faults.parse(["late=2.5", "one-client"]) == Faults(late=2.5, one_client=True)


@pytest.mark.parametrize("text", ["slow", "late=soon", "late=-1", "late=nan", "short=2"])
def test_a_wrong_fault_is_explained(text):
    with pytest.raises(ValueError, match="fault"):
        Faults.parse([text])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.json", None, "choose from: sunspec, deye-1p"),
        ("a.json", "{", "not a capture"),
        ("a.json", json.dumps({"unit": 1, "registers": {"0": [70_000]}}), "16-bit"),
        ("a.json", json.dumps({"version": 2}), "newer version"),
        ("a.yaml", "channels: {p_ac: 5}", "not a register map"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        serve(tmp_path / name, shipped=FOLDER)


def test_a_fault_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="does not apply"):
        serve("sma", shipped=FOLDER, faults=Faults(zero_end=True))

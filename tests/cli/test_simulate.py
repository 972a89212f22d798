import json
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
import yaml
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from pvedge.config.broker import Broker
from pvedge.mqtt_link import MqttLink
from tests.servers import Mosquitto, need, wait_for


@contextmanager
def running(*arguments):
    """A command in a process of its own, which SIGTERM must end with status 0."""
    command = [sys.executable, "-m", "pvedge", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The simulator under a clear sky in real time, with its broker and its site file."""
    folder = tmp_path_factory.mktemp("simulator")
    flags = "--daylight --latitude 10 --sky clear --curtail none --step 0.2 --port 0 --json".split()  # noqa: SIM905
    with Mosquitto(folder) as broker:
        where = ["--mqtt", f"127.0.0.1:{broker.port}", "--write-site", folder / "site.yaml"]
        with running("simulate", *flags, *where) as process:
            yield json.loads(process.stdout.readline())["port"], broker, folder / "site.yaml"


def mbpoll(port, register, *values):
    command = [
        need("mbpoll"),
        "-0",
        "-1",
        "-o",
        "10",
        "-a",
        "126",
        "-p",
        port,
        "-r",
        register,
        "127.0.0.1",
        *values,
    ]
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def test_outside_clients_set_a_limit_and_the_daemon_tells_influxdb_and_mosquitto(served, influx, tmp_path):
    port, broker, site = served
    assert "21365" in mbpoll(port, 40000)  # "Su"
    mbpoll(port, 40187, 2000)
    mbpoll(port, 40191, 1)

    def scan(unit):
        device = SunSpecModbusClientDeviceTCP(slave_id=unit, ipaddr="127.0.0.1", ipport=port, timeout=30)
        device.scan()
        return device.models

    ours = wait_for(lambda: (models := scan(126))[103][0].St.cvalue == 5 and models)
    assert ours[103][0].W.cvalue == pytest.approx(0.2 * ours[120][0].WRtg.cvalue, abs=15)
    twin = scan(127)[160][0].module[0]
    assert twin.DCW.cvalue > 1.3 * ours[103][0].W.cvalue
    assert twin.DCV.cvalue < ours[160][0].module[0].DCV.cvalue

    heard = {}
    listener = MqttLink(
        Broker(host="127.0.0.1", port=broker.port),
        "test",
        topics=["pvedge/simulator/array/roof", "simulator/truth", "simulator/twin/v_dc"],
        on_message=lambda message: heard.update({message.topic: json.loads(message.payload)}),
    )
    (tmp_path / "site.yaml").write_text(
        f"{site.read_text()}interval: 0.5\nstate_dir: state\noutputs:\n"
        f"  influxdb: {{url: '{influx.url}', database: solar}}\n"
        f"  mqtt: {{host: 127.0.0.1, port: {broker.port}}}\n"
    )
    with running("run", tmp_path / "site.yaml"):
        listener.start()
        try:
            query = "SELECT * FROM pv_array WHERE curtailed = 1 AND temp_cell > 0 AND p_available > 0"
            stored = wait_for(lambda: len(rows := influx.query(query) or []) >= 4 and rows, 120)[-1]
            wait_for(lambda: len(heard) == 3 and heard["pvedge/simulator/array/roof"].get("curtailed"))
        finally:
            listener.stop()
    truth = heard["simulator/truth"]
    assert heard["simulator/twin/v_dc"] == pytest.approx(twin.DCV.cvalue, rel=0.03)
    results = stored, heard["pvedge/simulator/array/roof"]
    for result in results:
        assert result["p_dc"] == pytest.approx(truth["p_dc"], rel=0.02)
        assert result["p_available"] > 1.2 * result["p_dc"]
        assert "no_module_temperature" not in result["quality"]  # The probe comes over MQTT.
    if any(result["p_available"] != pytest.approx(truth["p_available"], rel=0.3) for result in results):
        # The figure moves with the date. `tests/estimate/misses.py` marks the same miss strictly.
        pytest.xfail("A first start deep in a hold is over 30 % low")


def test_a_profile_is_served_with_a_fault(pvedge):
    with running("simulate", "--device", "huawei", "--fault", "fragments", "--port", 0, "--json") as process:
        where = json.loads(process.stdout.readline())
        flags = ("--port", where["port"], "--unit", where["unit"], "--profile", "huawei", "--json")
        assert json.loads(pvedge("probe", where["host"], *flags).stdout)["channels"]["v_dc_1"] > 100
        taken = pvedge("simulate", "--device", "huawei", "--port", where["port"])
    assert (taken.exit_code, "another --port" in taken.stderr) == (1, True)


def test_a_table_replays_as_it_is_and_holds_the_truth(pvedge, tmp_path):
    table, site, results = tmp_path / "t.csv.gz", tmp_path / "site.yaml", tmp_path / "r.csv"
    flags = "--start 2025-06-20T09:00 --days 0.2 --step 60 --new --sensors ideal --json"
    made = pvedge(
        "simulate", "--out", table, "--write-site", site, "--module", "sharp nu-u235f2", *flags.split()
    )
    assert json.loads(made.stdout)["start"] == "2025-06-20T07:00:00Z"
    assert pvedge("replay", site, table, "--out", results, "--estimator", "datasheet").exit_code == 0
    truth, found = pd.read_csv(table), pd.read_csv(results)
    assert "poa_global" not in truth
    assert found.time.tolist() == truth.time.tolist()
    assert found.v_dc.tolist() == pytest.approx(truth.v_dc.tolist())
    held = truth.limited == 1
    assert (found.p_available / truth.true_p_available)[held].median() == pytest.approx(1, abs=0.2)
    lost = (truth.true_p_available - truth.true_p_dc).sum() / 60
    assert json.loads(made.stdout)["energy_curtailed"] == pytest.approx(lost, rel=1e-4)


def test_a_home_is_written_with_its_meter_and_causes_and_replays_without_a_datasheet(pvedge, tmp_path):
    table, site, results = tmp_path / "t.csv", tmp_path / "site.yaml", tmp_path / "r.csv"
    flags = "--plant hybrid-east-west --start 2025-06-20T09:00 --days 0.25 --step 120 --sky clear"
    pvedge("simulate", "--out", table, "--write-site", site, "--no-datasheet", *flags.split())
    assert yaml.safe_load(site.read_text())["arrays"] == [{"name": "east"}, {"name": "west"}]
    assert pvedge("replay", site, table, "--out", results).exit_code == 0
    truth, found = pd.read_csv(table), pd.read_csv(results)
    assert {"p_grid", "p_battery", "east.temp_module"} - set(truth) == {"east.temp_module"}
    assert (truth.true_cause.iloc[-1], truth.soc.iloc[-1]) == ("battery", 100)
    assert found.v_dc[found["array"] == "west"].tolist() == pytest.approx(truth["west.v_dc"].tolist())


def test_a_served_home_gives_a_load_that_is_switched_over_mqtt_its_power(mosquitto, pvedge):
    flags = "--plant zero-export --house-load 300 --daylight --latitude 10 --sky clear --step 0.2 --port 0"
    more = ("--framing", "solarman", "--mqtt", f"127.0.0.1:{mosquitto.port}", "--json")
    with running("simulate", *flags.split(), *more) as process:
        where = json.loads(process.stdout.readline())
        link = MqttLink(Broker(host="127.0.0.1", port=mosquitto.port), "test")
        link.start()

        def loaded():
            link.publish("simulator/load/set", b"3500")
            asked = (
                "--port",
                where["port"],
                "--unit",
                where["unit"],
                "--framing",
                where["framing"],
                "--json",
            )
            channels = json.loads(pvedge("probe", where["host"], *asked).stdout)["channels"]
            return channels["p_ac"] > 3500 and abs(channels["p_grid"]) < 100

        try:
            assert wait_for(loaded)
        finally:
            link.stop()


def test_the_kinds_of_home_are_listed(pvedge):
    assert "battery" in json.loads(pvedge("simulate", "--plant", "list", "--json").stdout)["plants"]["hybrid"]


def test_a_weather_file_sets_the_span_and_a_window_the_limit(pvedge, tmp_path):
    (tmp_path / "w.csv").write_text("time,ghi,temp_air\n2025-06-20T10:00Z,800,20\n2025-06-20T11:00Z,900,22\n")
    flags = ("--step", 1800, "--window", "12:15-12:45=10", "--ac-limit", 8000, "--sensors", "ideal")
    pvedge("simulate", "--weather", tmp_path / "w.csv", "--out", tmp_path / "t.csv", *flags)
    table = pd.read_csv(tmp_path / "t.csv")
    assert (table.ghi.tolist(), table.temp_air.tolist()) == ([800, 850, 900], [20, 21, 22])
    assert (table.limited.tolist(), table.p_ac[1]) == ([0, 1, 0], pytest.approx(800, abs=0.1))


def test_it_runs_faster_than_real_time_to_the_end_of_its_weather(pvedge, tmp_path):
    (tmp_path / "w.csv").write_text("time,ghi\n2025-06-20T10:00Z,800\n2025-06-20T16:00Z,300\n")
    result = pvedge("simulate", "--weather", tmp_path / "w.csv", "--speed", 50_000, "--port", 0)
    assert (result.exit_code, "2025-06-20T10:00:00Z" in result.stderr) == (0, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out t.csv --speed 5", "--speed has no effect"),
        ("--out t.csv --step nan", "not a number"),
        ("--out t.csv --start tomorrow", "like 2025-06-21"),
        ("--out t.csv --window 11-25=30", "such as 11:30-15=30"),
        ("--out t.csv --timezone Mars", "Europe/Zurich"),
        ("--out t.csv --inputs temp_modul", "Did you mean 'temp_module'?"),
        ("--out t.csv --write-site mine.yaml", "would be lost"),
        ("--out mine.yaml --weather mine.yaml", "also an input"),
        ("--device huawei --tilt 5", "--tilt has no effect"),
        ("--out t.csv --plant hybird", "Did you mean 'hybrid'?"),
        ("--out t.csv --plant off-grid --inputs p_grid", "has no p_grid"),
        ("--out t.csv --no-datasheet", "without --write-site"),
        ("--device huawei --framing udp", "goodwe-udp"),
        ("--device nothing", "huawei"),
        ("--fault slow", "one-client"),
        ("--mqtt pv:hunter2@localhost", "PVEDGE_MQTT_PASSWORD"),
    ],
)
def test_mistakes_are_explained_and_touch_nothing(pvedge, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text("precious")
    result = pvedge("simulate", *flags.split())
    assert (result.exit_code, words in result.stderr, "hunter2" in result.stderr) == (2, True, False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]

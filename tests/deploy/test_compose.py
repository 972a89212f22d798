"""What can be checked of the containers without an engine."""

import json
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import yaml

from pvedge.config.loading import load_site

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


def mounted(service, target):
    """The file or folder of this repository that a container sees at `target`."""
    (source,) = [
        mount.split(":")[0] for mount in SERVICES[service]["volumes"] if mount.split(":")[1] == target
    ]
    return DEPLOY / source


def test_it_fits_the_compose_specification():
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))
    for service in SERVICES.values():
        for source, *_ in (mount.split(":") for mount in service.get("volumes", [])):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()


def test_nothing_is_open_to_the_network_and_there_is_no_default_password():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 3
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"].startswith("${GRAFANA_PASSWORD:?")


def test_the_services_name_one_another():
    config = load_site(mounted("pvedge", "/etc/pvedge/site.yaml"))
    influx, inverter = config.outputs.influxdb, config.sources["inverter"]
    assert {urlsplit(influx.url).hostname, config.outputs.mqtt.host, inverter.host} <= set(SERVICES)
    assert str(inverter.port) in SERVICES["simulator"]["command"]

    provisioning = "/etc/grafana/provisioning"
    sources = yaml.safe_load(mounted("grafana", f"{provisioning}/datasources/pvedge.yaml").read_text())
    (source,) = sources["datasources"]
    assert (source["url"], source["jsonData"]["dbName"]) == (influx.url, influx.database)
    providers = yaml.safe_load((mounted("grafana", f"{provisioning}/dashboards") / "pvedge.yaml").read_text())
    assert (mounted("grafana", providers["providers"][0]["options"]["path"]) / "live.json").exists()

    source["url"] = "http://localhost:8086"
    assert yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/pvedge.yaml").read_text()) == sources


def test_the_site_file_describes_the_simulated_plant(pvedge, tmp_path):
    on_loopback = ["--host", "127.0.0.1", "--port", 0, "--duration", 0]
    result = pvedge(*SERVICES["simulator"]["command"], *on_loopback, "--write-site", tmp_path / "site.yaml")
    assert result.exit_code == 0, result.stderr
    simulated, ours = load_site(tmp_path / "site.yaml"), load_site(DEPLOY / "compose/site.yaml")
    assert (ours.site, ours.arrays) == (simulated.site, simulated.arrays)
    assert ours.sources["inverter"].unit == simulated.sources["inverter"].unit
    assert pvedge("check", DEPLOY / "compose/site.yaml").exit_code == 0

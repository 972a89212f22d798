"""The site file of a simulated plant. It holds what an owner would know, and nothing of the ageing."""

from collections.abc import Collection
from pathlib import Path

import yaml

from pvedge.config.broker import Broker
from pvedge.errors import InputError
from pvedge.records.blocks import Plain
from pvedge.sinks.table import replacing
from pvedge_sim.scenario import Scenario
from pvedge_sim.station import SENSORS, STATUS_TOPIC

PASSWORD_VARIABLE = "PVEDGE_MQTT_PASSWORD"

_HEADING = (
    b"# Written by `pvedge simulate`, which replaces this file for as long as it starts with this line.\n"
)


def site_of(
    scenario: Scenario, inputs: Collection[str], modbus: Plain | None = None, broker: Broker | None = None
) -> Plain:
    """`modbus` says where the converter is. With a broker, the sensors are read from that."""
    array: Plain = {"name": "roof"}
    array |= {
        key: getattr(scenario, key) for key in ("module", "modules_per_string", "strings", "tilt", "azimuth")
    }
    place = {key: getattr(scenario, key) for key in ("latitude", "longitude", "altitude", "timezone")}
    site: Plain = {"site": {"name": "simulator", **place}, "arrays": [array]}
    if modbus is None:
        return site | {"arrays": [array | ({"ac_limit": scenario.ac_limit} if scenario.ac_limit else {})]}
    site["sources"] = {"inverter": {"type": "modbus", **modbus}}
    array["inputs"] = {"v_dc": "inverter.v_dc_1", "i_dc": "inverter.i_dc_1"}
    array["inputs"] |= {name: f"inverter.{name}" for name in inputs if name != "poa_global"}
    if broker is not None and (sensors := [name for name in SENSORS if name in inputs]):
        feed: Plain = {"type": "mqtt", "host": broker.host, "port": broker.address[1]}
        if broker.username:
            feed["username"] = broker.username
        if broker.password:
            feed["password"] = {"env": PASSWORD_VARIABLE}
        feed["channels"] = {name: {"topic": "simulator/sensors", "json": name} for name in sensors}
        site["sources"]["sensors"] = feed | {"availability": [{"topic": STATUS_TOPIC}]}
        array["inputs"] |= {name: f"sensors.{name}" for name in sensors}
    return site


def write_site(path: Path, site: Plain) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_HEADING)) not in (b"", _HEADING):
                raise InputError(
                    f"{path} was not written by the simulator, and would be lost. Name another file."
                )
    with replacing(path) as file:
        file.write(
            _HEADING + yaml.safe_dump(site, sort_keys=False, default_flow_style=None, width=110).encode()
        )

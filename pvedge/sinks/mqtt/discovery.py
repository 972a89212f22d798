"""Home Assistant's device discovery: one device for the site, and one for each array.

Device ids and entity keys make the unique ids that users' histories hang on. They never change.
"""

import hashlib
import math
import re
from typing import NamedTuple

from pvedge._version import __version__
from pvedge.records.blocks import Plain
from pvedge.sinks.mqtt.topics import Topics
from pvedge.sinks.payloads import lifetime

#: The forecast is sent again at least this often, in seconds.
FORECAST_PERIOD = 60.0


class Device(NamedTuple):
    prefix: str  #: Home Assistant's discovery prefix
    site: str
    array: str | None = None

    @property
    def id(self) -> str:
        """Readable, in the few characters allowed, and distinct for names that differ in others."""
        names = [self.site] if self.array is None else [self.site, self.array]
        words = re.findall(r"[a-z0-9]+", " ".join(names).lower())
        return "_".join(["pvedge", *words, hashlib.sha256("/".join(names).encode()).hexdigest()[:8]])

    @property
    def topic(self) -> str:
        return f"{self.prefix}/device/{self.id}/config"


class Entity(NamedTuple):
    key: str
    name: str
    options: Plain
    value: str | None = None  #: a Jinja expression; by default the field called `key`


def _sensor(kind: str, unit: str, state_class: str | None = None, places: int = 0) -> Plain:
    options = {"device_class": kind, "unit_of_measurement": unit, "suggested_display_precision": places}
    return {"platform": "sensor", **options, **({"state_class": state_class} if state_class else {})}


def _ahead(seconds: int) -> str:
    return f"value_json.horizons.get('{seconds}', {{}}).get('mean')"


_POWER = _sensor("power", "W", "measurement")
_COUNTER = _sensor("energy", "Wh", "total_increasing")
_IRRADIANCE = _sensor("irradiance", "W/m²", "measurement")
_FLAG = {"platform": "binary_sensor", "payload_on": "1", "payload_off": "0"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_OPTIONAL = {"enabled_by_default": False}

_SHARED = (
    Entity("p_available", "Available power", _POWER),
    Entity("p_available_low", "Available power low", _POWER | _OPTIONAL),
    Entity("p_available_high", "Available power high", _POWER | _OPTIONAL),
    Entity("p_headroom", "Headroom", _POWER),
    Entity("p_curtailed", "Curtailed power", _POWER),
    Entity("p_clear", "Clear-sky power", _POWER | _OPTIONAL),
    Entity("curtailed", "Curtailed", _FLAG | {"icon": "mdi:arrow-collapse-down"}),
    Entity("energy_available", "Available energy", _COUNTER),
    Entity("energy_curtailed", "Curtailed energy", _COUNTER),
)
SITE_ENTITIES = (
    *_SHARED,
    Entity("p_measured", "Measured power", _POWER),
    Entity("ghi", "Horizontal irradiance", _IRRADIANCE | _OPTIONAL),
    Entity(
        "problem",
        "Problem",
        _FLAG | _DIAGNOSTIC | {"device_class": "problem"},
        "1 if value_json.problems else 0",
    ),
)
# With no state class, a forecast stays out of the statistics and cannot be picked as a meter.
FORECAST_ENTITIES = (
    Entity("p_in_15_minutes", "Power in 15 minutes", _sensor("power", "W"), _ahead(900)),
    Entity("p_in_1_hour", "Power in 1 hour", _sensor("power", "W"), _ahead(3600)),
    Entity("energy_next_hour", "Energy next hour", _sensor("energy", "Wh")),
    Entity("energy_rest_of_today", "Energy rest of today", _sensor("energy", "Wh")),
    Entity("energy_tomorrow", "Energy tomorrow", _sensor("energy", "Wh")),
)
ARRAY_ENTITIES = (
    *_SHARED,
    Entity("temp_cell", "Cell temperature", _sensor("temperature", "°C", "measurement", 1) | _OPTIONAL),
    Entity("effective_irradiance", "Effective irradiance", _IRRADIANCE | _OPTIONAL),
    Entity("quality", "Quality", {"platform": "sensor", "icon": "mdi:check-decagram"} | _DIAGNOSTIC),
)


def announcement(device: Device, interval: float) -> Plain:
    """The payload for `device.topic`."""
    topics, expiry = Topics(device.site), math.ceil(lifetime(interval))
    about: Plain = {"identifiers": [device.id], "manufacturer": "pvedge", "sw_version": __version__}
    if device.array is None:
        about |= {"name": device.site, "model": "Site"}
        state_topic = topics.state
        components = _components(device, SITE_ENTITIES, {"expire_after": expiry})
        components["problem"] |= {
            "json_attributes_topic": topics.state,
            "json_attributes_template": "{{ {'problems': value_json.problems} | tojson }}",
        }
        slower = {"state_topic": topics.forecast, "expire_after": expiry + 2 * int(FORECAST_PERIOD)}
        components |= _components(device, FORECAST_ENTITIES, slower)
    else:
        site = Device(device.prefix, device.site)
        about |= {"name": f"{device.site} {device.array}", "model": "Array", "via_device": site.id}
        state_topic = topics.array(device.array)
        components = _components(device, ARRAY_ENTITIES, {"expire_after": expiry})
    return {
        "device": about,
        "origin": {"name": "pvedge", "sw_version": __version__},
        "availability_topic": topics.status,
        "state_topic": state_topic,
        "components": components,
    }


def _components(device: Device, entities: tuple[Entity, ...], common: Plain) -> Plain:
    # `get` renders a missing field as None, which makes the entity unknown. An undefined name would
    # render as nothing, and Home Assistant would keep showing the last value.
    return {
        entity.key: {
            "name": entity.name,
            "unique_id": f"{device.id}_{entity.key}",
            "value_template": "{{ " + (entity.value or f"value_json.get('{entity.key}')") + " }}",
            **entity.options,
            **common,
        }
        for entity in entities
    }

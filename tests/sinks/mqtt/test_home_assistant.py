import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from pvedge.records.snapshot import Problem
from pvedge.sinks.mqtt import sink as module
from pvedge.sinks.mqtt.discovery import Device
from tests.servers import wait_for
from tests.sinks.snapshots import AWKWARD, Subscriber, retained, running, site_config, snapshot, strict_json

JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
SHED = Device("homeassistant", "barn", "shed").topic


@pytest.fixture(autouse=True)
def no_settling(monkeypatch):
    monkeypatch.setattr(module, "SETTLE_SECONDS", 0)


def config(broker, arrays=("roof",), name="barn", **settings):
    return site_config({"mqtt": {"host": "127.0.0.1", "port": broker.port, **settings}}, arrays, name)


def devices(broker):
    """What Home Assistant would find if it connected now, by device name."""
    found = [strict_json(text) for topic, text in retained(broker).items() if topic.endswith("/config")]
    return {device["device"]["name"]: device for device in found}


def run_once(broker, folder, *arguments, **settings):
    site = config(broker, *arguments, **settings)
    with Subscriber(broker) as subscriber, running(site, folder) as sink:
        sink.publish(snapshot())
        wait_for(lambda: "online" in subscriber.heard(f"pvedge/{site.site.name}/status"))


def shown(broker, tick):
    """The state of each entity, as its template renders what the broker carried."""
    with Subscriber(broker) as subscriber, running(config(broker, [AWKWARD])) as sink:
        wait_for(lambda: subscriber.heard("pvedge/barn/status"))
        sink.publish(tick)
        states = {}
        for device in devices(broker).values():
            assert subscriber.heard(device["availability_topic"])[-1] == "online"
            for key, entity in device["components"].items():
                message = subscriber.latest(entity.get("state_topic", device["state_topic"]))
                state = JINJA.from_string(entity["value_template"]).render(value_json=message)
                states[device["device"]["model"], key] = state
                if template := entity.get("json_attributes_template"):
                    message = subscriber.latest(entity["json_attributes_topic"])
                    states["attributes"] = strict_json(JINJA.from_string(template).render(value_json=message))
        return states


def test_every_template_renders_a_value(mosquitto):
    states = shown(mosquitto, snapshot(names=[AWKWARD], problems=(Problem("a", AWKWARD, "c"),)))
    assert states.pop("attributes") == {"problems": [{"subject": "a", "what": AWKWARD, "remedy": "c"}]}
    assert states.pop(("Array", "quality")) == "no_module_temperature+uncalibrated"
    assert all(float(state) > 0 for state in states.values())
    assert states["Site", "curtailed"] == states["Array", "curtailed"] == states["Site", "problem"] == "1"
    assert states["Site", "p_headroom"] == "1700"
    assert states["Site", "p_in_1_hour"] == "4640"
    assert states["Site", "energy_tomorrow"] == "36500"
    assert states["Array", "energy_available"] == "123456.789"


def test_a_missing_value_makes_its_entity_unknown(mosquitto):
    states = shown(mosquitto, snapshot(site={}, arrays={AWKWARD: {}}, forecasts=None, outlook=None))
    assert states.pop("attributes") == {"problems": []}
    assert states.pop(("Site", "problem")) == "0"
    assert set(states.values()) == {"None"}


def test_announcements_follow_the_rules_of_device_discovery(mosquitto):
    run_once(mosquitto, None, ["a b", "a-b", "屋根", "屋上"], discovery_prefix="ha")
    assert all(
        re.fullmatch(r"ha/device/[\w-]+/config|pvedge/barn/status", t, re.A) for t in retained(mosquitto)
    )
    found = devices(mosquitto)
    site = found.pop("barn")
    assert [array["device"]["via_device"] for array in found.values()] == site["device"]["identifiers"] * 4
    entities = [entity for device in (site, *found.values()) for entity in device["components"].values()]
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    assert set(site) == {"device", "origin", "components", "state_topic", "availability_topic"}
    for entity in entities:
        assert "object_id" not in entity
        assert entity["expire_after"] >= 30
    counter = site["components"]["energy_curtailed"]
    kind = counter["device_class"], counter["state_class"], counter["unit_of_measurement"]
    assert kind == ("energy", "total_increasing", "Wh")


def test_ids_never_change():
    assert Device("homeassistant", "barn").id == "pvedge_barn_e43a7ece"
    assert Device("homeassistant", "barn", "Süd 1").id == "pvedge_barn_s_d_1_3d326d01"


def test_a_birth_brings_the_announcement_and_then_the_state_again(mosquitto):
    site = Device("homeassistant", "barn").topic
    with Subscriber(mosquitto) as subscriber, running(config(mosquitto)) as sink:
        sink.publish(snapshot())
        wait_for(lambda: subscriber.heard("pvedge/barn/forecast"))
        subscriber.messages.clear()
        subscriber.client.publish("homeassistant/status", "online")
        wait_for(lambda: subscriber.heard("pvedge/barn/forecast"))
        order = [message.topic for message in subscriber.messages]
        assert order.index(site) < order.index("pvedge/barn/state")


def test_a_removed_array_goes_away_even_if_home_assistant_was_down(mosquitto, tmp_path):
    run_once(mosquitto, tmp_path, ["roof", "shed"])
    assert set(devices(mosquitto)) == {"barn", "barn roof", "barn shed"}
    run_once(mosquitto, tmp_path, ["roof"])
    assert set(devices(mosquitto)) == {"barn", "barn roof"}

    with Subscriber(mosquitto) as subscriber, running(config(mosquitto), tmp_path) as sink:
        sink.publish(snapshot())
        wait_for(lambda: "online" in subscriber.heard("pvedge/barn/status"))
        subscriber.client.publish("homeassistant/status", "online")
        wait_for(lambda: [bool(text) for text in subscriber.heard(SHED)] == [False, True, False])
    assert set(devices(mosquitto)) == {"barn", "barn roof"}
    assert "shed" not in (tmp_path / "home-assistant.json").read_text()


def test_a_renamed_site_and_switched_off_discovery_leave_nothing(mosquitto, tmp_path):
    run_once(mosquitto, tmp_path)
    run_once(mosquitto, tmp_path, name="farm")
    assert set(devices(mosquitto)) == {"farm", "farm roof"}
    run_once(mosquitto, tmp_path, name="farm", home_assistant=False)
    assert devices(mosquitto) == {}


@pytest.mark.parametrize("content", [b"", b"\0" * 99, b'{"version":1,"devices":[["a"', b"[]", None])
def test_a_damaged_ledger_does_not_stop_discovery(mosquitto, tmp_path, content):
    ledger = tmp_path / "home-assistant.json"
    ledger.mkdir() if content is None else ledger.write_bytes(content)
    run_once(mosquitto, tmp_path)
    assert set(devices(mosquitto)) == {"barn", "barn roof"}


def test_a_newer_ledger_is_left_alone(mosquitto, tmp_path):
    newer = '{"version": 2, "devices": {"form": "unknown"}}'
    (tmp_path / "home-assistant.json").write_text(newer)
    run_once(mosquitto, tmp_path)
    assert (tmp_path / "home-assistant.json").read_text() == newer

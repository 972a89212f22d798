"""Settings of MQTT and 1-Wire sources."""

from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Section
from pvedge.config.broker import Broker


class MqttChannel(Section, frozen=True, kw_only=True):
    """One value taken from a topic."""

    topic: Annotated[str, Meta(description="Topic that carries the value")]
    json: Annotated[str, Meta(description="Dotted path to it in a JSON payload")] | None = None
    max_age: Annotated[float, Meta(gt=0, description="Seconds for which a value counts")] | None = None


class MqttSource(Broker, frozen=True, kw_only=True, tag_field="type", tag="mqtt"):
    """Values that other devices publish."""

    channels: Annotated[dict[str, MqttChannel], Meta(description="Channels by name")] = {}
    ac_limit: Annotated[float, Meta(gt=0, description="AC limit that its arrays share, W")] | None = None


class OneWireSource(Section, frozen=True, kw_only=True, tag_field="type", tag="onewire"):
    """DS18B20 probes on the gateway's own 1-Wire bus."""

"""Settings of the outputs that show the present: MQTT and HTTP."""

from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Section
from pvedge.config.broker import Broker


class MqttOutput(Broker, frozen=True, kw_only=True):
    """Live results as JSON on a broker."""

    home_assistant: Annotated[bool, Meta(description="Announce entities to Home Assistant")] = True


class HttpOutput(Section, frozen=True, kw_only=True):
    """The status page and the read-only API."""

    listen: Annotated[str, Meta(description="Address and port to serve on")] = "127.0.0.1:8321"

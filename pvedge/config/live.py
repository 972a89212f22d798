"""Settings of the outputs that show the present: MQTT and HTTP."""

import re
from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Secret, Section
from pvedge.config.broker import Broker
from pvedge.errors import SettingError

_LISTEN = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<name>[A-Za-z0-9._-]+)):(?P<port>[0-9]{1,5})")


class MqttOutput(Broker, frozen=True, kw_only=True):
    """Live results as JSON on a broker."""

    home_assistant: Annotated[bool, Meta(description="Announce entities to Home Assistant")] = True
    discovery_prefix: Annotated[
        str, Meta(pattern=r"\A[\w-]+(/[\w-]+)*\Z", description="Home Assistant's discovery prefix")
    ] = "homeassistant"


class HttpOutput(Section, frozen=True, kw_only=True):
    """The status page and the read-only API."""

    listen: Annotated[
        str, Meta(description="Address and port to serve on; `0.0.0.0:8321` opens it to the network")
    ] = "127.0.0.1:8321"
    token: Annotated[Secret | None, Meta(description="If set, every route but `/healthz` asks for it")] = None
    price: (
        Annotated[float, Meta(ge=0, le=1e6, description="Price of an imported kWh, for the page and reports")]
        | None
    ) = None
    currency: Annotated[str, Meta(max_length=12, description="Of `price`, such as `EUR` or `kr`")] = ""

    def __post_init__(self) -> None:
        _split(self.listen)

    @property
    def address(self) -> tuple[str, int]:
        return _split(self.listen)


def _split(listen: str) -> tuple[str, int]:
    found = _LISTEN.fullmatch(listen)
    if not found or not 0 < int(found["port"]) < 65536:
        raise SettingError(
            ("listen",),
            f"'{listen[:60]}' is not an address with a port from 1 to 65535. "
            'Write "127.0.0.1:8321" for this machine alone, or "0.0.0.0:8321" for the network.',
        )
    return found["v6"] or found["name"], int(found["port"])

"""Settings of a Modbus source."""

from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Section


class ModbusSource(Section, frozen=True, kw_only=True, tag_field="type", tag="modbus"):
    """An inverter or sensor read over Modbus."""

    host: Annotated[str, Meta(description="Name or address of the device")]
    port: Annotated[int, Meta(ge=1, le=65535, description="TCP port")] = 502
    unit: Annotated[int, Meta(ge=0, le=255, description="Modbus unit id")] = 1
    profile: Annotated[str, Meta(description="Register map")] = "sunspec"
    ac_limit: Annotated[float, Meta(gt=0, description="AC limit that its arrays share, W")] | None = None

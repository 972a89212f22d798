"""How to reach an MQTT broker; shared by sources, the weather topic and the output."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Secret, Section


class Broker(Section, frozen=True, kw_only=True):
    host: Annotated[str, Meta(min_length=1, description="Name or address of the broker")] = "localhost"
    port: Annotated[int, Meta(ge=1, le=65535, description="Default: 1883, or 8883 with TLS")] | None = None
    username: Annotated[str, Meta(description="User name")] | None = None
    password: Annotated[Secret | None, Meta(description="Password")] = None
    tls: Annotated[bool, Meta(description="Encrypt, and verify the broker's certificate")] = False
    ca_file: Annotated[Path | None, Meta(description="Authority to trust in place of the system's")] = None

"""How to reach an MQTT broker; shared by sources, the weather topic and the output."""

import re
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Secret, Section
from pvedge.errors import SettingError


class Broker(Section, frozen=True, kw_only=True):
    host: Annotated[str, Meta(min_length=1, description="Name or address of the broker")] = "localhost"
    port: Annotated[int, Meta(ge=1, le=65535, description="Default: 1883, or 8883 with TLS")] | None = None
    username: Annotated[str, Meta(max_length=1024, description="User name")] | None = None
    password: Annotated[Secret | None, Meta(description="Password")] = None
    tls: Annotated[bool, Meta(description="Encrypt, and verify the broker's certificate and name")] = False
    ca_file: Annotated[Path | None, Meta(description="Authority to trust in place of the system's")] = None
    cert_file: Annotated[Path | None, Meta(description="Client certificate, if the broker wants one")] = None
    key_file: Annotated[Path | None, Meta(description="Its unencrypted key, if not in `cert_file`")] = None

    def __post_init__(self) -> None:
        # The value is not quoted back, because a URL may hold a password.
        if re.search(r"[\s/@\[\]]", self.host) or self.host.count(":") == 1:
            raise SettingError(
                ("host",), "takes a bare name or address. Put the rest under `port`, `username` and `tls`."
            )
        if self.password is not None and not self.username:
            raise SettingError(("username",), "is missing. Give it with `password`.")
        if self.key_file and not self.cert_file:
            raise SettingError(("cert_file",), "is missing. Give it with `key_file`.")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise SettingError(
                ("ca_file" if self.ca_file else "cert_file",), "has no effect without TLS. Add `tls: true`."
            )

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

"""Settings of the journal and of InfluxDB, which is delivered from it."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Secret, Section, web_address
from pvedge.errors import SettingError


class Storage(Section, frozen=True, kw_only=True):
    """How much the journal keeps."""

    keep_days: Annotated[
        float, Meta(gt=0, le=36_500, description="Days of ticks to keep; those not yet delivered stay longer")
    ] = 7.0
    max_megabytes: Annotated[
        float, Meta(ge=1, le=1e7, description="Cap on ticks and history together; history may take half")
    ] = 1000.0


class InfluxOutput(Section, frozen=True, kw_only=True):
    """InfluxDB 1, 2 or 3, or a server that takes their writes."""

    url: Annotated[str, Meta(description="Address of the server, such as http://localhost:8086")]
    database: Annotated[str, Meta(min_length=1, description="Database, for the version 1 API")] | None = None
    retention_policy: Annotated[str, Meta(description="Version 1 API; default: the database's")] | None = None
    username: Annotated[str, Meta(description="User name, for the version 1 API")] | None = None
    password: Annotated[Secret | None, Meta(description="That user's password")] = None
    org: Annotated[str, Meta(description="Organisation, which InfluxDB 2 needs with `bucket`")] | None = None
    bucket: Annotated[str, Meta(min_length=1, description="Bucket, for the version 2 API")] | None = None
    token: Annotated[Secret | None, Meta(description="API token")] = None
    ca_file: Annotated[Path | None, Meta(description="Authority to trust in place of the system's")] = None

    def __post_init__(self) -> None:
        _check_url(self.url)
        if self.database is None and self.bucket is None:
            raise SettingError(("database",), "is missing. Give it, or `org`, `bucket` and `token`.")
        if self.database is not None and self.bucket is not None:
            raise SettingError(("bucket",), "cannot go with `database`. Keep one of the two.")
        if self.retention_policy is not None and self.database is None:
            raise SettingError(("retention_policy",), "goes with `database`. Write the bucket as db/policy.")
        if self.password is not None and self.username is None:
            raise SettingError(("username",), "is missing. Give it with `password`.")
        if self.token is not None and self.username is not None:
            raise SettingError(("token",), "cannot go with `username`. Keep one of the two.")


def _check_url(url: str) -> None:
    if (parts := web_address(url)) is None:
        raise SettingError(("url",), "is not an address. Write one such as http://localhost:8086.")
    if parts.username is not None:
        raise SettingError(("url",), "holds a user name. Move it to `username` and `password`.")
    if parts.query or parts.fragment or parts.path.rstrip("/").endswith("/write"):
        raise SettingError(("url",), "should name the server alone. Leave out /write and what follows '?'.")

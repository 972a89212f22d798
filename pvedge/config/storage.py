"""Settings of the journal and of InfluxDB, which is delivered from it."""

from typing import Annotated

from msgspec import Meta

from pvedge.config.base import Secret, Section


class Storage(Section, frozen=True, kw_only=True):
    """How much the journal keeps."""


class InfluxOutput(Section, frozen=True, kw_only=True):
    """InfluxDB 1, 2 or 3, or a server that takes their writes."""

    url: Annotated[str, Meta(description="Address of the server")]
    database: Annotated[str, Meta(description="Database, for the version 1 API")] | None = None
    org: Annotated[str, Meta(description="Organisation, for the version 2 API")] | None = None
    bucket: Annotated[str, Meta(description="Bucket, for the version 2 API")] | None = None
    token: Annotated[Secret | None, Meta(description="Token, for the version 2 API")] = None

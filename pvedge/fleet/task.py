"""One site's share of a fleet's work, and the record by which a later run knows that it is done."""

import hashlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import msgspec

from pvedge._version import __version__
from pvedge.engine import EstimatorName
from pvedge.fleet.sites import Member
from pvedge.records.blocks import Plain
from pvedge.sinks.table import replacing
from pvedge.sources.files import ReadOptions
from pvedge.sources.files.formats.opening import files_under

RECORD_VERSION = 2

JobName = Literal["replay", "baseline", "ghi"]


@dataclass(frozen=True, kw_only=True)
class Job:
    """What is done for every site."""

    name: JobName
    out: Path
    options: ReadOptions
    estimator: EstimatorName = "learning"
    hindsight: bool = False
    forecasts: bool = True
    gzip: bool = False
    version: str = __version__


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    site: str
    error: str | None = None
    suspect: bool = False  #: its data do not fit its description, so it is in no sum
    figures: dict[str, str | float | None] = {}  #: the site's row of the summary table
    result: Plain = {}  #: what the single-site command prints with --json
    report: list[str] = []  #: what the reader understood
    files: dict[str, int] = {}  #: those written, with their sizes
    fingerprint: str = ""
    version: int = RECORD_VERSION

    @property
    def status(self) -> str:
        return "failed" if self.error else "suspect" if self.suspect else "done"


@dataclass(frozen=True, slots=True)
class Task:
    job: Job
    member: Member

    @property
    def folder(self) -> Path:
        """Where the site's files go. Whatever its name holds, this is one folder under `sites`."""
        name = "".join(
            sign if sign.isalnum() else quote(sign, " ", errors="replace") for sign in self.member.name
        )
        if name.startswith(".") or len(name.encode()) > 200:
            name = f"{name.lstrip('.')[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        return self.job.out / "sites" / name

    @property
    def record(self) -> Path:
        return self.folder / f"{self.job.name}.json"

    def table(self, name: str) -> Path:
        return self.folder / f"{name}.csv{'.gz' * self.job.gzip}"

    def inputs(self) -> list[Path]:
        member = self.member
        data = [file for path in member.data for file in (files_under(path) if path.is_dir() else [path])]
        return [*data, *filter(None, (member.site_file, member.weather))]

    def fingerprint(self) -> str:
        """Changes with the settings, the version of pvedge, and any input's size or time. Raises OSError."""
        files = [(path.name, (status := path.stat()).st_size, status.st_mtime_ns) for path in self.inputs()]
        settings = asdict(self.job) | {"out": None}
        facts = repr([settings, files, self.member.site_text, self.member.column])
        return hashlib.sha256(facts.encode(errors="replace")).hexdigest()

    def remember(self, outcome: Outcome) -> None:
        with replacing(self.record) as file:
            file.write(msgspec.json.format(msgspec.json.encode(outcome)) + b"\n")

    def recall(self) -> Outcome | None:
        """The outcome of an earlier run, if it still holds and its files are whole."""
        with suppress(OSError, ValueError):
            outcome = msgspec.json.decode(self.record.read_bytes(), type=Outcome)
            sizes = {name: (self.folder / name).stat().st_size for name in outcome.files}
            if (outcome.version, outcome.fingerprint, outcome.files) == (
                RECORD_VERSION,
                self.fingerprint(),
                sizes,
            ):
                return outcome
        return None

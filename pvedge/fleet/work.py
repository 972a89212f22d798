"""What a worker does for one site: the single-site command's own functions, with files named for it."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pvedge._version import __version__
from pvedge.batch.account import account_lines
from pvedge.config.loading import open_site
from pvedge.config.site import Config
from pvedge.errors import PvedgeError
from pvedge.fleet.summing import DAY_AHEAD, SHORT, Keeper
from pvedge.fleet.task import Outcome, Task
from pvedge.records.blocks import Plain
from pvedge.records.glossary import Cause, cause_text
from pvedge.sinks.table import Times, replacing, write_table
from pvedge.sources.files import Recording, read_samples
from pvedge.sources.files.report import iso

#: The summary table's columns for each job, after those that all share.
FIGURES = {
    "replay": ("rows_answered", "energy_available", "energy_curtailed", "problems"),
    "baseline": ("degradation", "degradation_low", "degradation_high", "problems"),
    "ghi": ("rows_answered", "planes", "tilt", "azimuth", "rated_power", "problems"),
}
COMMON_FIGURES = ("rows", "first", "last", "seconds")
#: These follow the column `error`.
ACCOUNT_FIGURES = ("energy_input", "energy_used", "warnings")
_BY_CAUSE = {f"curtailed_{name}": name for name in map(cause_text, Cause)}
_RANGE = ("energy_curtailed_low", "energy_curtailed_high")
LAST_FIGURES = {
    "replay": (*ACCOUNT_FIGURES, "energy_usable", *_BY_CAUSE, *_RANGE),
    "baseline": ACCOUNT_FIGURES,
    "ghi": ACCOUNT_FIGURES,
}

_TABLES = {"replay": ("results", "forecasts", "day-ahead"), "baseline": ("baseline",), "ghi": ("ghi",)}


@dataclass(frozen=True, slots=True)
class _Done:
    result: Plain
    figures: tuple[str | float | None, ...]
    suspect: bool = False


def run_task(task: Task) -> Outcome:
    """Never raises: a site's failure is an outcome like any other."""
    try:
        return _run(task)
    except PvedgeError as error:
        why = str(error)
    except OSError as error:
        why = f"{error.filename}: {error.strerror}." if error.filename else f"{error}."
    except Exception as error:
        why = f"pvedge failed on this site ({type(error).__name__}: {error}). Please report it."
    discard(task)
    return Outcome(site=task.member.name, error=why)


def discard(task: Task) -> None:
    """Remove what this job left for the site, so that no old table can pass for a new one."""
    with suppress(OSError, UnicodeError):
        inputs = {path.resolve() for path in task.inputs()}
        for path in [task.record, *_files(task), *task.folder.glob(".*.part")]:
            if path.resolve() not in inputs:
                path.unlink(missing_ok=True)


def _files(task: Task) -> list[Path]:
    names = [f"{table}.csv{packed}" for table in _TABLES[task.job.name] for packed in ("", ".gz")]
    return [task.folder / name for name in names + [SHORT, DAY_AHEAD] * (task.job.name == "replay")]


def _run(task: Task) -> Outcome:
    job, member, began = task.job, task.member, time.monotonic()
    if job.version != __version__:
        raise PvedgeError(
            f"A worker has pvedge {__version__}, not {job.version}. Install one version on all."
        )
    if not job.out.is_dir():
        raise PvedgeError(f"A worker cannot see {job.out}. Mount the same folders on every worker.")
    fingerprint = task.fingerprint()
    discard(task)
    task.folder.mkdir(parents=True, exist_ok=True)
    if (site := member.site_file) is None:
        with replacing(site := task.folder / "site.yaml") as file:
            file.write(member.site_text.encode(errors="replace"))
    options = job.options
    if member.column:
        options = replace(options, columns={**options.columns, "p_ac": member.column})
    with open_site(site) as config, read_samples(member.data, config, options) as recording:
        done = _JOBS[job.name](task, config, recording)
    common = recording.rows, iso(recording.first), iso(recording.last), round(time.monotonic() - began, 1)
    names = (*COMMON_FIGURES, *FIGURES[job.name], *LAST_FIGURES[job.name])
    outcome = Outcome(
        site=member.name,
        suspect=done.suspect,
        figures=dict(zip(names, (*common, *done.figures, *_last_figures(done.result)), strict=True)),
        result=done.result,
        report=[*recording.report, *account_lines(done.result)],
        files={path.name: path.stat().st_size for path in _files(task) if path.exists()},
        fingerprint=fingerprint,
    )
    task.remember(outcome)
    return outcome


def _last_figures(result: Plain) -> list[str | float | None]:
    figures = [result["account"]["input"], result["account"]["used"], " ".join(result["warnings"])]
    if (causes := result.get("curtailed_by_cause")) is not None:
        figures += [result["energy_usable"], *(causes.get(name, 0.0) for name in _BY_CAUSE.values())]
        figures += [result[name] for name in _RANGE]
    return figures


def _replay(task: Task, config: Config, recording: Recording) -> _Done:
    from pvedge.batch.replay import Tables, replay
    from pvedge.sources.weather import read_weather

    job, weather = task.job, task.member.weather
    tables = Tables(
        results=task.table("results"),
        forecasts=task.table("forecasts") if job.forecasts else None,
        day_ahead=task.table("day-ahead") if job.forecasts else None,
        inputs=task.inputs(),
    )
    with ExitStack() as stack:
        result = replay(
            config,
            recording,
            tables,
            estimator=job.estimator,
            hindsight=job.hindsight,
            weather=read_weather(weather, config) if weather else None,
            live=Keeper(task.folder, stack).keep if job.forecasts else None,
        )
    totals = (result[name] for name in FIGURES["replay"][:3])
    return _Done(result, (*totals, " ".join(result["problems"])), result["suspect"])


def _baseline(task: Task, config: Config, recording: Recording) -> _Done:
    from pvedge.batch.baseline import site_baseline
    from pvedge.batch.power import available_power

    found = site_baseline(config, powers := available_power(config, recording))
    found.write_series(task.table("baseline"), task.inputs())
    result = found.summary() | powers.account.summary()
    rate = result["degradation"] or {}
    return _Done(result, (*map(rate.get, ("rate", "low", "high")), result["too_little_data"]))


def _ghi(task: Task, config: Config, recording: Recording) -> _Done:
    from pvedge.batch.ghi import run_ghi
    from pvedge.batch.power import available_power

    found = run_ghi(config, powers := available_power(config, recording))
    write_table(
        task.table("ghi"), {"time": Times(found.result.time), **found.columns()}, inputs=task.inputs()
    )
    result = found.summary() | powers.account.summary()
    planes = [plane for array in result["arrays"].values() for plane in array["planes"]]
    largest: Plain = max(planes, key=lambda plane: plane["rated_power"], default={})
    total = sum(plane["rated_power"] for plane in planes) or None
    problems = " ".join(f"{problem.subject}: {problem.what}" for problem in found.problems)
    return _Done(
        result,
        (found.answered_rows, len(planes), largest.get("tilt"), largest.get("azimuth"), total, problems),
    )


_JOBS: dict[str, Callable[[Task, Config, Recording], _Done]] = {
    "replay": _replay,
    "baseline": _baseline,
    "ghi": _ghi,
}

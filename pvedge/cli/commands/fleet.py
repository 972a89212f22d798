"""`pvedge fleet`: replay, baseline or GHI for many sites."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.cli.reading import reading_options
from pvedge.cli.terminal import json_option, note, print_json, progress

if TYPE_CHECKING:
    from pvedge.engine import EstimatorName
    from pvedge.fleet.task import JobName, Outcome
    from pvedge.sources.files import ReadOptions

_PATH = click.Path(path_type=Path)


@click.command(short_help="Run replay, baseline or ghi over many sites.")
@click.argument("job", type=click.Choice(["replay", "baseline", "ghi"]))
@click.argument("sites", type=_PATH)
@click.option("--out", type=_PATH, required=True, metavar="FOLDER", help="Where all results go.")
@click.option("--workers", type=click.IntRange(1, 512), help="Local processes. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, which must see the files.")
@click.option("--again", is_flag=True, help="Also run the sites that an earlier run finished.")
@click.option(
    "--estimator", type=click.Choice(["learning", "datasheet"]), default="learning", help="For replay."
)
@click.option("--hindsight", is_flag=True, help="Replay each moment from later samples too.")
@click.option("--no-forecasts", is_flag=True, help="Replay without forecasting, which is quicker.")
@click.option("--gzip", is_flag=True, help="Compress each site's tables.")
@reading_options
@json_option
def command(
    job: "JobName",
    sites: Path,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    again: bool,
    estimator: "EstimatorName",
    hindsight: bool,
    no_forecasts: bool,
    gzip: bool,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Run a batch command for each of SITES, and write a summary table and the summed forecast.

    SITES is a folder of NAME/site.yaml, each with its data beside it, or a table with the columns name,
    latitude, longitude, rated_power and data. A site that fails does not stop the others, but makes the
    exit status 1. Run again, the command does only the sites that failed, changed or were not reached.

    \b
    Example:
      pvedge fleet replay meters.csv --out results
      pvedge fleet baseline sites/ --out results --scheduler tcp://127.0.0.1:8786
    """
    from pvedge.batch.account import TOLERANCE
    from pvedge.fleet.run import run_fleet
    from pvedge.fleet.runners import on_dask, on_processes
    from pvedge.fleet.sites import find_members
    from pvedge.fleet.task import Job
    from pvedge.hindsight import check_estimator

    if scheduler and workers:
        raise click.UsageError("--workers is for local processes. With --scheduler, start Dask workers.")
    if out.resolve() == sites.resolve():
        raise click.UsageError("--out would mix results with the sites' data. Name another folder.")
    for flag, given in (
        ("--estimator", estimator != "learning"),
        ("--hindsight", hindsight),
        ("--no-forecasts", no_forecasts),
    ):
        if given and job != "replay":
            note(f"Warning: {flag} has no effect on {job}. Leave it out.")
    if hindsight and job == "replay":
        check_estimator(estimator)
    members, remarks = find_members(sites, out, options)
    for remark in remarks:
        note(remark)
    work = Job(
        name=job,
        out=out.absolute(),
        options=options,
        estimator=estimator,
        hindsight=hindsight,
        forecasts=not no_forecasts,
        gzip=gzip,
    )
    runner = (
        partial(on_dask, address=scheduler)
        if scheduler
        else partial(on_processes, workers=workers or _cores())
    )
    with progress(f"{job} of {len(members):,} sites") as advance:

        def tell(outcome: "Outcome", finished: int) -> None:
            advance(finished / len(members))
            warning = outcome.figures.get("warnings")
            if outcome.status != "done" or warning or not sys.stderr.isatty():
                why = outcome.figures["problems"] if outcome.suspect else outcome.error
                state = f"{outcome.status}. {why or ''}".rstrip() + f" Warning: {warning}" * bool(warning)
                print(f"[{finished}/{len(members)}] {outcome.site}: {state}", file=sys.stderr, flush=True)

        result = run_fleet(work, members, runner, again=again, inputs=[sites], tell=tell)
    failed = {outcome.site: outcome.error for outcome in result.outcomes if outcome.error}
    suspect = {outcome.site: outcome.figures["problems"] for outcome in result.outcomes if outcome.suspect}
    done, tables = len(members) - len(failed) - len(suspect), list(map(str, result.tables))
    warned = {one.site: one.figures["warnings"] for one in result.outcomes if one.figures.get("warnings")}
    held, used = result.total("energy_input"), result.total("energy_used")
    note(f"The inputs hold {held / 1000:,.2f} kWh, of which {used / 1000:,.2f} kWh was used.")
    if held - used > TOLERANCE * held or warned:
        note(f"  Each site's {job}.json says why the rest was not. Sites with a warning: {len(warned):,}.")
    if as_json:
        print_json(
            {"done": done, "resumed": result.resumed, "failed": failed, "suspect": suspect, "tables": tables}
            | {"account": {"input": held, "used": used}, "warnings": warned}
        )
    else:
        earlier = f" ({result.resumed:,} by an earlier run)" * bool(result.resumed)
        doubted = f" Suspect, and in no sum: {len(suspect):,}." * bool(suspect)
        click.echo(f"Done: {done:,}{earlier}.{doubted} Failed: {len(failed):,}. See {', '.join(tables)}.")
    if failed:
        sys.exit(1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

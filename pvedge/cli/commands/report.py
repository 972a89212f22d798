"""`pvedge report`: what was lost, and what would pay."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.cli.outputs import check_outputs
from pvedge.cli.reading import read_data, reading_options
from pvedge.cli.terminal import json_option, note, print_json, progress, site_argument

if TYPE_CHECKING:
    from pvedge.records.blocks import Plain, Results, Samples
    from pvedge.report.study import Study
    from pvedge.sources.files import ReadOptions, Recording

_FILE = click.Path(path_type=Path)


def _finite(_: click.Context, __: click.Parameter, price: float | None) -> float | None:
    if price is not None and not (math.isfinite(price) and abs(price) <= 1e6):
        raise click.BadParameter("give the price of a kWh, such as 0.28.")
    return price


@click.command(short_help="Tell what was lost, when and why, and what would pay.")
@site_argument
@click.argument("data", nargs=-1, type=click.Path(path_type=Path, allow_dash=True))
@click.option(
    "--out", type=_FILE, metavar="HTML", help="Write the report as one page, which needs no network."
)
@click.option("--table", type=_FILE, metavar="CSV", help="Write the AC energy of each quarter hour.")
@click.option(
    "--what-if",
    "asked",
    multiple=True,
    metavar="CHANGE",
    help="battery=10kWh, load=2kW, switched=2kW, export=5kW or inverter=8kW; add such as ,cost=4000 for the "
    "payback. It may be repeated. Default: a few likely ones.",
)
@click.option("--price", type=float, callback=_finite, help="Of an imported kWh. Default: the site file's.")
@click.option("--feed-in", type=float, callback=_finite, help="What an exported kWh earns.")
@click.option("--currency", metavar="NAME", help="Of the prices, such as EUR. Default: the site file's.")
@reading_options
@json_option
def command(
    site: Path,
    data: tuple[Path, ...],
    options: "ReadOptions",
    out: Path | None,
    table: Path | None,
    asked: tuple[str, ...],
    price: float | None,
    feed_in: float | None,
    currency: str | None,
    as_json: bool,
) -> None:
    """Report with hindsight on DATA, or else on the journal. It needs no daemon, and changes no state.

    \b
    Example:
      pvedge report site.yaml 2025.csv --out report.html --what-if battery=10kWh,cost=4000 --price 0.28
    """
    from pvedge.config.live import HttpOutput
    from pvedge.config.loading import open_site
    from pvedge.journal.folder import state_folder
    from pvedge.kernels.background import compiling_in_background
    from pvedge.report.changes import change_from
    from pvedge.report.page import page_of
    from pvedge.report.quarters import HEADER
    from pvedge.report.study import Study
    from pvedge.report.text import summary_lines
    from pvedge.report.what_if import Prices
    from pvedge.sinks.table import open_table, replacing

    changes, inputs = [change_from(text) for text in asked], [site, *data]
    with ExitStack() as stack:
        config = stack.enter_context(open_site(site))
        if not data:
            folder = state_folder(config, site)
            inputs += [*folder.glob("*.db*"), *folder.glob("*.bin")]
        aside = check_outputs((out, table), inputs, as_json)
        stated = config.outputs.http or HttpOutput()
        prices = Prices(stated.price if price is None else price, feed_in, currency or stated.currency)
        recording = stack.enter_context(read_data(data, config, options)) if data else None
        quarters = stack.enter_context(open_table(table, HEADER, inputs=inputs)) if table else None
        study = Study(recording.config if recording else config, changes, prices, quarters)
        with compiling_in_background():
            summary = _of_files(study, recording) if recording else _of_journal(study, folder)
    if out:
        with replacing(out, inputs=inputs) as file:
            file.write(page_of(study, summary))
    if as_json:
        print_json(summary)
        return
    click.echo("\n".join(summary_lines(summary)), err=aside)
    told = recording.warnings if recording else ()
    for warning in summary["warnings"]:
        if warning not in told:
            note(f"Warning: {warning}")
    if not out:
        note("Add --out report.html for a page with charts.")


def _of_files(study: "Study", recording: "Recording") -> "Plain":
    from pvedge.batch.account import EnergyAccount
    from pvedge.batch.review import Review
    from pvedge.engine import Engine, worth_compiling
    from pvedge.hindsight import in_hindsight

    config, compiled = recording.config, worth_compiling(recording.rows * len(recording.config.arrays))
    engine = Engine(config, compile=compiled, forecasts=False)
    review, account, done = Review(engine.plants), EnergyAccount(recording), 0
    with progress("Replaying") as advance:

        def watch(samples: "Samples", results: "Results") -> None:
            nonlocal done
            review.add(samples, results)
            account.add_results(samples, results)
            advance((done := done + len(samples)) / recording.rows)

        summary = study.run(engine, in_hindsight(config, recording, compile=compiled, engine=engine), watch)
    balance = account.summary()
    problems = [
        f"{one.subject[0].upper()}{one.subject[1:]}: {one.what} {one.remedy}"
        for one in (*review.mismatches(), *review.frequent_faults())
    ]
    return summary | {"warnings": [*problems, *balance["warnings"], *summary["warnings"]]}


def _of_journal(study: "Study", folder: Path) -> "Plain":
    from pvedge.engine import Engine
    from pvedge.errors import InputError
    from pvedge.hindsight import in_hindsight
    from pvedge.journal.archive import open_archive
    from pvedge.journal.folder import DATABASE_FILES
    from pvedge.report.stored import StoredRecord

    config = study.config
    if not any((folder / name).exists() for name in DATABASE_FILES):
        raise InputError(f"There is no journal in {folder}. Name a file of data, or check `state_dir`.")
    engine = Engine(config, compile=True, forecasts=False)
    with open_archive(folder, config) as archive, progress("Replaying"):
        record = StoredRecord(archive, config)
        summary = study.run(engine, record.blocks(partial(in_hindsight, config, compile=True, engine=engine)))
    if days := len(record.dates_from_means):
        summary["warnings"].append(
            f"The journal has no ticks for all or part of {days} of these days. There the report rests on "
            "the stored 5-minute means, and a day with several causes has none named."
        )
    return summary

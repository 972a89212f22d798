"""`pvedge import`: a plant's past, from files, InfluxDB or Home Assistant, into the journal."""

import math
import time
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.cli.reading import read_data, reading_options, tell_account
from pvedge.cli.terminal import json_option, note, print_json, progress, site_argument

if TYPE_CHECKING:
    from pvedge.importing.training import Imported
    from pvedge.sources.files import ReadOptions

_TIME = click.DateTime(["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z"])


@click.command("import", short_help="Load history, so that the daemon starts already trained.")
@site_argument
@click.argument("data", nargs=-1, type=click.Path(path_type=Path, allow_dash=True))
@click.option("--influx", multiple=True, metavar="MEASUREMENT", help="Read this from InfluxDB, not DATA.")
@click.option(
    "--home-assistant",
    "from_assistant",
    is_flag=True,
    help="Read the history of the site file's Home Assistant sources. The default without DATA or --influx.",
)
@click.option("--url", metavar="URL", help="The InfluxDB server. Default: the site file's.")
@click.option("--database", metavar="NAME", help="Its database or bucket. Default: the site file's.")
@click.option("--from", "start", type=_TIME, metavar="DATE", help="The first day, in the site's zone.")
@click.option("--to", "end", type=_TIME, metavar="DATE", help="The first day to leave out.")
@click.option("--dry-run", is_flag=True, help="Say what is understood, and store nothing.")
@reading_options
@json_option
def command(
    site: Path,
    data: tuple[Path, ...],
    influx: tuple[str, ...],
    from_assistant: bool,
    url: str | None,
    database: str | None,
    start: datetime | None,
    end: datetime | None,
    dry_run: bool,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Add recorded readings to the journal's history, and train on them. The daemon may be running.

    What the journal holds already is kept, unless it could not show curtailment and the new data can. So
    importing the same data again only restores learning that was lost. An import cannot be undone: look at
    --dry-run first.

    \b
    Example:
      sudo pvedge import /etc/pvedge/site.yaml 2024.csv 2025.csv
      pvedge import site.yaml --home-assistant
      pvedge import site.yaml --influx W --database homeassistant --column p_ac=pv_power
    """
    from zoneinfo import ZoneInfo

    from pvedge.config.loading import open_site
    from pvedge.importing import home_assistant
    from pvedge.importing.influx import fetched, server_settings
    from pvedge.importing.training import import_recording
    from pvedge.journal.folder import state_folder
    from pvedge.kernels.background import compiling_in_background

    with open_site(site) as config, ExitStack() as stack:
        from_assistant |= not (data or influx) and bool(home_assistant.sources_of(config))
        if bool(data) + bool(influx) + from_assistant != 1 or ((url or database) and not influx):
            raise click.UsageError(
                "Give one of DATA, --home-assistant, or --influx MEASUREMENT with any --url and --database."
            )
        zone, now = ZoneInfo(config.site.timezone), time.time()
        first, last = (
            day.replace(tzinfo=day.tzinfo or zone).timestamp() if day else edge
            for day, edge in ((start, -math.inf), (end, now))
        )
        span = first, min(last, now)
        if span[0] >= span[1]:
            raise click.BadParameter("it must be in the past, and before --to.", param_hint="--from")
        files = []
        if influx:
            server = server_settings(config, url, database)
            with progress("Fetching") as advance:
                files = stack.enter_context(
                    fetched(server, influx, options.where, span, config.site.name, advance)
                )
        elif from_assistant:
            with progress("Fetching") as advance:
                files = stack.enter_context(home_assistant.fetched(config, span, advance))
        recording = stack.enter_context(read_data(files or data, config, options))
        if recording.last > now:
            note("  Rows dated in the future are left out. Check --dates, --timezone and this clock.")
        folder = state_folder(config, site)
        with compiling_in_background(), progress("Learning") as advance:
            done, account = import_recording(config, None if dry_run else folder, recording, span, advance)
    tell_account(summary := account.summary())
    if as_json:
        figures = asdict(done)
        summary["warnings"] += figures.pop("unseen")
        print_json(figures | {"state_dir": str(folder)} | summary)
    else:
        for warning in done.unseen:
            note(f"Warning: {warning}")
        click.echo("Nothing was stored." if dry_run else _outcome(done, folder))


def _outcome(done: "Imported", folder: Path) -> str:
    if not done.rows_answered and not done.slots_added:
        return "Nothing was stored: no row gave a power. `pvedge replay` shows why, under `quality`."
    if not (done.slots_added or done.days_changed or done.trained):
        return f"Nothing changed: the journal in {folder} holds all of this already."
    learned = " The daemon takes over what was learned, unless it has seen more itself." * done.trained
    if done.days_changed and not done.slots_added:
        return f"Completed {done.days_changed:,} of the daily totals in {folder}.{learned}"
    if not done.slots_added:
        return f"The history in {folder} holds all of this already, but the learned state did not.{learned}"
    return f"Added {done.slots_added:,} five-minute means from {done.rows:,} rows to {folder}.{learned}"

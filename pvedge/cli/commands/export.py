"""`pvedge export`: the journal as a table."""

from datetime import datetime
from pathlib import Path

import click

from pvedge.cli.terminal import note, site_argument


@click.command()
@site_argument
@click.option("--out", type=click.Path(path_type=Path), required=True, help="CSV file, .gz, or - to print.")
@click.option(
    "--what",
    type=click.Choice(["results", "site", "samples", "history", "days"]),
    default="results",
    show_default=True,
    help="Each tick's results, by array or for the site; its raw readings, as `replay` takes them; "
    "the 5-minute means; or the daily totals.",
)
@click.option("--from", "start", metavar="TIME", help="ISO 8601, in the site's zone unless it names one.")
@click.option("--to", "end", metavar="TIME", help="The first time to leave out.")
def command(site: Path, out: Path, what: str, start: str | None, end: str | None) -> None:
    """Write what the journal holds as CSV, even while the daemon runs.

    \b
    Examples:
      sudo pvedge export /etc/pvedge/site.yaml --what history --from 2026-01-01 --out 2026.csv.gz
      sudo pvedge export /etc/pvedge/site.yaml --what days --out days.csv
    """
    from pvedge.config.loading import load_site
    from pvedge.journal.folder import state_folder
    from pvedge.sinks.days import loss_in_words
    from pvedge.sinks.export import export, losses

    config = load_site(site)
    span = _seconds(start, "--from", config.site.timezone), _seconds(end, "--to", config.site.timezone)
    if span[0] is not None and span[1] is not None and span[0] >= span[1]:
        raise click.BadParameter("it must be later than --from.", param_hint="--to")
    rows = export(config, folder := state_folder(config, site), what, out, span, inputs=[site])
    note(f"Wrote {rows:,} rows." if rows else "The journal holds nothing for those times and arrays.")
    loss, warnings = losses(config, folder, span) if rows and what != "samples" else (None, [])
    if loss and what == "days":
        note(loss_in_words(loss))
    for warning in warnings:
        note(f"Warning: {warning}")


def _seconds(text: str | None, flag: str, zone: str) -> float | None:
    from zoneinfo import ZoneInfo

    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).timestamp()
    except (ValueError, OverflowError):
        hint = f"'{text}' is not a time. Write one such as 2026-06-01 or 2026-06-01T12:00."
        raise click.BadParameter(hint, param_hint=flag) from None

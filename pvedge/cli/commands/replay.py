"""`pvedge replay`: the engine over a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.cli.outputs import check_outputs
from pvedge.cli.plots.style import plot_option
from pvedge.cli.reading import read_data, reading, tell_account
from pvedge.cli.terminal import json_option, note, print_json, progress, site_argument

if TYPE_CHECKING:
    from pvedge.engine import EstimatorName
    from pvedge.records.blocks import Plain, Results
    from pvedge.sources.files import ReadOptions

_FILE = click.Path(path_type=Path)


@click.command(short_help="Reconstruct available power, and forecast, from recorded data.")
@site_argument
@reading
@click.option("--out", type=_FILE, metavar="CSV", help="Write the results, a row for each sample and array.")
@click.option(
    "--estimator",
    type=click.Choice(["learning", "datasheet"]),
    default="learning",
    show_default=True,
    help="`datasheet` is the filter as published, which learns nothing.",
)
@click.option("--hindsight", is_flag=True, help="Estimate each moment from later samples too.")
@click.option("--forecasts", type=_FILE, metavar="CSV", help="Write the forecasts for 1 minute to 2 hours.")
@click.option("--weather", type=_FILE, metavar="CSV", help="Take this table as the weather forecast.")
@click.option("--day-ahead", type=_FILE, metavar="CSV", help="Write each day as forecast the day before.")
@click.option(
    "--hour-ahead", type=_FILE, metavar="CSV", help="Write each hour's forecast from 105 minutes on."
)
@plot_option
@json_option
def command(
    site: Path,
    data: tuple[Path, ...],
    options: "ReadOptions",
    out: Path | None,
    estimator: "EstimatorName",
    hindsight: bool,
    forecasts: Path | None,
    weather: Path | None,
    day_ahead: Path | None,
    hour_ahead: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Run DATA through the daemon's engine, from a fresh start. No state is read or kept.

    \b
    Example:
      pvedge replay site.yaml june.csv --out results.csv --plot june.png
    """
    from pvedge.batch.replay import Tables, replay
    from pvedge.cli.plots.replay import Trace
    from pvedge.config.loading import open_site
    from pvedge.kernels.background import compiling_in_background
    from pvedge.sources.weather import read_weather

    inputs = [site, *data, *([weather] if weather else [])]
    aside = check_outputs((out, forecasts, day_ahead, hour_ahead, plot), inputs, as_json)
    tables = Tables(
        results=out, forecasts=forecasts, day_ahead=day_ahead, hour_ahead=hour_ahead, inputs=inputs
    )
    idle = []
    if weather and not (forecasts or day_ahead or hour_ahead):
        idle = ["--weather has no effect without --forecasts, --day-ahead or --hour-ahead. Leave it out."]
        note(f"Warning: {idle[0]}")
    trace = Trace()
    with open_site(site) as config, read_data(data, config, options) as recording:
        expected = read_weather(weather, config) if weather else None
        with compiling_in_background(), progress("Replaying") as advance:
            done = 0

            def count(results: "Results") -> None:
                nonlocal done
                done += len(results.time)
                advance(done / recording.rows / 2)

            def watch(results: "Results") -> None:
                count(results)
                if plot:
                    trace.add(results)

            summary = replay(
                config,
                recording,
                tables,
                estimator=estimator,
                hindsight=hindsight,
                weather=expected,
                live=count,
                watch=watch,
            )
    tell_account(summary)
    unseen = summary.pop("unseen")  # They are among the warnings too.
    if plot:
        trace.draw(plot, config.site, inputs)
    if as_json:
        print_json(summary | {"warnings": idle + summary["warnings"]})
        return
    for line in _lines(summary):
        click.echo(line, err=aside)
    for warning in unseen:
        note(f"Warning: {warning}")
    for problem in summary.get("problems", []):
        note(problem)


def _range(totals: "Plain") -> str:
    low, high = totals["energy_curtailed_low"] / 1000, totals["energy_curtailed_high"]
    if high is None:
        least = f"At least {low:,.2f} kWh was curtailed. " * (low >= 0.005)
        return f"  {least}Nothing in the data sets an upper bound on the loss."
    if low < 0.005:
        return f"  Up to {max(high / 1000, 0.01):,.2f} kWh may have been curtailed."
    return f"  The 95 % range of the curtailed energy is {low:,.2f} to {high / 1000:,.2f} kWh."


def _lines(summary: "Plain") -> Iterator[str]:
    yield f"{summary['rows']:,} samples, {summary['rows_answered']:,} with an estimate."
    for name, array in summary["arrays"].items() if summary["rows_answered"] else ():
        available, lost = array["energy_available"] / 1000, array["energy_curtailed"] / 1000
        share = f" ({lost / available:.1%})" if available else ""
        if array["doubt"] and lost < 0.005:
            yield f"{name}: {available:,.2f} kWh taken. What was curtailed could not be seen."
            yield _range(array)
            continue
        more = ", and perhaps more" * bool(array["doubt"])
        yield f"{name}: {available:,.2f} kWh available, {lost:,.2f} kWh of it curtailed{share}{more}."
        yield _range(array)
        if causes := [
            f"{why} {wh / 1000:,.2f}" for why, wh in array["curtailed_by_cause"].items() if wh >= 5
        ]:
            usable = array["energy_usable"] / 1000
            yield f"  By cause, in kWh: {', '.join(causes)}. A load could have used {usable:,.2f} kWh."

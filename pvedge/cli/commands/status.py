"""`pvedge status`: how the daemon is doing, in plain words."""

import time
from pathlib import Path
from typing import Any

import click

from pvedge.cli.terminal import json_option, print_json, site_argument

#: Seconds over which the loss is summed, and days in doubt are told of.
_WARNED_FOR = 30 * 86_400


@click.command()
@site_argument
@json_option
def command(site: Path, as_json: bool) -> None:
    """Say how far learning has got, what is wrong, and what to do about it.

    The exit status is 0 while the daemon is ticking, with or without problems, and 1 otherwise.

    \b
    Example:
      sudo pvedge status /etc/pvedge/site.yaml
    """
    from pvedge.config.loading import load_site
    from pvedge.daemon.status import status_by_file, status_of
    from pvedge.errors import InputError
    from pvedge.journal.folder import state_folder
    from pvedge.records.snapshot import iso_time
    from pvedge.sinks.export import losses

    try:
        config = load_site(site)
    except InputError:
        # The daemon may be running on the file as it was, which is just when people ask.
        if (status := status_by_file(site, time.time())) is None:
            raise
        status["loss"], status["warnings"] = None, []
    else:
        status = status_of(folder := state_folder(config, site), now := time.time())
        status["loss"], status["warnings"] = losses(config, folder, (now - _WARNED_FOR, now))
    if as_json:
        print_json(status | {"time": status["time"] and iso_time(status["time"])})
    else:
        click.echo("\n".join(_lines(status)))
    if not status["running"]:
        raise SystemExit(1)


def _lines(status: dict[str, Any]) -> list[str]:
    from pvedge.records.snapshot import is_unestimated
    from pvedge.sinks.days import loss_in_words

    lines = [f"pvedge is {'running' if status['running'] else 'not ticking'}."]
    if status["loss"]:
        lines += ["", loss_in_words(status["loss"])]
    if status["time"] is not None:
        lines += ["", f"Last tick, {_span(time.time() - status['time'])} ago:"]
        width = max(map(len, status["arrays"]), default=0)
        lines += [f"  {array:{width}}  {_reading(fields)}" for array, fields in status["arrays"].items()]
    for array, progress in status["progress"].items():
        if is_unestimated(status["arrays"].get(array, {})):
            progress.update(sees_curtailment=False, headroom_trusted=False)
        lines += ["", f"Learning of {array}:", *(f"  {line}" for line in _learning(progress))]
    gateway = status["gateway"]
    if gateway:
        megabytes = {key: gateway[key] / 1e6 for key in ("memory", "journal_size") if key in gateway}
        sizes = "".join(f", {key.replace('_size', '')} {value:.0f} MB" for key, value in megabytes.items())
        lines += ["", f"Up for {_span(gateway['uptime'])}{sizes}."]
        for key, words in (
            ("backlog", "Ticks waiting for InfluxDB"),
            ("dropped_points", "Points that never reached InfluxDB"),
            ("lost_ticks", "Ticks lost from the journal"),
            ("missed_ticks", "Ticks skipped since the start"),
            ("engine_failures", "Faults in the engine since the start"),
            ("repairs", "Damaged files repaired since the start"),
        ):
            if gateway.get(key):
                lines.append(f"{words}: {gateway[key]:.0f}.")
    for problem in status["problems"]:
        lines += ["", f"{problem['subject']}: {problem['what']}", f"  What to do: {problem['remedy']}"]
    for silent in status["excused"]:
        lines += ["", f"{silent['subject']}: {silent['what']} The sun is low, so it may be asleep."]
        lines.append(f"  If it stays so by day: {silent['remedy']}")
    if status["warnings"]:
        lines += ["", *status["warnings"]]
    if blind := [array for array, progress in status["progress"].items() if not progress["sees_curtailment"]]:
        return [*lines, "", f"pvedge cannot see curtailment of {', '.join(blind)}, so loss may go uncounted."]
    if status["problems"] or status["excused"]:
        return lines
    return [*lines, "", "Nothing else is wrong." if status["warnings"] else "Nothing is wrong."]


def _learning(progress: dict[str, Any]) -> list[str]:
    lines = [f"Known: {'; '.join(progress['known']) or 'nothing yet'}."]
    if progress["waiting_for"]:
        lines.append(f"Waiting for {progress['waiting_for']}.")
    return [
        *lines,
        f"Headroom {'can be trusted' if progress['headroom_trusted'] else 'cannot be trusted yet'}.",
    ]


def _reading(fields: dict[str, Any]) -> str:
    taken, available = fields.get("p_dc", fields.get("p_ac")), fields.get("p_available")
    parts = ["no reading" if taken is None else f"{taken:.0f} W taken"]
    if available is not None:
        parts.append(f"{available:.0f} W available")
    if "cause" in fields:
        parts.append(f"held back (cause: {fields['cause']})")
    if fields.get("p_headroom"):
        parts.append(f"{fields['p_headroom']:.0f} W of headroom")
    if fields.get("quality", "ok") != "ok":
        parts.append(fields["quality"].replace("_", " ").replace("+", ", "))
    return ", ".join(parts)


def _span(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"

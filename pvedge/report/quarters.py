"""The table of actual, possible and lost AC energy in each quarter hour."""

import numpy as np

from pvedge.records.blocks import SLOT
from pvedge.records.glossary import Cause, cause_text
from pvedge.records.sight import TOLD_FROM
from pvedge.report import minutes as m
from pvedge.sinks.table import Labels, TableWriter, Times

HEADER = (
    "time", "energy_actual", "energy_possible", "energy_lost", "energy_lost_low", "energy_lost_high",
    "cause", "coverage", "doubt", "energy_clipped",
)  # fmt: skip


def write_quarters(table: TableWriter, day: m.DayInMinutes) -> None:
    """A row for each of the day's quarter hours. One that had no reading has no energy."""
    sums = day.sums(SLOT).round(6)
    by_cause, covered, doubted = sums[:, m.ALL_LOST].copy(), sums[:, m.COVERED], sums[:, m.DOUBTED]
    clipped = sums[:, m.LOST[Cause.RATING]]
    by_cause[:, m.LOST[Cause.RATING] - m.ALL_LOST.start] = 0.0
    lost, in_doubt = by_cause.sum(axis=1), (doubted.sum(axis=1) > TOLD_FROM * covered) & (covered > 0)
    cause = np.where(lost > 0, by_cause.argmax(axis=1) + 1, (clipped > 0) * Cause.RATING)
    low = (lost - sums[:, m.BELOW]).clip(0)
    high = np.where(sums[:, m.UNBOUNDED] > 0, np.nan, lost + sums[:, m.ABOVE])
    lost[in_doubt & (cause == 0)] = np.nan
    read = np.where(covered > 0, 1.0, np.nan)
    table.write(
        Times(day.start + SLOT * np.arange(len(sums))),
        np.column_stack([sums[:, m.TAKEN], sums[:, m.TAKEN] + lost, lost, low, high]).round(3)
        * read[:, None],
        Labels(cause, ["", *map(cause_text, Cause)]),
        (100 * covered / SLOT).round(1),
        Labels(in_doubt * (doubted.argmax(axis=1) + 1), ["", *m.DOUBT_KINDS]),
        np.where(np.isnan(lost), np.nan, clipped.round(3)) * read,
    )

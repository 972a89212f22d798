"""A state directory with a few daily totals, and the HTTP sink on it."""

from contextlib import closing, contextmanager
from datetime import UTC, date, datetime

import numpy as np

from pvedge.journal.archive import open_archive
from pvedge.journal.database import Database
from pvedge.journal.days import DayRecord, DayStore, Stretch
from pvedge.journal.folder import DAYS_FILE
from pvedge.journal.history import open_history
from pvedge.records.blocks import HISTORY_SITE_FIELDS, History
from tests.sinks.snapshots import AWKWARD, serving, site_config

TODAY = date(2026, 6, 1)

#: Each array has Wh available, lost and usable, and the loss by cause. Days from history lack the last two.
DAYS = {
    date(2025, 12, 31): DayRecord({"roof": [Stretch(4000, 1000)]}),
    date(2026, 5, 20): DayRecord({"roof": [Stretch(25_000, 5000)]}),
    date(2026, 5, 31): DayRecord(
        {
            "roof": [Stretch(30_000, 9000, 8000, {"export": 9000})],
            AWKWARD: [Stretch(10_000, 3000, 0, {"rating": 3000})],
        },
        tests=4,
        kept=0.75,
    ),
    TODAY: DayRecord({"roof": [Stretch(5000, 2000, 1500, {"battery": 2000})]}, tests=0, kept=0.75),
}


def store_days(folder, days):
    with closing(Database(folder / DAYS_FILE)) as database:
        database.open()
        for day, record in days.items():
            DayStore(database).put(day, record)
        database.commit()


def store_imports(folder, imports, step=300):
    """For each day, an hour that imports so many Wh, and then an hour of export."""
    for day, energy in imports.items():
        time = (
            datetime(day.year, day.month, day.day, 1, tzinfo=UTC).timestamp() + 150 + np.arange(0, 9000, step)
        )
        site = np.full((len(time), len(HISTORY_SITE_FIELDS)), np.nan)
        site[:, 0] = np.where((time > time[0]) & (time <= time[0] + 3600), energy, -500)
        with open_history(folder, write=True) as history:
            history.add(["roof"], History(time, *np.full((5, len(time), 1), np.nan), site))


@contextmanager
def serving_days(folder, days=DAYS, **options):
    if days:
        store_days(folder, days)
    with (
        open_archive(folder, site_config({})) as archive,
        serving(archive=lambda: archive, **options) as pair,
    ):
        yield pair

"""A state directory with a few daily totals, and the HTTP sink on it."""

from contextlib import closing, contextmanager
from datetime import date

from pvedge.journal.archive import open_archive
from pvedge.journal.database import Database
from pvedge.journal.days import DayRecord, DayStore, Stretch
from pvedge.journal.folder import DAYS_FILE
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


@contextmanager
def serving_days(folder, days=DAYS, **options):
    if days:
        store_days(folder, days)
    with (
        open_archive(folder, site_config({})) as archive,
        serving(archive=lambda: archive, **options) as pair,
    ):
        yield pair

"""Replay the recorded house with a change made, minute by minute, and price what it gains."""

import calendar
import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pvedge.journal.days import LEAST_LOSS
from pvedge.records.blocks import Floats, Plain
from pvedge.records.glossary import Cause
from pvedge.records.losses import Loss
from pvedge.report import minutes as m
from pvedge.report.changes import Change, amount, change_from

#: A home battery returns 90 % of the AC energy that it takes, and is emptied in two hours: usual datasheets.
_ONE_WAY, _HOURS_TO_EMPTY = math.sqrt(0.9), 2.0
#: Share by which the replay is off when the loss is known. `python -m benchmarks.what_if` checks the ranges.
_MODEL_ERROR = 0.1
#: A day's import is known if the meter was read for this share of it, and so is that of a record.
_METERED = 0.8
#: Days of each calendar month that a record needs in order to speak for a year.
_DAYS_A_MONTH = 14
#: A gain under this share of another is left out of the money, or is no reason to show an option.
_SLIGHT = 0.02
_HOURS = m.MINUTE / 3600


@dataclass(frozen=True, kw_only=True)
class House:
    """What the whole record showed."""

    sums: Floats  #: [COLUMNS]
    peak: float  #: W of AC that the arrays could give
    loss: Loss
    in_doubt: bool  #: whether more may have been lost
    dates: list[dt.date]  #: on which energy was counted
    whole_days: int  #: those of them whose import is known
    rating: float | None  #: W of all inverters
    export_limit: float | None

    @property
    def import_known(self) -> bool:
        # A record may begin and end in the middle of a day.
        return self.whole_days >= max(_METERED * (len(self.dates) - 2), 1)

    @property
    def spans_a_year(self) -> bool:
        days = Counter(date.month for date in self.dates)
        return all(days[month] >= _DAYS_A_MONTH for month in range(1, 13))

    def yearly(self, by_month: Floats) -> float:
        """Each month weighs as in the calendar. In a shorter record, each day weighs the same."""
        if not self.spans_a_year:
            return float(365 * by_month.sum() / len(self.dates))
        days = Counter(date.month for date in self.dates)
        return float(sum(by_month[n - 1] / days[n] * calendar.monthrange(2001, n)[1] for n in days))


@dataclass(frozen=True, slots=True)
class Prices:
    """Of a kWh."""

    bought: float | None = None
    sold: float | None = None
    currency: str = ""


def is_metered(minutes: Floats) -> bool:
    return bool(minutes[:, m.METERED].mean() >= _METERED * m.MINUTE)


def likely_changes(house: House) -> list[Change]:
    """Two batteries and a water heater to suit the plant, and no limit where one cost something."""

    def usual(value: float) -> float:
        decade = 10.0 ** math.floor(math.log10(value))
        return decade * min((1, 2, 3, 5, 10), key=lambda step: abs(math.log(step * decade / value)))

    peak = max(house.peak, 10.0)
    battery, load, decade = usual(0.8 * peak), usual(0.3 * peak), 10.0 ** math.floor(math.log10(peak / 2))
    ample = amount(math.ceil(peak / decade) * decade, "W")
    heater = f"{amount(load, 'W')},daily={amount(3 * load, 'Wh')}"
    texts = [f"battery={amount(size, 'Wh')}" for size in (battery, 2 * battery)[: 1 + house.import_known]]
    texts += [f"load={heater}", f"switched={heater}"]
    for kind in ("export", "inverter"):
        if _liftable(kind, house.sums[None], house)[0] > _SLIGHT * house.sums[m.TAKEN]:
            texts.append(f"{kind}={ample}")
    return [change_from(text.replace(" ", "")) for text in texts]


def _liftable(kind: str, minutes: Floats, house: House) -> Floats:
    """Wh of loss whose cause the change lifts. The usable energy is within the inverter's rating already."""
    usable, full = minutes[:, m.USABLE], minutes[:, m.LOST[Cause.BATTERY]]
    if kind == "inverter":
        return minutes[:, m.LOST[Cause.RATING]]
    if kind == "export":
        on_grid = house.export_limit is not None or house.sums[m.METERED] > 0
        return np.minimum(usable, minutes[:, m.LOST[Cause.EXPORT]] + full) * on_grid
    return np.maximum(usable, full) if kind == "battery" else usable


def _chance(least: float, mean: Floats, deviation: Floats) -> Floats:
    """That a log-normal loss reaches `least`. The truth varies more than its estimate does."""
    mean = mean.clip(1e-9)
    variance = np.log1p((deviation / mean) ** 2) + 1e-12
    score = (np.log(mean / least) - variance / 2) / np.sqrt(variance)
    # The tanh form of the normal distribution function.
    chance: Floats = np.minimum(0.5 + 0.5 * np.tanh(0.8 * score + 0.036 * score**3), mean / least)
    return chance


class _Replay:
    """One change in one case: -1 with the loss at the low end of its range, 0 as estimated, 1 at the top."""

    def __init__(self, change: Change, house: House, case: int) -> None:
        self._change, self._house, self._case, self._stored = change, house, case, 0.0
        #: Wh by month: the gain, the import that is saved, and the further export.
        self.sums = np.zeros((12, 3))

    def add(self, month: int, minutes: Floats) -> None:
        change, house, loss = self._change, self._house, self._house.loss
        spare, most = _liftable(change.kind, minutes, house), change.size * _HOURS
        if self._case < 0:
            spare = spare * loss.low / max(loss.energy, LEAST_LOSS)
        elif self._case > 0:
            # A loss of unknown cause may be one that the change lifts, and a minute in doubt may hide any.
            all_lost, unknown = minutes[:, m.ALL_LOST].sum(axis=1), minutes[:, m.LOST[Cause.UNKNOWN]]
            spare = np.minimum(spare + unknown, np.maximum(spare, all_lost))
            spare = spare * (2 * loss.energy - loss.low) / max(loss.energy, LEAST_LOSS)
            spare += house.in_doubt * minutes[:, m.DOUBTED].max(axis=1) / 3600 * max(house.peak, change.size)
        imported, exported, saved, sold = minutes[:, m.IMPORTED], minutes[:, m.EXPORTED], 0.0, 0.0
        if change.kind == "battery":
            gain, sold = self._cycle(minutes, spare)
            saved = gain
        elif change.kind in ("load", "switched"):
            varies = change.kind == "load"
            taken = np.minimum(spare, most) if varies else most * _chance(most, spare, minutes[:, m.SPREAD])
            gain = min(float(taken.sum()), change.daily or math.inf)
        elif change.kind == "export":
            before = np.where(minutes[:, m.METERED] > 0, exported, (house.export_limit or 0.0) * _HOURS)
            gain = sold = float(np.minimum(spare, most - before).clip(0).sum())
        else:
            limit = math.inf if house.export_limit is None else house.export_limit * _HOURS
            if not house.sums[m.METERED]:  # The house's own use is not known, so only the limit is sure.
                exported = minutes[:, m.TAKEN] * (self._case <= 0)
            room = most - (house.rating * _HOURS if house.rating else minutes[:, m.TAKEN])
            more = np.minimum(np.minimum(spare, room), limit - exported + imported).clip(0)
            gain, saved = float(more.sum()), float(np.minimum(more, imported).sum())
            sold = gain - saved
        self.sums[month - 1] += gain, saved, sold

    def _cycle(self, minutes: Floats, spare: Floats) -> tuple[float, float]:
        """A battery's day: the import that it saves, and the change in export. It takes lost energy first."""
        size, house = self._change.size, self._house
        most = (self._change.power or size / _HOURS_TO_EMPTY) * _HOURS
        # Within a minute, the meter's noise and the controller's swings cancel.
        wanted = minutes[:, m.AVOIDABLE] - minutes[:, m.EXPORTED]
        exported = (minutes[:, m.EXPORTED] - minutes[:, m.IMPORTED]).clip(0)
        if self._case > 0 and not house.import_known:
            wanted = np.where(minutes[:, m.METERED] > 0, wanted, most)
        offered = np.minimum(spare + exported, most)
        flow = offered * _ONE_WAY - wanted.clip(0, most) / _ONE_WAY
        # A run of minutes that all charge, or all discharge, acts as one step.
        starts = np.flatnonzero(np.diff(flow > 0, prepend=flow[0] <= 0))
        from_export = (offered - spare).clip(0) * _ONE_WAY
        runs = np.add.reduceat(np.column_stack([flow, from_export]), starts).tolist()
        saved, forgone = float(np.minimum(offered * _ONE_WAY**2, wanted.clip(0, most)).sum()), 0.0
        for asked, export in runs:
            moved = min(max(asked, -self._stored), size - self._stored)
            self._stored += moved
            saved -= min(moved, 0.0) * _ONE_WAY
            forgone += export * moved / asked / _ONE_WAY if moved > 0 else 0.0
        return saved, -forgone


def outcomes(
    changes: list[Change], house: House, days: Iterable[tuple[dt.date, Floats]], prices: Prices
) -> list[Plain]:
    """`days` gives each date's minutes, in order."""
    replays = [[_Replay(change, house, case) for case in (-1, 0, 1)] for change in changes]
    for date, minutes in days:
        for cases in replays:
            for replay in cases:
                replay.add(date.month, minutes)
    return [
        _outcome(change, house, prices, *(replay.sums for replay in cases))
        for change, cases in zip(changes, replays, strict=True)
    ]


def _outcome(
    change: Change, house: House, prices: Prices, least: Floats, likely: Floats, most: Floats
) -> Plain:
    energy, saved, sold = likely.sum(axis=0).tolist()
    low = max(energy - math.hypot(energy - least[:, 0].sum(), _MODEL_ERROR * energy), 0.0)
    high: float | None = energy + math.hypot(most[:, 0].sum() - energy, _MODEL_ERROR * energy)
    if change.kind == "battery" and house.import_known:
        high = min(high or 0.0, float(house.sums[m.IMPORTED]))
    elif change.kind != "battery" and house.loss.high is not None:
        high = min(high or 0.0, house.loss.high)
    unknown = _why_unknown(change, house, energy, high or 0.0)
    if change.kind in ("battery", "export") and not house.sums[m.METERED] and unknown:
        high = None
    outcome: Plain = {"change": change.text, "energy": None if unknown else energy, "low": low, "high": high}
    outcome |= {"title": change.title, "cost": change.cost}
    outcome |= dict.fromkeys(("energy_a_year", "money", "money_a_year", "payback_years"))
    if unknown:
        return outcome | {"notes": [unknown]}
    if house.spans_a_year:
        outcome["energy_a_year"] = house.yearly(likely[:, 0])
    notes = list(_remarks(change, house, energy, sold))
    is_load = change.kind in ("load", "switched")
    rates = (
        (energy * is_load, change.price, "`price=` on this change, for the energy that the load replaces"),
        (saved, prices.bought, "`--price`"),
        (sold, prices.sold, "`--feed-in`"),
    )
    lacking = [name for part, rate, name in rates if rate is None and abs(part) > _SLIGHT * energy]
    if lacking and (change.cost is not None or prices.bought is not None or prices.sold is not None):
        notes.append(f"For its worth, give {' and '.join(lacking)}.")
    if not lacking and any(rate is not None for _, rate, _ in rates):
        money = likely @ np.array([rate or 0.0 for _, rate, _ in rates]) / 1000
        yearly = house.yearly(money)
        outcome |= {"money": float(money.sum()), "money_a_year": yearly if house.spans_a_year else None}
        if change.cost is not None and yearly > 0:
            outcome["payback_years"] = change.cost / yearly
        elif change.cost is not None:
            notes.append("It would never pay back.")
    return outcome | {"notes": notes}


def _why_unknown(change: Change, house: House, energy: float, high: float) -> str | None:
    metered = house.sums[m.METERED] > 0
    if change.kind == "battery" and not metered:
        return (
            "A battery saves only what is imported, which was not recorded. With `p_grid`, pvedge could tell."
        )
    if change.kind == "battery" and not house.import_known:
        return (
            f"The meter was read throughout on only {house.whole_days} of {len(house.dates)} days, so the "
            "import is not known. With `p_grid` by night as well as by day, pvedge could tell."
        )
    if change.kind == "export" and not metered and house.export_limit is None:
        return "The present limit is not known. With `p_grid` or `site.export_limit`, pvedge could tell."
    if energy < _SLIGHT * high and high > _SLIGHT * house.sums[m.TAKEN]:
        if house.in_doubt:
            return "More may have been lost than could be seen, so the gain is not known."
        if house.sums[m.LOST[Cause.UNKNOWN]] > _SLIGHT * house.sums[m.TAKEN]:
            return "The cause of the loss is not known, so neither is the gain."
    return None


def _remarks(change: Change, house: House, energy: float, sold: float) -> Iterator[str]:
    if change.kind == "battery":
        imported = house.sums[m.IMPORTED]
        yield f"That is import saved, of {imported / 1000:,.1f} kWh imported."
        if -sold > _SLIGHT * energy:
            yield f"It would also export {-sold / 1000:,.1f} kWh less."
    elif change.kind in ("load", "switched"):
        if energy >= LEAST_LOSS:
            yield "It needs a use for that energy" + ("." if change.daily else ", however much a day brings.")
    elif (
        present := house.rating if change.kind == "inverter" else house.export_limit
    ) and present >= change.size:
        yield f"That is no more than the present {amount(round(present), 'W')}."

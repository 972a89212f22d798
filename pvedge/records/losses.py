"""The curtailed energy of any span of time, with its 95 % range.

Each row's band says how far its loss may be off. Part of that error is the plant's model's, and lasts for as
long as the record, so it adds up in full. The rest is the weather's, and averages out over hours. Rows that
may be held although no loss is counted for them raise the top of the range.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvedge.records.blocks import Floats, Results, Samples
from pvedge.records.glossary import ARRAY, SITE, Quality
from pvedge.records.sight import MARKS, TOLD_FROM, marks

#: The share of a row's band that lasts, and the hours over which the rest does. These and the next two were
#: chosen by the errors of totals and of days, on some forty simulated plants and three measured ones.
_LASTING, _PASSES_IN = 0.25, 3.0
#: Shares by which the model is off however narrow the bands, as with a probe that is not typical: of the
#: available power during holds, and of the loss.
_MODEL_ERROR, _LOSS_ERROR = 0.02, 0.07
# The others are judged, not measured.
#: Odds of a hold are taken to be wrong by up to this factor, in the same direction throughout.
_ODDS_ERROR = 4.0
#: A day gives at most this share of the clear sky's energy, since the model of that is uncertain too.
_BRIGHTEST = 1.15
#: Share of the energy that a hold can cost and yet be too slight to show in the voltage.
_UNSEEN = 0.002
#: Seconds between rows beyond which nothing is said of the time between them.
_LONGEST_STEP = 3600.0

# What is summed. Energies are in Wh, squares in W²h and times in hours.
(
    _LOSS, _BELOW, _BELOW_SQUARED, _ABOVE, _ABOVE_SQUARED, _MODEL, _UNSURE, _SUSPECTED, _MISSING,
    _UNBOUNDED_TIME, _LIT_TIME,
) = range(_TERMS := 11)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Loss:
    """Wh, on the side of `p_available`."""

    energy: float
    low: float
    high: float | None  #: None if nothing bounds it


class LossRanges:
    """Give it blocks in their order. It only adds up, so it does not matter how they are cut.

    `span_of` names the span of each time, as `lambda time: time // 900 * 900` does for quarter hours. The
    interval between two rows belongs to the span of its middle. Without it only the whole is kept.
    """

    def __init__(self, arrays: int, span_of: Callable[[Floats], Floats] | None = None) -> None:
        self._span_of, self._spans = span_of, dict[float, Floats]()
        self._whole, self._rates = np.zeros((2, arrays, _TERMS))
        self._time, self._counter, self._most = np.nan, np.zeros(arrays), np.zeros(arrays)

    def add(self, samples: Samples, results: Results) -> None:
        """The results' counters must run on from those of the block before, or start from zero."""
        if not len(samples):
            return
        rates = np.concatenate([self._rates[None], _rates(samples, results)])
        step, counter = (
            np.diff(results.time, prepend=self._time),
            results.arrays[:, :, ARRAY["energy_curtailed"]],
        )
        loss = np.diff(counter, axis=0, prepend=[self._counter])
        step = np.where(step > 0, step, 0.0)
        joined = (step <= _LONGEST_STEP)[:, None] | (loss > 0)
        terms = (rates[1:] + rates[:-1]) * (joined * step[:, None] / 7200)[..., None]
        terms[..., _LOSS] = loss
        self._time, self._counter, self._rates = results.time[-1], counter[-1].copy(), rates[-1].copy()
        self._most = np.fmax(self._most, np.fmax.reduce(results.arrays[:, :, ARRAY["p_available_high"]]))
        self._whole += terms.sum(axis=0)
        if self._span_of:
            spans = self._span_of(results.time - joined.any(axis=1) * step / 2)
            starts = np.flatnonzero(np.append(True, spans[1:] != spans[:-1]))
            for span, sums in zip(spans[starts].tolist(), np.add.reduceat(terms, starts), strict=True):
                self._spans[span] = self._spans.get(span, 0.0) + sums

    def whole(self, array: int | None = None) -> Loss:
        """Of one array, or of all."""
        return self._loss(self._whole, array)

    def spans(self, array: int | None = None) -> dict[float, Loss]:
        """Those that had rows, in their order."""
        return {span: self._loss(sums, array) for span, sums in self._spans.items()}

    def _loss(self, sums: Floats, array: int | None) -> Loss:
        chosen = slice(None) if array is None else slice(array, array + 1)
        own, most = sums[chosen].T, self._most[chosen]
        # Arrays share their weather, so their errors add up in full.
        below, above = (
            np.sqrt(
                (_LASTING * own[linear]) ** 2
                + (1 - _LASTING**2) * np.minimum(_PASSES_IN * own[squared], own[linear] ** 2)
                + own[_MODEL] ** 2
            )
            for linear, squared in ((_BELOW, _BELOW_SQUARED), (_ABOVE, _ABOVE_SQUARED))
        )
        low = (own[_LOSS] - np.hypot(below, own[_UNSURE])).clip(0)
        # A little time with no clear sky, such as a first morning, is bounded by the array's highest power.
        high = own[_LOSS] + np.hypot(above, own[_SUSPECTED]) + own[_MISSING] + own[_UNBOUNDED_TIME] * most
        bounded = np.all(own[_UNBOUNDED_TIME] <= TOLD_FROM * own[_LIT_TIME])
        return Loss(float(own[_LOSS].sum()), float(low.sum()), float(high.sum()) if bounded else None)


def _rates(samples: Samples, results: Results) -> Floats:
    """[row, array, term]: what each row adds to the sums in an hour."""

    def column(name: str) -> Floats:
        return results.arrays[:, :, ARRAY[name]]

    available, loss, clear = column("p_available"), column("p_curtailed"), column("p_clear")
    power = np.where(np.isnan(column("p_dc")), column("p_ac"), column("p_dc")).clip(0)
    power = np.where(np.isnan(available), power, available - loss)
    dark = np.nan_to_num(column("quality")).astype(np.int64) & (Quality.NIGHT | Quality.SNOW).value > 0
    lit = np.isfinite(power) & ~dark & (results.site[:, [SITE["sun_elevation"]]] > 0)
    marked = marks(samples, results)
    unseen = lit & (marked[..., MARKS.index("blind")] | np.isnan(available))
    held, sure = loss > 0, np.nan_to_num(column("hold_probability"), nan=1.0)
    below, above = available - column("p_available_low"), column("p_available_high") - available

    rates = np.zeros((*loss.shape, _TERMS))
    rates[..., _BELOW], rates[..., _ABOVE] = held * below, held * above
    rates[..., _BELOW_SQUARED], rates[..., _ABOVE_SQUARED] = held * below**2, held * above**2
    rates[..., _MODEL] = held * (_MODEL_ERROR * available + _LOSS_ERROR * loss)
    rates[..., _UNSURE] = loss * (1 - sure) * _ODDS_ERROR / ((1 - sure) * _ODDS_ERROR + sure)
    rates[..., _SUSPECTED] = ~(held | unseen) * above * sure * _ODDS_ERROR / (sure * _ODDS_ERROR + 1 - sure)
    rates[..., _MISSING] = np.where(unseen, (_BRIGHTEST * clear - power).clip(0), ~held * _UNSEEN * power)
    rates[..., _UNBOUNDED_TIME], rates[..., _LIT_TIME] = unseen & np.isnan(clear), lit
    return np.nan_to_num(rates, copy=False)

"""The range of a loss, on results whose bands are known."""

import numpy as np
import pytest

from pvedge.records.blocks import Results, Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, SITE, SITE_FIELDS, Quality
from pvedge.records.losses import LossRanges

HELD = {"p_available": 3000, "p_available_low": 2000, "p_available_high": 4000, "hold_probability": 1}
FREE = {"p_available": 1000, "p_available_low": 990, "p_available_high": 1010, "hold_probability": 0}


def steady(hours, inputs=("v_dc", "p_dc"), **fields):
    """1 kW is taken throughout."""
    time = np.arange(0, hours * 3600 + 1, 300.0)
    fields = {
        "p_dc": 1000,
        "temp_cell": 40,
        "quality": 0,
        "p_curtailed": fields["p_available"] - 1000,
    } | fields
    fields = {"curtailed": fields["p_curtailed"] > 0} | fields
    fields["energy_curtailed"] = np.nan_to_num(fields["p_curtailed"]) * time / 3600
    arrays, site = np.full((len(time), 1, len(ARRAY_FIELDS)), np.nan), np.zeros((len(time), len(SITE_FIELDS)))
    for name, value in fields.items():
        arrays[:, 0, ARRAY[name]] = value
    site[:, SITE["sun_elevation"]] = 40
    return Samples.of(time, [dict.fromkeys(inputs, 1000.0)]), Results(time, arrays, site)


def whole(*given, **fields):
    (ranges := LossRanges(1)).add(*steady(*given, **fields))
    return ranges.whole()


def test_errors_average_out_over_days_only_in_part():
    short, month, year = (whole(hours, **HELD) for hours in (0.25, 240, 2400))
    half = np.hypot(250, 0.02 * 750 + 0.07 * 500)  # The whole band, and the error of the model.
    assert (short.low, short.energy, short.high) == pytest.approx((500 - half, 500, 500 + half))
    widths = [(one.high - one.low) / one.energy for one in (short, month, year)]
    assert widths[0] > 2 * widths[1]
    assert widths[2] > 0.85 * widths[1]


def test_spans_add_up_to_the_whole_however_the_blocks_are_cut():
    samples, results = steady(3, **HELD)
    ranges = LossRanges(1, lambda time: time // 900)
    for rows in np.s_[:0], np.s_[:1], np.s_[1:20], np.s_[20:]:
        ranges.add(samples[rows], Results(results.time[rows], results.arrays[rows], results.site[rows]))
    assert [loss.energy for loss in ranges.spans().values()] == pytest.approx([500] * 12)
    assert ranges.whole().high == pytest.approx(whole(3, **HELD).high)


def test_an_unproved_hold_raises_only_the_top():
    free = whole(2, **FREE)
    unproved = whole(
        2, **FREE | {"p_available_high": 3000, "hold_probability": 0.3, "quality": Quality.UNPROVED}
    )
    assert (free.energy, free.low, unproved.energy, unproved.low) == (0, 0, 0, 0)
    assert 0 < free.high < 20
    assert 0.3 * 4000 < unproved.high < 4000


@pytest.mark.parametrize(
    ("inputs", "fields"),
    [(["p_dc"], FREE), (["p_dc", "limited"], {"p_available": np.nan, "curtailed": 1})],
    ids=["power alone", "a hold of unknown size"],
)
def test_what_cannot_be_seen_is_bounded_by_the_clear_sky_or_by_nothing(inputs, fields):
    assert whole(2, inputs, **fields).high is None
    loss = whole(2, inputs, p_clear=3000, **fields)
    assert loss.low == 0
    assert 4000 <= loss.high < 5000

import numpy as np
import pandas as pd
import pytest

from pvedge.errors import InputError


def table(stamps, header="time"):
    return f"{header};p_ac\n" + "".join(f"{stamp};{number}\n" for number, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-06-30T11:40:00Z", "2024-06-30T17:10:00+05:30", "2024-06-30 07:40-0400", "20240630T114000Z"),
        *("2024-06-30 13:40", "2024/6/30 13:40:00", "2024-06-30 13:40:00 DST", "2024-06-30 13:40 CEST"),
        *("30.06.2024 13:40", "30.06.24, 13:40", "30/06/2024 13.40.00", "6/30/2024 1:40:00 PM"),
        *(
            "30-Jun-24 13:40",
            "Jun 30, 2024 1:40 p.m.",
            "Sun, 30 Jun 2024 11:40:00 GMT",
            "30. Juni 2024 13:40",
        ),
        *("2024年6月30日 13:40", "202406301340", "20240630134000", "45473.569444444"),
        *("1719747600", "1719747600000", "1719747600000000000", "1719747600,0"),
    ],
)
def test_spellings(read, stamp):
    assert read(table([stamp])).stamps == ["2024-06-30T11:40:00"]


def test_date_and_time_in_two_columns_and_both_ends_of_the_day(read):
    found = read("Date,Time,p_ac\n30.06.2024,12:05 AM,1\n30.06.2024,24:00,2\n", zone="UTC")
    assert found.stamps == ["2024-06-30T00:05:00", "2024-07-01T00:00:00"]


def test_the_zone_comes_from_the_flag_then_the_header_then_the_site(read):
    assert read(table(["2024-06-30 12:00"], "Time (UTC+1)")).stamps == ["2024-06-30T11:00:00"]
    assert read(table(["2024-06-30 12:00"], "Time (UTC+1)"), timezone="-03:30").stamps == [
        "2024-06-30T15:30:00"
    ]


def test_a_zone_in_the_title(read):
    assert read("Time zone: UTC\n" + table(["2024-06-30 12:00"])).stamps == ["2024-06-30T12:00:00"]


def test_the_end_of_an_interval_is_not_taken_for_an_offset(read):
    with pytest.raises(InputError, match="does not hold times"):
        read(table(["2024-06-30 09:00-09:30"]))


def test_day_and_month_are_asked_about_only_if_nothing_tells(read):
    early = table(["01/02/2024 12:00", "02/02/2024 12:00"])
    with pytest.raises(InputError, match=r"1 February 2024 or 2 January 2024.*--dates dmy or --dates mdy"):
        read(early)
    assert read(early, dates="mdy").stamps[0].startswith("2024-01-02")
    assert read(early, table(["13/02/2024 12:00"])).stamps[0].startswith("2024-02-01")
    assert read(early.replace("time", "time (mm/dd/yyyy)")).stamps[0].startswith("2024-01-02")
    assert read(table(["11/11/2024 12:00"])).stamps[0].startswith("2024-11-11")


def test_a_short_year_is_the_field_that_stays(read):
    assert read(table(["24/06/29 12:00", "24/06/30 12:00"])).stamps[0].startswith("2024-06-29")
    with pytest.raises(InputError, match="--dates dmy or --dates ymd"):
        read(table(["24/06/29 12:00"]))


def test_dates_that_contradict_the_order_are_refused(read):
    with pytest.raises(InputError, match="line 3: '6/13/2024' is no date when read day first"):
        read(table(["6/12/2024 12:00", "6/13/2024 12:00"]), dates="dmy")


@pytest.mark.parametrize("zone", ["Europe/Zurich", "America/Santiago", "Australia/Lord_Howe"])
@pytest.mark.parametrize("order", ["recorded", "newest first", "sorted as text"])
def test_a_year_of_local_stamps_comes_back_as_pandas_made_it(read, zone, order):
    true = pd.date_range("2024-03-01", "2024-11-01", freq="30min", tz="UTC")
    frame = pd.DataFrame({"time": true.tz_convert(zone).tz_localize(None), "p_ac": range(len(true))})
    frame = {"newest first": frame[::-1], "sorted as text": frame.sort_values("time", kind="stable")}.get(
        order, frame
    )
    found = read(frame.to_csv(index=False), zone=zone)
    np.testing.assert_array_equal(found.time, true.as_unit("s").asi8)
    assert found["p_ac"] == list(range(len(true)))


def test_a_repeated_hour_that_comes_once_is_reported(read):
    found = read(table(["2024-10-27 01:30", "2024-10-27 02:30", "2024-10-27 03:30"]))
    assert found.stamps[1] == "2024-10-27T00:30:00"
    assert "either pass" in found.report


def test_readings_in_the_skipped_hour_suggest_a_logger_without_summer_time(read):
    text = table(f"2024-03-31 {clock}" for clock in ("01:30", "02:00", "02:30", "03:00"))
    with pytest.raises(InputError, match=r"line 3.*--timezone=\+01:00"):
        read(text)
    assert read(text, timezone="+01:00")["p_ac"] == [0, 1, 2, 3]
    assert read(text, timezone="Europe/Zurich")["p_ac"] == [0, 3]


def test_a_summer_mark_in_a_zone_without_summer_time_is_refused(read):
    with pytest.raises(InputError, match=r"marked DST.*--timezone"):
        read(table(["2024-06-30 13:40 DST"]), zone="UTC")


def test_a_clock_that_was_not_set_is_set_aside(read):
    found = read(table(["1970-01-01 00:00", "2024-06-30 12:00"]))
    assert found["p_ac"] == [1]
    assert "no readable time: 1" in found.report


def test_two_columns_that_may_be_the_time_are_asked_about(read):
    text = "From,Until,p_ac\n2024-06-30 12:00,2024-06-30 12:15,1\n"
    with pytest.raises(InputError, match=r"'From', 'Until'.*--column time="):
        read(text)
    assert read(text, columns={"time": "until"}).stamps == ["2024-06-30T10:15:00"]

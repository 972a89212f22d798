"""The daily totals as the page and /days.csv give them, from a real store."""

import csv
from datetime import timedelta
from types import SimpleNamespace

import pytest

from pvedge.errors import SettingError
from pvedge.journal.days import DayRecord, Stretch
from pvedge.records.glossary import Cause
from pvedge.sinks.http import cache, past
from pvedge.sinks.http.wording import CAUSES
from tests.journal.filling import DAMAGE
from tests.sinks.snapshots import AWKWARD, NOON, get, site_config, snapshot
from tests.sinks.stored import TODAY, serving_days, store_days, store_imports


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with serving_days(tmp_path_factory.mktemp("days"), http={"price": 0.3, "currency": "EUR"}) as (
        sink,
        port,
    ):
        sink.publish(snapshot())
        yield port


def period(port, name):
    return get(port, f"/page/view?of={name}").json()["past"]["period"]


def rows(port, query=""):
    return list(csv.DictReader(get(port, f"/days.csv{query}").text.splitlines()))


def test_today_yesterday_this_month_and_this_year(port):
    sums = get(port, "/page/view").json()["past"]["glance"]
    assert [(one["name"], one["lost"], one["usable"]) for one in sums] == [
        ("2026-06-01", 2000, 1500),
        ("2026-05-31", 12_000, 8000),
        ("2026-06", 2000, 1500),
        ("2026", 19_000, 9500),
    ]


@pytest.mark.parametrize("step", [300, 900])
def test_a_loss_is_worth_only_the_import_that_it_could_replace_that_day(tmp_path, step):
    # Usable were 8,000 Wh yesterday, 1,500 Wh today, and nothing in winter.
    imports = {TODAY - timedelta(140): 20_000, TODAY - timedelta(1): 400, TODAY: 3000}
    store_imports(tmp_path, imports, step)
    with serving_days(tmp_path, http={"price": 0.3}) as (sink, port):
        sink.publish(snapshot())
        year = period(port, "2026")
        assert (year["imported"], year["replaceable"]) == pytest.approx((23_400, 1900))
        assert year["worth"] == pytest.approx(0.57)


def test_without_a_meter_no_worth_is_given(port):
    assert not {"imported", "worth"} & set(period(port, "2026"))


def test_the_causes_add_up_to_the_loss_and_what_was_not_recorded_is_said(port):
    may = period(port, "2026-05")
    causes = [(cause["cause"], cause["lost"]) for cause in may["causes"]]
    assert causes == [("export", 9000), ("rating", 3000), ("unrecorded", 5000)]
    assert (may["lost"], may["usable"], may["unsorted"]) == (17_000, 8000, 5000)
    assert (may["days"], may["days_passed"], may["tests"], may["kept"]) == (2, 31, 4, 0.75)
    assert [(bar["name"], bar["lost"]) for bar in may["bars"] if "lost" in bar] == [
        ("2026-05-20", 5000),
        ("2026-05-31", 12_000),
    ]
    assert may["arrays"] == [["roof", 14_000], [AWKWARD, 3000]]


def test_every_cause_has_its_words():
    assert list(CAUSES) == [cause.name.lower() for cause in Cause]


def test_a_day_with_no_record_has_no_loss_rather_than_none_lost(port):
    assert not {"lost", "usable", "worth"} & set(period(port, "2026-05-21"))
    from_history = period(port, "2026-05-20")
    assert (from_history["lost"], from_history["usable"]) == (5000, None)


@pytest.mark.parametrize("name", ["2026-02-30", "0001", "9999-12-31", "yesterday", "2026-6", "2027"])
def test_a_mistyped_or_future_period_shows_today_and_says_why(port, name):
    shown = get(port, f"/page/view?of={name}").json()["past"]
    assert shown["period"]["name"] == "2026-06-01"
    assert ("still to come" if name == "2027" else "names no day, month or year") in shown["notice"]


def test_the_day_turns_at_the_sites_midnight_and_a_night_is_not_a_missing_day(tmp_path):
    with serving_days(tmp_path) as (sink, port):
        sink.publish(snapshot(NOON + 10.5 * 3600))  # 00:30 in Zurich
        today, yesterday, *_ = get(port, "/page/view").json()["past"]["glance"]
        june = period(port, "2026-06")
    assert (today["name"], "lost" in today, yesterday["lost"]) == ("2026-06-02", False, 2000)
    assert (june["days"], june["days_passed"]) == (1, 1)


def test_the_table_has_a_row_for_each_day_and_array(port):
    table = rows(port)
    assert sum(float(row["energy_curtailed"]) for row in table) == 20_000
    from_history, south, other = rows(port, "?of=2026-05")
    assert (from_history["energy_usable"], from_history["curtailed_export"]) == ("", "")
    assert (south["curtailed_export"], south["curtailed_rating"], south["energy_taken"]) == (
        "9000",
        "0",
        "21000",
    )
    assert (other["array"], other["site_headroom_tests"], other["site_headroom_kept"]) == (
        AWKWARD,
        "4",
        "0.75",
    )
    assert get(port, "/days.csv?of=May").status == 400


def test_a_table_that_is_too_long_is_refused_not_cut(port, monkeypatch):
    monkeypatch.setattr(past, "MAX_CSV_ROWS", 3)
    assert len(rows(port, "?of=2026-05")) == 3
    refused = get(port, "/days.csv")
    assert (refused.status, "pvedge export --what days" in refused.text) == (400, True)


def test_a_damaged_store_leaves_the_present_on_the_page(tmp_path):
    record = DayRecord({"roof": [Stretch(1, 1)]})
    store_days(tmp_path, {TODAY - timedelta(age): record for age in range(1500)})
    DAMAGE["holed"](tmp_path / "days.db")
    with serving_days(tmp_path, {}) as (sink, port):
        sink.publish(snapshot())
        assert get(port, "/days.csv").status == 503
        view = get(port, "/page/view").json()
    assert (view["past"], view["site"]["p_headroom"]) == (None, 1700)


def test_only_a_slow_result_is_kept_and_only_for_a_while(monkeypatch):
    clock, results = [0.0], cache.SlowResults()
    monkeypatch.setattr(
        cache, "time", SimpleNamespace(monotonic=lambda: clock[0], thread_time=lambda: clock[0])
    )

    def taking(seconds):
        clock[0] += seconds
        return clock[0]

    assert [results.get("quick", lambda: taking(1 / 64)) for _ in range(2)] == [1 / 64, 2 / 64]
    first = results.get("slow", lambda: taking(1))
    taking(cache.KEPT_FOR - 1)
    assert results.get("slow", lambda: taking(1)) == first
    taking(2)
    assert results.get("slow", lambda: taking(1)) > first


@pytest.mark.parametrize("price", [-0.1, float("nan"), "cheap"])
def test_a_price_that_is_none_is_refused(price):
    with pytest.raises(SettingError, match=r"outputs\.http\.price"):
        site_config({"http": {"price": price}})

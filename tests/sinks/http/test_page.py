import re

import pytest
from playwright.sync_api import expect

from pvedge.journal.days import DayRecord, Stretch
from pvedge.records.snapshot import Problem
from tests.sinks.browser import chromium
from tests.sinks.snapshots import ARRAY, AWKWARD, LEARNED, LEARNING, NOON, serving, snapshot
from tests.sinks.stored import DAYS, TODAY, serving_days

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Open the page. A script error, a broken policy or a request to elsewhere fails the test."""
    faults, contexts = [], []

    def open_page(port, **options):
        origin = f"http://127.0.0.1:{port}/"
        contexts.append(browser.new_context(timezone_id="America/Denver", **options))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
        page.goto(origin)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def refresh(page):
    """What the browser does when the tab is looked at again. It spares the wait for the next poll."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def hour_of_ticks(sink, **changes):
    for step in range(31):
        sink.publish(snapshot(NOON + 120 * step, **changes))


def test_the_page_follows_the_daemon_from_start_to_silence(visit):
    with serving() as (sink, port):
        page = visit(port)
        expect(page.locator("#silence")).to_have_text("pvedge is starting.")

        hour_of_ticks(sink)
        refresh(page)
        expect(page.locator("#available")).to_have_text("5.00 kW")
        expect(page.locator("#silence")).to_be_hidden()
        expect(page.locator("#status")).to_have_text("All is well")
        expect(page.locator("#clock")).to_contain_text("15:00")  # in Zurich, not in the browser's zone
        expect(page.locator("#headline")).to_contain_text("Held back by 2.00 kW. The grid may take no more.")
        expect(page.locator("#kept")).to_have_text("95 %")
        expect(page.locator("#destinations li")).to_have_text(
            ["House 1.20 kW", "Battery 1.60 kW charging, 87 % full", "Grid 100 W exporting", "Unused 2.00 kW"]
        )
        expect(page.locator("#energy_tomorrow")).to_have_text("36.5 kWh")
        expect(page.locator("#arrays")).to_contain_text("Held back with no module probe")
        assert page.locator("#arrays .progress dd").inner_text().splitlines() == list(LEARNED.known)
        for curve in ("measured", "available", "unused", "clear", "forecast", "fan"):
            outline = page.locator(f"#today path.{curve}").first.get_attribute("d")
            assert re.fullmatch(r"M[\d.,]+(L[\d.,]+){10,}(h0|Z)", outline)
        dot = page.locator("#today .dot").bounding_box()
        page.mouse.move(dot["x"] - 10, dot["y"])
        expect(page.locator("#today .readout")).to_contain_text("Measured 3.00 kW")

        problem = Problem("source inverter", "It does not answer.", "Check the cable.")
        silent = {"roof": {"quality": "stale"}}
        sink.publish(snapshot(NOON + 3720, site={}, arrays=silent, forecasts=None, problems=(problem,)))
        expect(page.locator("#status")).to_have_text("1 problem")
        expect(page.locator("#available")).to_have_text("–")
        expect(page.locator("#problems")).to_contain_text("It does not answer.Check the cable.")
        expect(page.locator("#arrays .pill")).to_have_text("No reading")

        sink.publish(snapshot(NOON + 3840))
        refresh(page)
        expect(page.locator("#headroom")).to_have_text("1.70 kW")
    refresh(page)
    expect(page.locator("#status")).to_have_text("Not live")
    expect(page.locator("#headroom")).to_have_text("–")
    expect(page.locator("#silence")).to_contain_text("15:04")


def test_an_owner_steps_through_the_past_and_takes_it_away(visit, tmp_path):
    with serving_days(tmp_path, http={"price": 0.3, "currency": "EUR"}) as (sink, port):
        sink.publish(snapshot())
        page = visit(port, viewport={"width": 390, "height": 800})
        title, account = page.locator("#period-title"), page.locator("#account")
        expect(page.locator("#glance p")).to_have_text(["2.00 kWh", "12.0 kWh", "2.00 kWh", "19.0 kWh"])
        expect(page.locator("#lost-this-year")).to_contain_text("9.50 kWh usable, worth €2.85")
        expect(page.locator("#next")).not_to_have_attribute("href", re.compile("."))

        page.click("#previous")
        expect(title).to_have_text("Yesterday")
        expect(account.locator(".causes .line")).to_have_text(
            ["Export limit9.00 kWh", "Inverter at its rating3.00 kWh"]
        )
        expect(account).to_contain_text("A load could have used8.00 kWhThat was worth€2.40")
        expect(account).to_contain_text("Loads tested the headroom 4 times.")
        page.keyboard.press("ArrowLeft")
        expect(title).to_contain_text("30 May 2026")
        expect(account).to_have_text("Nothing was recorded.")

        page.click("#zoom-month")
        expect(account).to_contain_text("Recorded on 2 of 31 days.")
        page.locator("#bars a").first.click()
        expect(title).to_contain_text("20 May 2026")
        expect(account).to_contain_text("How much a load could have used was not recorded.")
        page.go_back()
        expect(title).to_have_text("May 2026")

        with page.expect_download() as saving:
            page.click("#download")
        assert saving.value.suggested_filename == "pvedge-days.csv"
        assert len(saving.value.path().read_text().splitlines()) == 6


def test_it_never_says_that_nothing_is_lost_while_it_cannot_see_curtailment(visit, tmp_path):
    with serving_days(tmp_path, DAYS | {TODAY: DayRecord({"roof": [Stretch(5000, 0)]})}) as (sink, port):
        free = {"p_available": 900.0, "p_curtailed": 0.0, "curtailed": 0.0, "p_headroom": 0.0}
        arrays = {"roof": free | {"p_dc": 900.0, "quality": "ok"}}
        sink.publish(snapshot(site=free | {"p_measured": 900.0}, arrays=arrays, progress={"roof": LEARNING}))
        page = visit(port)
        expect(page.locator("#status")).to_have_text("Cannot see curtailment")
        expect(page.locator("#headline")).to_contain_text("cannot tell when the plant is held back")
        expect(page.locator("#destinations .unused b")).to_have_text("–")
        expect(page.locator("#headroom-note")).to_have_text("not to be trusted yet")
        expect(page.locator("#lost-today p")).to_have_text("–")
        expect(page.locator("#lost-yesterday")).to_contain_text("more may have gone unseen")
        expect(page.locator("#arrays .progress dd")).to_have_text(
            ["its size, 7.0 kW", "an hour of unrestricted sun"]
        )

        arrays["roof"] |= {"hold_probability": 0.3, "quality": "unproved"}
        sink.publish(snapshot(site=free | {"p_measured": 900.0}, arrays=arrays))
        refresh(page)
        expect(page.locator("#status")).to_have_text("Perhaps held back")
        expect(page.locator("#headline")).to_contain_text("signs that the plant is held back")
        expect(page.locator("#destinations .unused b")).to_have_text("–")

        unsized = {"curtailed": 1.0, "cause": "command"}
        arrays = {"roof": unsized | {"p_dc": 900.0, "quality": "power_only"}}
        sink.publish(snapshot(site=unsized | {"p_measured": 900.0}, arrays=arrays))
        refresh(page)
        expect(page.locator("#headline b")).to_have_text("Held back.")
        expect(page.locator("#available-note")).to_have_text("cannot be estimated yet")
        expect(page.locator("#arrays .pill")).to_have_text("Held back")


@pytest.mark.parametrize(("scheme", "dark"), [("light", False), ("dark", True)])
def test_it_fits_a_small_phone_and_keeps_names_as_text(visit, tmp_path, scheme, dark):
    with serving_days(tmp_path, name="x" * 64, token="secret") as (sink, port):
        problems = (Problem(AWKWARD, "y" * 200, AWKWARD),)
        hour_of_ticks(sink, arrays={AWKWARD: ARRAY, "z" * 64: ARRAY}, problems=problems)
        login = {"username": "me", "password": "secret"}
        page = visit(
            port, viewport={"width": 320, "height": 640}, color_scheme=scheme, http_credentials=login
        )
        expect(page.locator("#arrays h2").first).to_have_text(AWKWARD)
        expect(page.locator("#problem-list p")).to_have_text(AWKWARD)
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        page.click("#lost-this-year")
        expect(page.locator(".by-array span").last).to_have_text(AWKWARD)
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        red = int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])
        assert (red < 128) == dark

import re

import pytest
from playwright.sync_api import expect

from pvedge.records.snapshot import Problem
from tests.sinks.browser import chromium
from tests.sinks.snapshots import ARRAY, AWKWARD, NOON, SITE, serving, snapshot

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
        counters = {"energy_available": 1e6 + 5000 * step / 30, "energy_curtailed": 2000 * step / 30}
        sink.publish(snapshot(NOON + 120 * step, site=SITE | counters, **changes))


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
        expect(page.locator("#lost")).to_have_text("2.00 kWh")
        expect(page.locator("#lost-note")).to_have_text("40 % of 5.00 kWh available")
        expect(page.locator("#energy_tomorrow")).to_have_text("36.5 kWh")
        expect(page.locator("#arrays")).to_contain_text("Held back with no module probe")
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


@pytest.mark.parametrize(("scheme", "dark"), [("light", False), ("dark", True)])
def test_it_fits_a_small_phone_and_keeps_names_as_text(visit, scheme, dark):
    with serving(name="x" * 64, token="secret") as (sink, port):
        problems = (Problem(AWKWARD, "y" * 200, AWKWARD),)
        hour_of_ticks(sink, arrays={AWKWARD: ARRAY, "z" * 64: ARRAY}, problems=problems)
        login = {"username": "me", "password": "secret"}
        page = visit(
            port, viewport={"width": 320, "height": 640}, color_scheme=scheme, http_credentials=login
        )
        expect(page.locator("#arrays h2").first).to_have_text(AWKWARD)
        expect(page.locator("#problem-list p")).to_have_text(AWKWARD)
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        red = int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])
        assert (red < 128) == dark

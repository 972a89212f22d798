import re
from datetime import timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from pvedge.journal.days import DayRecord, Settled, Stretch
from pvedge.records.snapshot import Problem
from tests.daemon.plant import MORNING, Bench, array, write_site
from tests.servers import free_port, listening, wait_for
from tests.sinks.browser import chromium
from tests.sinks.snapshots import ARRAY, AWKWARD, LEARNED, LEARNING, NOON, serving, snapshot
from tests.sinks.stored import DAYS, TODAY, serving_days, store_days, store_imports

expect.set_options(timeout=60_000)

BLIND = DayRecord({"roof": [Stretch(5000, 0, 0, seconds=3600, marks={"blind": 3600})]})
PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True}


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
    expect(page.locator("#silence code")).to_have_text(["pvedge status", "systemctl restart pvedge"])


def test_an_owner_steps_through_the_past_and_takes_it_away(visit, tmp_path):
    store_imports(tmp_path, {TODAY - timedelta(1): 400})
    with serving_days(tmp_path, http={"price": 0.3, "currency": "EUR"}) as (sink, port):
        sink.publish(snapshot())
        page = visit(port, viewport={"width": 390, "height": 800})
        title, account = page.locator("#period-title"), page.locator("#account")
        expect(page.locator("#glance p")).to_have_text(["2.00 kWh", "12.0 kWh", "2.00 kWh", "19.0 kWh"])
        expect(page.locator("#lost-this-year")).to_contain_text("9.50 kWh usable")
        expect(page.locator("#next")).not_to_have_attribute("href", re.compile("."))

        page.click("#previous")
        expect(title).to_have_text("Yesterday")
        expect(account.locator(".causes .line")).to_have_text(
            ["Export limit9.00 kWh", "Inverter at its rating3.00 kWh"]
        )
        expect(account).to_contain_text("A load could have used8.00 kWhImported from the grid400 Wh")
        expect(account).to_contain_text("could replace400 WhWhich would save€0.12")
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
    with serving_days(tmp_path, DAYS | {TODAY: BLIND}) as (sink, port):
        free = {"p_available": 900.0, "p_curtailed": 0.0, "curtailed": 0.0, "p_headroom": 0.0}
        arrays = {"roof": free | {"p_dc": 900.0, "quality": "ok"}}
        sink.publish(snapshot(site=free | {"p_measured": 900.0}, arrays=arrays, progress={"roof": LEARNING}))
        page = visit(port)
        expect(page.locator("#status")).to_have_text("Cannot see curtailment")
        expect(page.locator("#headline")).to_contain_text("cannot tell when the plant is held back")
        expect(page.locator("#destinations .unused b")).to_have_text("–")
        expect(page.locator("#headroom-note")).to_have_text("not to be trusted yet")
        expect(page.locator("#lost-today p")).to_have_text("–")
        expect(page.locator("#lost-yesterday")).not_to_contain_text("unseen")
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
        for tone in ("good", "held", "bad", "quiet"):
            assert contrast(page.locator("#status"), f"pill {tone}") >= 4.5


def contrast(node, classes):
    """As WCAG 2 defines it, of a node's text on its background once it has these classes."""
    colours = node.evaluate(
        """(node, classes) => {
            node.className = classes;
            const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
            return ["color", "backgroundColor"].map((key) => {
                pen.fillStyle = getComputedStyle(node)[key];
                pen.fillRect(0, 0, 1, 1);
                return [...pen.getImageData(0, 0, 1, 1).data].slice(0, 3);
            });
        }""",
        classes,
    )
    shares = np.array(colours) / 255
    linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    darker, lighter = sorted(linear @ [0.2126, 0.7152, 0.0722] + 0.05)
    return lighter / darker


def test_the_doubt_belongs_to_the_day_shown_and_a_trifle_is_no_loss(visit, tmp_path):
    trifle = DayRecord({"roof": [Stretch(5000, 0.7, 0.7)]}, tests=729, kept=0.9)
    with serving_days(tmp_path, {TODAY - timedelta(1): BLIND, TODAY: trifle}) as (sink, port):
        sink.publish(snapshot())
        page = visit(port)
        account = page.locator("#account")
        expect(page.locator("#glance p")).to_have_text(["0 Wh", "–", "0 Wh", "–"])
        expect(account).to_have_text(
            re.compile(r"^No loss was seen, of 5.00\skWh available.This is still live.*hindsight.$")
        )
        expect(page.locator("#lost-yesterday")).to_contain_text("could not be seen")
        expect(page.locator("#lost-this-year")).to_contain_text("1 day in doubt")
        page.click("#lost-yesterday")
        expect(account).to_contain_text("Curtailment could not be seen, so the loss is not known.")
        expect(account.locator("code")).to_have_text(["v_dc", "i_dc", "limited"])
        page.click("#zoom-month")
        expect(page.locator("#bars title")).to_contain_text(
            "took 5.00 kWh; still live. Curtailment could not be seen."
        )
        store_days(tmp_path, {TODAY: DayRecord({"roof": [Stretch(5000, 90, 0, {}, 3600, {"blind": 3000})]})})
        sink.publish(snapshot(NOON + 10))
        refresh(page)
        expect(page.locator("#lost-today")).to_have_text(
            "Lost todayat least 90 Whstill livemore may have gone unseen"
        )


def test_the_address_keeps_the_day_and_no_click_is_lost(visit, tmp_path):
    with serving_days(tmp_path) as (sink, port):
        sink.publish(snapshot())
        page = visit(port)
        title = page.locator("#period-title")
        expect(page.locator("#previous")).to_have_attribute("href", "#2026-05-31")
        page.locator("#previous").evaluate("(arrow) => { arrow.click(); arrow.click(); arrow.click(); }")
        expect(title).to_contain_text("29 May 2026")
        page.click("#status")
        assert page.url.endswith("#2026-05-29")
        for unit, shown in (
            ("month", "May 2026"),
            ("year", "2026"),
            ("month", "May 2026"),
            ("day", "29 May 2026"),
        ):
            page.click(f"#zoom-{unit}")
            expect(title).to_have_text(re.compile(rf"^(Fri,? )?{shown}"))

        for name, previous, following in (
            ("2026-01-01", "#2025-12-31", "#2026-01-02"),
            ("2025-12-31", None, "#2026-01-01"),
            ("2026-01", "#2025-12", "#2026-02"),
            ("2025", None, "#2026"),
            ("2026-02-30", "#2026-05-31", None),
        ):
            page.evaluate(
                f"new Promise((done) => {{ onhashchange = () => done(); location.hash = '{name}' }})"
            )
            assert [page.get_attribute(arrow, "href") for arrow in ("#previous", "#next")] == [
                previous,
                following,
            ]
        expect(page.locator("#misnamed")).to_contain_text("The address names no day, month or year")
        expect(title).to_have_text("Today")


def test_on_a_phone_a_tap_shows_the_chart_and_a_readout_that_stays(visit, tmp_path):
    with serving_days(tmp_path, name="Sonnenblumenhof") as (sink, port):
        hour_of_ticks(sink)
        page = visit(port, **PHONE)
        expect(page.locator("#period #energy_rest_of_today")).to_have_text("18.0 kWh")
        assert page.locator("#name").bounding_box()["height"] < 30
        page.tap("#lost-today")
        expect(page.locator("#today")).to_be_in_viewport(ratio=1)
        dot = page.locator("#today .dot").bounding_box()
        page.touchscreen.tap(dot["x"] - 5, dot["y"])
        assert page.locator("#today .readout").is_visible()
        page.tap("#period-title")
        expect(page.locator("#today .readout")).to_be_hidden()


def test_the_focus_stays_on_a_tile_whose_figures_renew(visit, tmp_path):
    with serving_days(tmp_path) as (sink, port):
        sink.publish(snapshot())
        page = visit(port)
        page.focus("#lost-yesterday")
        store_days(tmp_path, {TODAY: DayRecord({"roof": [Stretch(6000, 3000)]})})
        sink.publish(snapshot(NOON + 10))
        refresh(page)
        expect(page.locator("#lost-today p")).to_have_text("3.00 kWh")
        assert page.evaluate("document.activeElement.id") == "lost-yesterday"


def test_a_daemon_that_hangs_is_soon_not_called_live(visit):
    with serving() as (sink, port):
        sink.publish(snapshot())
        page = visit(port)
        expect(page.locator("#status")).to_have_text("All is well")
        page.clock.install()
        page.evaluate("void (window.fetch = () => new Promise(() => {}))")
        refresh(page)
        page.clock.run_for(3000)
        expect(page.locator("#status")).to_have_text("Not live")


def test_an_inverter_that_is_silent_at_night_is_named_and_its_battery_is_missed(visit, tmp_path):
    port, roof = free_port(), array()
    roof["inputs"]["p_battery"] = "inverter.p_battery"
    site = write_site(tmp_path, arrays=[roof], outputs={"http": {"listen": f"127.0.0.1:{port}"}})

    def look():
        wait_for(lambda: listening(port))
        page = visit(port)
        expect(page.locator("#status")).to_have_text("Silent, perhaps asleep")
        expect(page.locator("#excused")).to_contain_text("source inverter: It is silent.It may be asleep.")
        expect(page.locator("#destinations .battery")).to_have_text("Battery – no reading")

    Bench(site, MORNING + 15 * 3600).run(2, {2: look})


def test_settled_figures_lead_with_their_range(visit, tmp_path):
    def day(lost, low, high, **marks):
        sums = Stretch(5000 + lost, lost, lost, {"export": lost}, 3600, marks)
        return DayRecord(BLIND.arrays, settled={"roof": Settled(sums, low, high, 21, True, live=5000)})

    days = {
        TODAY - timedelta(2): day(0, 0, 4000, blind=3600),
        TODAY - timedelta(1): day(3000, 2500, 3600),
        TODAY: DAYS[TODAY],
    }
    with serving_days(tmp_path, days) as (sink, port):
        hour_of_ticks(sink)
        page = visit(port, **PHONE)
        expect(page.locator("#lost-today .certainty")).to_have_text(["still live"])
        expect(page.locator("#lost-yesterday p")).to_have_text("3.00 kWh")
        expect(page.locator("#lost-yesterday .certainty")).to_have_text(["2.50 to 3.60 kWh"])
        expect(page.locator("#lost-this-year .certainty")).to_have_text(
            ["4.50 to 9.60 kWh", "1 day still live"]
        )
        page.evaluate("location.hash = '#2026-05-30'")
        expect(page.locator("#account .doubt")).to_contain_text("so up to 4.00 kWh may have been lost")

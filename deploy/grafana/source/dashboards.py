"""The dashboards. After a change, write their JSON with `python -m deploy.grafana.source.dashboards`."""

import json
from pathlib import Path

from deploy.grafana.source.panels import (
    ARRAY,
    SITE,
    ZONE,
    Json,
    band,
    bars,
    dashboard,
    over_time,
    ranking,
    recent,
    row,
    select,
    stat,
    style,
    table,
    tag_variable,
    timeline,
    timeseries,
)

FOLDER = Path(__file__).parent.parent / "dashboards"

MEASURED, AVAILABLE, FORECAST, PLAIN = "green", "orange", "blue", "text"
DOTTED = {"lineStyle": {"fill": "dot", "dash": [0, 6]}, "lineWidth": 1}
FAN = {"mean": "Forecast", "q10": "10 %", "q90": "90 %", "q025": "2.5 %", "q975": "97.5 %"}

# The counters only rise, so their spread over a span is its energy.
ALL = 'spread("energy_available") AS "Available"'
USED = 'spread("energy_available") - spread("energy_curtailed") AS "Used"'
LOST = 'spread("energy_curtailed") AS "Lost"'
SHARE_LOST = '100 * spread("energy_curtailed") / spread("energy_available") AS "Share lost"'
USABLE = 'spread("energy_usable") AS "Usable"'
ENERGY = f"{ALL}, {USED}, {LOST}, {SHARE_LOST}, {USABLE}"

# Warm colours for the limits that a load can lift, and cold ones for those that it cannot.
CAUSES = {"export": "orange", "battery": "yellow", "command": "light-red", "unknown": "#808080"}
CAUSES |= {"rating": "blue", "current": "light-blue", "derating": "purple", "off": "dark-purple"}
ABOUT_CAUSES = (
    "A load can lift `export` and `battery`, and `command` if the set-point follows the house. "
    "It cannot lift `rating`, `current`, `derating` or `off`."
)

SITES = tag_variable("site", "pv_site")
ARRAYS = tag_variable("array", "pv_array", SITE, several=True)


def latest(
    measurement: str, fields: dict[str, str], where: str = SITE, by: str = "", minutes: int = 5
) -> str:
    query = f'SELECT {select("last", fields)} FROM "{measurement}" WHERE {where} AND {recent(minutes)}'
    return f'{query} GROUP BY "{by}"' if by else query


def total(columns: str, measurement: str = "pv_site", where: str = SITE, by: str = "") -> str:
    query = f'SELECT {columns} FROM "{measurement}" WHERE {where} AND $timeFilter'
    return f'{query} GROUP BY "{by}"' if by else query


def fan_styles(prefix: str = "", **custom: object) -> list[Json]:
    return [
        style(f"{prefix}Forecast", FORECAST, **custom),
        *band(f"{prefix}90 %", f"{prefix}10 %", FORECAST, 22, **custom),
        *band(f"{prefix}97.5 %", f"{prefix}2.5 %", FORECAST, 12, **custom),
    ]


def per_array(title: str, measurement: str, field: str, unit: str, about: str = "", width: int = 12) -> Json:
    query = over_time(measurement, {field: field}, ARRAY, "array")
    return timeseries(title, [query], unit, alias="$tag_array", width=width, about=about)


def live() -> Json:
    def now(title: str, field: str, color: str, unit: str = "watt", about: str = "") -> Json:
        minutes = 11 if field.startswith("energy") else 5  # The outlook is renewed every five.
        return stat(title, latest("pv_site", {field: title}, minutes=minutes), unit, color, about=about)

    power = {"p_measured": "Measured", "p_available": "Available", "p_clear": "Clear sky"}
    power |= {"p_available_low": "Available, low", "p_available_high": "Available, high"}
    # With one selector, a query keeps the time of its point: here, each horizon's latest issue.
    others = ", ".join(f'"{field}"' for field in FAN if field != "mean")
    newest = (
        f'SELECT last("mean") AS "mean", {others} FROM "pv_forecast" WHERE {SITE} '
        'AND "horizon" =~ /^[0-9]+$/ AND time > now() AND time <= now() + 3h GROUP BY "horizon"'
    )
    titled = ", ".join(f'"{field}" AS "{title}"' for field, title in FAN.items())
    short = f"SELECT {titled} FROM ({newest}) WHERE time > now() AND time <= now() + 3h"
    # Those points come in the order of their tags.
    in_time_order = {"transformations": [{"id": "sortBy", "options": {"sort": [{"field": "Time"}]}}]}
    later = {field: f"Later: {title}" for field, title in FAN.items()}
    outlook = over_time("pv_forecast", later, f"{SITE} AND \"horizon\" = 'outlook' AND time > now() + 105m")
    styles = [
        style("Measured", MEASURED, fillOpacity=20),
        style("Available", AVAILABLE, fillBelowTo="Measured", fillOpacity=35),
        style("Clear sky", PLAIN, **DOTTED),
        *band("Available, high", "Available, low", AVAILABLE, 12),
        *fan_styles(),
        *fan_styles("Later: ", lineInterpolation="stepAfter"),
    ]
    states = {
        "p_dc": "DC",
        "p_ac": "AC",
        "p_available": "Available",
        "p_headroom": "Headroom",
        "quality": "Quality",
    }
    causes = over_time("pv_array", {"cause": "Cause"}, ARRAY, "array", "last")
    flows = {"p_house": "House", "p_grid": "Grid", "p_battery": "Battery", "soc": "Charge"}
    lost_today = stat("Lost today", total(LOST), "watth", AVAILABLE)
    panels = [
        now("Available", "p_available", PLAIN),
        now("Measured", "p_measured", MEASURED),
        now("Headroom", "p_headroom", PLAIN, about="Extra AC power that a load can count on now."),
        lost_today | {"timeFrom": "now/d", "hideTimeOverride": True},
        now("Rest of today", "energy_rest_of_today", FORECAST, "watth"),
        now("Tomorrow", "energy_tomorrow", FORECAST, "watth"),
        timeseries(
            "Power",
            [over_time("pv_site", power, SITE), short, outlook],
            "watt",
            styles,
            width=24,
            height=13,
            about="Lost power is shaded above the measured. The fan holds 80 and 95 % of outcomes.",
        )
        | in_time_order,
        timeline("Why power is held back", causes, "$tag_array", CAUSES, ABOUT_CAUSES),
        timeseries(
            "House, grid and battery",
            [over_time("pv_site", flows, SITE)],
            "watt",
            [style("Charge", PLAIN, "percent", axisPlacement="right", **DOTTED)],
            width=24,
            about="The grid and the battery are positive while they supply the house.",
        ),
        table("Arrays now", latest("pv_array", states, ARRAY, "array"), "watt", height=6),
        per_array("Available power", "pv_array", "p_available", "watt"),
        per_array("Lost power", "pv_array", "p_curtailed", "watt"),
        per_array("String voltage", "pv_array", "v_dc", "volt"),
        per_array("Cell temperature", "pv_array", "temp_cell", "celsius"),
    ]
    return dashboard("live", "Live", ("now-10h", "now+6h"), "30s", [SITES, ARRAYS], panels)


def settled() -> list[Json]:
    """From the daily totals, which are in hindsight but for the latest."""

    def figure(title: str, column: str, unit: str, color: str, about: str) -> Json:
        return stat(title, total(f'{column} AS "{title}"', "pv_day", ARRAY), unit, color, about=about)

    def unless(unknown: str, column: str) -> str:
        """InfluxQL cannot give null on a condition, so -1 stands for it."""
        return f"({column} + 1) * (1 - {unknown}) - 1"

    lost, live = 'sum("energy_curtailed")', 'sum("energy_live")'
    unseen = f'max("doubted") * (1 - ceil(floor({lost}) / ({lost} + 1)))'
    high = unless('max("unbounded")', 'sum("energy_curtailed_high")')
    ends = "end of the 95 % range. A day that is still live counts as it stands."
    figures = [
        figure("Lost in all", unless(unseen, lost), "watth", AVAILABLE, "Settled as far as it is."),
        figure("At least", 'sum("energy_curtailed_low")', "watth", PLAIN, f"The lower {ends}"),
        figure("At most", high, "watth", PLAIN, f"The upper {ends}"),
        figure("Of it still live", live, "watth", PLAIN, "The loss of days that are not settled yet."),
        figure("Days in doubt", 'sum("doubted")', "short", PLAIN, "Each array's days count apart."),
        figure("Taken", 'sum("energy_taken")', "watth", MEASURED, "What the arrays gave."),
    ]
    for panel in figures:
        unknown = {"type": "value", "options": {"-1": {"text": "not known", "index": 0}}}
        panel["fieldConfig"]["defaults"]["mappings"] = [unknown]
    columns = f'sum("energy_taken") AS "Used", {lost} - {live} AS "Lost", {live} AS "Lost, still live"'
    daily = total(columns, "pv_day", ARRAY) + f" GROUP BY time(1d) fill(null) tz('{ZONE}')"
    colors = {"Used": MEASURED, "Lost": AVAILABLE, "Lost, still live": "yellow"}
    return [
        *figures,
        bars("Days", daily, "YYYY-MM-DD", colors),
        bars("Months", daily, "YYYY-MM", colors) | {"timeFrom": "now-11M/M"},
    ]


def energy() -> Json:
    daily = total(f"{USED}, {LOST}") + f" GROUP BY time(1d) fill(null) tz('{ZONE}')"
    colors = {"Used": MEASURED, "Lost": AVAILABLE}
    rise = 'non_negative_difference(last("energy_curtailed")) AS "Lost", mode("cause") AS "Cause"'
    # The end of a hold is counted by the next reading, which has no cause of its own.
    losses = total(rise, "pv_array", ARRAY) + ' GROUP BY time(5m), "array" fill(previous)'
    about = f"The loss of each five minutes goes to their most frequent cause. {ABOUT_CAUSES}"
    panels = [
        *settled(),
        row("As counted live"),
        stat("Available", total(ALL), "watth", PLAIN, width=5),
        stat("Used", total(USED), "watth", MEASURED, width=5),
        stat("Lost", total(LOST), "watth", AVAILABLE, width=5),
        stat("Share lost", total(SHARE_LOST), "percent", AVAILABLE),
        stat(
            "Usable", total(USABLE), "watth", AVAILABLE, width=5, about="Lost, but a load could have used it."
        ),
        bars("By day", daily, "YYYY-MM-DD", colors),
        bars("By month", daily, "YYYY-MM", colors) | {"timeFrom": "now-11M/M"},
        ranking("Lost, by cause", losses, "Cause", "Lost", AVAILABLE, about),
        table(
            "By array",
            total(ENERGY, "pv_array", ARRAY, "array"),
            "watth",
            [style("Share lost", unit="percent")],
        ),
    ]
    return dashboard("energy", "Energy", ("now-30d/d", "now/d"), "", [SITES, ARRAYS], panels)


def forecast() -> Json:
    def against_outcome(title: str, horizon: str) -> Json:
        outcome = over_time("pv_site", {"p_available": "Available"}, SITE)
        queries = [over_time("pv_forecast", FAN, f"{SITE} AND {horizon}"), outcome]
        styles = [style("Available", AVAILABLE), *fan_styles()]
        return timeseries(title, queries, "watt", styles, width=24, height=9)

    def score(title: str, field: str, unit: str, about: str) -> Json:
        query = over_time("pv_score", {field: field}, SITE, "horizon")
        return timeseries(title, [query], unit, alias="$tag_horizon s", width=8, about=about)

    shares = {"skill": "Skill", "coverage80": "Within 80 %", "coverage95": "Within 95 %"}
    scores = {"mae": "Mean error", "rmse": "RMSE", "bias": "Bias", **shares, "count": "Forecasts"}
    units = [*(style(title, unit="percent") for title in shares.values()), style("Forecasts", unit="short")]
    summary = table(
        "Scores by horizon", latest("pv_score", scores, by="horizon", minutes=65), "watt", units, height=9
    )
    summary["fieldConfig"]["overrides"].append(style("horizon", unit="s"))
    summary["transformations"] += [
        {
            "id": "convertFieldType",
            "options": {"conversions": [{"targetField": "horizon", "destinationType": "number"}]},
        },
        {"id": "sortBy", "options": {"sort": [{"field": "horizon"}]}},
    ]
    panels = [
        summary,
        against_outcome("Forecast $horizon s ahead, and what came", '"horizon" =~ /^${horizon:regex}$/'),
        against_outcome("Day-ahead forecast, and what came", "\"horizon\" = 'day_ahead'"),
        score("Skill", "skill", "percent", "Above zero, the forecast beats persistence."),
        score("Mean error", "mae", "watt", "Mean absolute error of the forecast's mean."),
        score("Within the 80 % band", "coverage80", "percent", "An honest band stays near 80 %."),
    ]
    horizons = tag_variable("horizon", "pv_forecast", SITE) | {"regex": "/^[0-9]+$/", "label": "Horizon, s"}
    horizons["current"] = {"text": "900", "value": "900"}
    return dashboard("forecast", "Forecast quality", ("now-3d", "now"), "5m", [SITES, horizons], panels)


def health() -> Json:
    def gateway(title: str, fields: dict[str, str], unit: str, about: str = "") -> Json:
        query = over_time("pv_gateway", fields, SITE, function="max")
        return timeseries(title, [query], unit, width=8, about=about)

    def now(title: str, field: str, unit: str = "short", color: str | None = None) -> Json:
        return stat(title, latest("pv_gateway", {field: title}), unit, color)

    rates = {"degradation_rate": "Rate", "degradation_low": "95 % from", "degradation_high": "95 % to"}
    learned = {
        "voltage_offset": "Voltage offset",
        "series_resistance": "Extra resistance",
        "efficiency": "Efficiency",
    }
    learned |= {
        "tracking_hours": "Hours at the peak",
        "calibration_steps": "Steps",
        "clear_hours": "Clear hours",
    }
    units = [style(title, unit="percent") for title in ("Voltage offset", "Efficiency")]
    tests = "The times, in the span shown, that a rising load asked for the headroom on offer."
    kept = "The share of recent tests in which a rising load got the headroom on offer."
    latest_share = latest("pv_site", {"headroom_kept": "Kept"})
    offered = {"p_headroom": "Headroom", "p_curtailed": "Lost"}
    panels = [
        row("Headroom"),
        stat("Headroom kept", latest_share, "percentunit", PLAIN, width=12, about=kept),
        stat(
            "Headroom tests",
            total('spread("headroom_tests") AS "Tests"'),
            "short",
            PLAIN,
            width=12,
            about=tests,
        ),
        timeseries(
            "Share kept", [over_time("pv_site", {"headroom_kept": "Kept"}, SITE)], "percentunit", about=kept
        ),
        timeseries("Headroom and lost power", [over_time("pv_site", offered, SITE)], "watt"),
        row("Plant"),
        table(
            "Calibration",
            latest("pv_model", learned, ARRAY, "array", 65),
            "short",
            [*units, style("Extra resistance", unit="ohm")],
            width=14,
        ),
        table(
            "Degradation",
            latest("pv_model", rates, ARRAY, "array", 65),
            "suffix: %/year",
            width=10,
            about="Negative for a loss. Empty until the history is long enough.",
        ),
        per_array("Voltage offset", "pv_model", "voltage_offset", "percent", "Beside the datasheet's.", 8),
        per_array(
            "Extra resistance", "pv_model", "series_resistance", "ohm", "A rise can be a bad contact.", 8
        ),
        per_array(
            "Yield of the latest day",
            "pv_model",
            "baseline_yield",
            "percent",
            "Of the clear-sky baseline.",
            8,
        ),
        timeseries(
            "Horizontal irradiance",
            [over_time("pv_site", {"ghi": "GHI"}, SITE)],
            "Wm2",
            about="Inferred from the arrays.",
        ),
        per_array("Effective irradiance", "pv_array", "effective_irradiance", "Wm2"),
        row("Gateway"),
        now("Problems", "problems"),
        now("Dropped points", "dropped_points"),
        now("Lost ticks", "lost_ticks"),
        now("Backlog", "backlog", color=PLAIN),
        now("Uptime", "uptime", "s", PLAIN),
        now("Memory", "memory", "bytes", PLAIN),
        gateway("Backlog", {"backlog": "Ticks owed to InfluxDB"}, "short"),
        gateway("Ticks", {"tick_lateness": "Lateness", "tick_duration": "Duration"}, "s"),
        gateway(
            "Errors", {"read_errors": "Reads", "missed_ticks": "Missed ticks"}, "short", "Since the start."
        ),
        gateway("Problems", {"problems": "Problems"}, "short", "`pvedge status` tells them in words."),
        gateway("Memory", {"memory": "Daemon"}, "bytes"),
        gateway("Journal", {"journal_size": "Size"}, "bytes"),
    ]
    return dashboard("health", "Plant and gateway health", ("now-7d", "now"), "5m", [SITES, ARRAYS], panels)


def fleet() -> Json:
    power = {
        "p_available": "Available",
        "p_measured": "Measured",
        "p_curtailed": "Lost",
        "p_headroom": "Headroom",
    }
    troubles = {"problems": "Problems", "backlog": "Backlog", "dropped_points": "Dropped points"}
    address = "/d/pvedge-live?${datasource:queryparam}&var-site=${__value.text:percentencode}"
    link = style("site")
    link["properties"].append({"id": "links", "value": [{"title": "Live", "url": address}]})
    # One selector, so that the row carries the time of its point.
    heard = table(
        "Last heard from", total('last("uptime") AS "Uptime"', "pv_gateway", by="site"), "s", width=12
    )
    heard["fieldConfig"]["overrides"] = [link, style("Time", unit="dateTimeFromNow")]
    by_site = [over_time("pv_site", {"p_available": "Available"}, SITE, "site")]
    panels = [
        table("Power now", latest("pv_site", power, by="site"), "watt", [link], width=12),
        table(
            "Energy", total(ENERGY, by="site"), "watth", [link, style("Share lost", unit="percent")], width=12
        ),
        table("Gateways now", latest("pv_gateway", troubles, by="site"), "short", [link], width=12),
        heard | {"transformations": [], "timeFrom": "30d"},
        timeseries("Available power", by_site, "watt", alias="$tag_site", width=24, height=10),
    ]
    sites = tag_variable("site", "pv_site", several=True)
    return dashboard("fleet", "Fleet", ("now/d", "now"), "1m", [sites], panels)


def files() -> dict[str, str]:
    builders = (live, energy, forecast, health, fleet)
    return {f"{build.__name__}.json": json.dumps(build(), indent=2) + "\n" for build in builders}


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)

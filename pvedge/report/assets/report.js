// Fills the report from the figures inside it. The other scripts that it imports are the status page's.

import { asked, link, showSteps } from "./address.js";
import { Bars } from "./bars.js";
import { Chart } from "./chart.js";
import { bar, byId, element, figure, prose, refill } from "./dom.js";
import { calendar, clockOf, count, energy, known, lossOf, money, percent } from "./format.js";
import { causeItem, doubtBox, line } from "./past.js";

const MOST_ARRAYS = 8;
const report = JSON.parse(byId("data").textContent);
const { each_day: days, step } = report;
const clock = clockOf(report.timezone);
const whole = { lost: Math.round(report.energy_curtailed), doubt: report.doubt, doubted: report.doubted, days: report.days };
const small = (...parts) => element("small", "", ...prose(parts.filter(Boolean).join(" ")));
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

function span(low, high) {
  if (!known(high)) return low >= 1 ? `at least ${energy(low)}, with no upper bound` : "";
  return high >= 1 ? `${low >= 1 ? `${energy(low)} to` : "up to"} ${energy(high)}` : "";
}

function showTotals() {
  const { energy_available: available, energy_imported: imported, energy_exported: exported } = report;
  const { energy_taken: taken, energy_curtailed_low: low, energy_curtailed_high: high } = report;
  const tile = (kind, title, value, ...notes) =>
    element("div", kind, element("h2", "", title), element("p", "", ...figure(energy(value))), ...notes.map((note) => small(note)));
  const seen = known(lossOf(whole));
  const figures = element(
    "div",
    "figures",
    tile("", "Available", seen ? available : null, seen ? span(taken + low, known(high) ? taken + high : null) : "not known"),
    tile("taken", "Taken", taken, seen && `${percent(taken / available)} of that`),
    tile("lost", "Lost", lossOf(whole), span(low, high) || (!seen && "could not be seen")),
    tile("", "Imported", imported, !known(imported) ? "needs `p_grid`" : report.import_known ? `${energy(exported)} exported` : "or more: the meter has gaps"),
  );
  refill("totals", [figures, seen && bar([["taken", taken], ["unused", whole.lost]], available), doubtBox(whole)]);
}

function showChanges() {
  const full = Math.max(...report.what_if.map((one) => (known(one.energy) ? Math.min(one.high ?? Infinity, 1.5 * one.energy) : 0)));
  const cash = (value) => money(value, report.currency);
  const item = (one) => {
    const range = span(one.low, one.high);
    const worth = [
      known(one.money) && `Worth ${cash(one.money)}.`,
      known(one.energy_a_year) && `In a year, ${energy(one.energy_a_year)}${known(one.money_a_year) ? ` and ${cash(one.money_a_year)}` : ""}.`,
      known(one.payback_years) &&
        `A cost of ${cash(one.cost)} is paid back in ${one.payback_years.toFixed(1)} years${report.spans_a_year ? "" : ", if all days were like these"}.`,
    ].filter(Boolean);
    return element(
      "li",
      "",
      line(one.title, known(one.energy) ? energy(one.energy) : "not known"),
      known(one.energy) && bar([["gain", one.low], ["perhaps", Math.min(one.high ?? full, full) - one.low]], full),
      worth.length && element("p", "", worth.join(" ")),
      small(range && `Range: ${range}.`, ...one.notes),
    );
  };
  const short = report.spans_a_year ? "" : " That is too short to speak for a year.";
  refill("pay-note", [`What each change by itself would have gained in the ${count(report.days, "day")} recorded.${short}`]);
  refill("changes", report.what_if.map(item));
}

function showWhy() {
  const arrays = report.arrays.filter(([, lost]) => lost >= 1).sort((a, b) => b[1] - a[1]).slice(0, MOST_ARRAYS);
  const none = element("p", "quiet", report.doubt ? "The loss could not be seen." : "No loss was seen.");
  refill("account", !report.causes.length ? [none] : [
    element("ul", "causes", ...report.causes.map((cause) => causeItem(cause, whole.lost))),
    known(report.energy_usable) && element("div", "usable", line("A load could have used", energy(report.energy_usable))),
    report.arrays.length > 1 && element("div", "by-array", ...arrays.map(([name, lost]) => line(name, energy(lost)))),
  ]);
  const spell = ({ date, start, end, energy: lost, cause }) => {
    const [from, to] = [start, end].map((time) => clock.time(Date.parse(time) / 1000));
    const why = report.causes.find((one) => one.cause === cause)?.title;
    return element("li", "", line(link(element("a", "", calendar(date)), date), energy(lost)), small(`${from} to ${to}.`, why));
  };
  refill("spells", report.worst_spells.length ? report.worst_spells.map(spell) : [element("li", "quiet", "None was seen.")]);
  refill("warnings", report.warnings.map((text) => element("li", "", ...prose(text))));
  byId("notes").hidden = !report.warnings.length;
}

const pointsOf = ({ start, curves: [measured, available] }) =>
  measured.map((power, place) => ({ time: start + (place + 0.5) * step, measured: power, available: available[place] }));

function scene(past, span, clock, top, doubted) {
  past = past.filter((point) => point.time >= span[0] && point.time <= span[1]);
  return { span, clock, past, doubted, forecast: [], clear: [], top: 1.05 * Math.max(100, top), empty: "Nothing was recorded" };
}

/** By the clock, so a day on which it changes is counted from its end. An hour with no reading is left out. */
function showAverage() {
  const points = Array.from({ length: 86_400 / step }, (_, place) => {
    const read = days.map(({ curves }) => curves.map((curve) => curve.at(place - 86_400 / step))).filter(([power]) => known(power));
    const mean = (curve) => (read.length ? sum(read, curve) / read.length : null);
    return { time: (place + 0.5) * step, measured: mean(0), available: mean(1) };
  });
  const lit = points.filter((point) => point.available > 0);
  const hours = lit.length ? [Math.max(lit[0].time - 1800, 0), Math.min(lit.at(-1).time + 1800, 86_400)] : [0, 86_400];
  const top = Math.max(...points.map((point) => point.available));
  new Chart(byId("average"), "Mean power by the time of day").show(scene(points, hours, clockOf("UTC"), top, report.doubt));
}

function barsOf(name) {
  const parts = name.length === 4 ? 12 : new Date(Date.UTC(+name.slice(0, 4), +name.slice(5), 0)).getUTCDate();
  return Array.from({ length: parts }, (_, place) => {
    const part = `${name}-${String(place + 1).padStart(2, "0")}`;
    const own = days.filter((day) => day.name.startsWith(part));
    const doubt = own.find((day) => day.doubt)?.doubt;
    return own.length ? { name: part, available: sum(own, "available"), lost: sum(own, "lost"), doubt } : { name: part };
  });
}

const [chart, bars] = [new Chart(byId("today"), "Power taken and available"), new Bars(byId("bars"))];
const highest = days.reduce((top, day) => Math.max(top, ...day.curves[1]), 0);

/** The year or the month that holds most of the record. */
function opening() {
  const length = days.length === 1 ? 10 : days.length > 62 ? 4 : 7;
  const counts = new Map();
  for (const { name } of days) counts.set(name.slice(0, length), (counts.get(name.slice(0, length)) ?? 0) + 1);
  return [...counts].reduce((best, next) => (next[1] >= best[1] ? next : best))[0];
}

function showPeriod() {
  const name = asked() ?? "";
  const named = /^\d{4}(-\d\d){0,2}$/.test(name) && new Date(name).toJSON()?.startsWith(name) && name <= report.last_day;
  if (!named) return location.replace(`#${opening()}`);
  const [isDay, day] = [name.length === 10, days.find((one) => one.name === name)];
  showSteps({ earliest: report.first_day, today: report.last_day });
  refill("period-title", [calendar(name)]);
  byId("period").dataset.kind = isDay ? "day" : "bars";
  byId("today").hidden = !isDay;
  byId("bars").hidden = isDay;
  byId("doubt-key").hidden = isDay || !days.some((one) => one.doubt && one.name.startsWith(name));
  const range = day && span(day.low, day.high);
  const lost = day && known(lossOf(day)) ? `Lost ${energy(day.lost)} of ${energy(day.available)}.` : "";
  refill("day-sum", day ? [small(lost, range && `Range of the loss: ${range}.`), doubtBox(day)] : []);
  const noon = Date.parse(name) / 1000 + 43_200;
  if (isDay) chart.show(scene(day ? pointsOf(day) : [], day?.daylight ?? [noon - 21_600, noon + 21_600], clock, highest, day?.doubt));
  else bars.show(barsOf(name));
}

const date = (name) => calendar(name, { day: "numeric", month: "short", year: "numeric" });
document.querySelector("main").hidden = false;
refill("span", [`${date(report.first_day)} to ${date(report.last_day)}`]);
addEventListener("hashchange", showPeriod);
byId("spells").addEventListener("click", (event) => event.target.closest("a") && byId("period").scrollIntoView());
for (const show of [showTotals, showChanges, showWhy, showAverage, showPeriod]) show();
byId("plain").hidden = true;

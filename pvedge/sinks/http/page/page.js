// Polls the daemon and fills the page.

import { asked, showSteps } from "./address.js";
import { showArrays } from "./arrays.js";
import { Bars } from "./bars.js";
import { Chart } from "./chart.js";
import { byId, element, prose, refill, remainder } from "./dom.js";
import { clockOf, energy, known } from "./format.js";
import { showNow } from "./now.js";
import { showPast } from "./past.js";

const POLL_MS = 2000;
/** After this long without an answer the figures are no longer called live, although it may still come. */
const LATE_MS = 3000;
const PATIENCE_MS = 10_000;
const DAY = 86_400;
const BASES = { weather: "from the weather forecast", history: "from recent days" };
const NO_ANSWER =
  "pvedge does not answer. Check that its machine is on and within reach. " +
  "There, `pvedge status` tells what is wrong, and `systemctl restart pvedge` starts it again.";

const day = new Chart(byId("today"), "Measured, available and forecast power");
const tomorrow = new Chart(byId("tomorrow"), "Forecast power tomorrow");
const bars = new Bars(byId("bars"));
let shownAt;

const pointsOf = (rows) =>
  rows.map(([time, measured, available, low, high, clear]) => ({ time, measured, available, low, high, clear }));

function showStatus({ text, tone, more }) {
  refill("status", [text]);
  Object.assign(byId("status"), { className: `pill ${tone}`, href: `#${more}` });
}

function showCharts(view, clock) {
  const { site, time } = view;
  const past = pointsOf(view.rows);
  const clear = [...past, ...view.clear.map(([time, clear]) => ({ time, clear }))];
  // The fan opens from the present value.
  const [mean, low, high] = [site.p_available, site.p_available_low, site.p_available_high];
  const root = known(mean) && view.forecast.length ? [{ time, mean, q025: low, q10: mean, q90: mean, q975: high }] : [];
  const forecast = [...root, ...view.forecast.filter((point) => point.time > time)];
  const scene = (span, past, forecast, clear) => {
    const within = (points) => points.filter((point) => point.time >= span[0] && point.time <= span[1]);
    return { span, clock, past: within(past), forecast: within(forecast), clear: within(clear) };
  };
  const [present, coming] = [0, DAY].map((shift) => scene(view.daylight.map((edge) => edge + shift), past, forecast, clear));

  const period = view.past?.period;
  const kind = !period || period.name === view.past.today ? "today" : period.bars ? "bars" : "day";
  const chosen = kind === "day" ? scene(period.daylight, pointsOf(period.rows), [], []) : present;
  const heights = [present, coming, chosen]
    .flatMap((scene) => [...scene.past, ...scene.forecast, ...scene.clear])
    .flatMap((point) => [point.measured, point.available, point.high, point.clear, point.mean, point.q975]);
  // One scale for all days, so that they can be compared by eye.
  const top = 1.03 * Math.max(100, ...[...heights, mean].filter(known));

  byId("period").dataset.kind = kind;
  byId("today").hidden = kind === "bars";
  byId("bars").hidden = kind !== "bars";
  byId("doubt-key").hidden = !period?.bars?.some((bar) => bar.doubt);
  const doubted = Boolean(period?.doubt);
  if (kind === "bars") bars.show(period.bars);
  else if (kind === "day") day.show({ ...chosen, top, doubted, empty: "No curve is stored for this day" });
  else day.show({ ...present, top, doubted, now: { time, power: mean }, empty: "No readings yet today" });
  tomorrow.show({ ...coming, top, empty: "No outlook yet" });
  byId("basis").textContent = BASES[view.basis] ?? "";
  for (const name of ["energy_next_hour", "energy_rest_of_today", "energy_tomorrow"]) {
    byId(name).textContent = energy(view.energy[name]);
  }
}

function showProblems(view) {
  const item = ({ subject, what, remedy }) =>
    element("li", "", element("b", "", `${subject}: `), ...prose(what), element("p", "", ...prose(remedy)));
  const asleep = (silent) => item({ ...silent, remedy: `It may be asleep. If it stays so by day: ${silent.remedy}` });
  byId("problems").hidden = !view.problem_count;
  refill("problem-list", [...view.problems.map(item), remainder("li", view.problems.length, view.problem_count)]);
  byId("excused").hidden = !view.excused_count;
  refill("excused-list", [...view.excused.map(asleep), remainder("li", view.excused.length, view.excused_count)]);
}

function show(view) {
  const clock = clockOf(view.timezone);
  shownAt = `${clock.time(view.time)}${view.timezone === "UTC" ? " UTC" : ""}`;
  document.title = `${view.name} · pvedge`;
  document.body.classList.remove("silent");
  byId("silence").hidden = true;
  byId("name").textContent = view.name;
  byId("version").textContent = `pvedge ${view.version}`;
  refill("clock", [element("span", "date", `${clock.date(view.time)}, `), shownAt]);
  showStatus(view.status);
  showProblems(view);
  showNow(view);
  showPast(view);
  showSteps(view.past);
  showArrays(view);
  showCharts(view, clock);
}

function showSilence(why) {
  document.body.classList.add("silent");
  byId("silence").hidden = false;
  refill("silence", prose(shownAt ? `${why} What is greyed out dates from ${shownAt}.` : why));
  showStatus({ text: "Not live", tone: "bad", more: "silence" });
  showNow();
}

async function fetchView(period) {
  try {
    // Built from the origin, as fetch refuses a page address that holds a password.
    const address = new URL("page/view", location.origin + location.pathname);
    if (period) address.searchParams.set("of", period);
    const reply = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.ok) return { view: await reply.json() };
    const ours = reply.headers.get("Content-Type")?.startsWith("text/plain");
    return { why: ours ? (await reply.text()).trim() : `The server answers with status ${reply.status}, so ${NO_ANSWER}` };
  } catch {
    return { why: NO_ANSWER };
  }
}

let waiting = false;
/** Set by a click on a tile. On a phone, the chart that it opens is out of sight. */
let opened = false;

async function poll() {
  if (waiting) return;
  // A phone that is picked up hours later must not show the old figures as live.
  if (document.hidden && shownAt) return showSilence("Catching up.");
  waiting = true;
  const period = asked();
  const late = setTimeout(showSilence, LATE_MS, NO_ANSWER);
  const { view, why } = await fetchView(period);
  clearTimeout(late);
  waiting = false;
  if (period !== asked()) return poll();
  if (!view) return showSilence(why);
  show(view);
  if (opened) byId("period").scrollIntoView({ block: "nearest" });
  opened = false;
}

/** The address is kept for the period, so a link to a part of the page only scrolls. */
function followLink(event) {
  const name = event.target.closest("a")?.getAttribute("href")?.match(/^#(.+)/)?.[1];
  if (!name || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (byId(name)) return byId(name).scrollIntoView();
  opened = byId("glance").contains(event.target);
  location.hash = name;
  followAddress();
}

function followAddress() {
  showSteps();
  poll();
}

function stepByKey(event) {
  const step = { ArrowLeft: "previous", ArrowRight: "next" }[event.key];
  if (step && !(event.altKey || event.ctrlKey || event.metaKey || event.shiftKey)) byId(step).click();
}

document.addEventListener("visibilitychange", poll);
document.addEventListener("keydown", stepByKey);
document.addEventListener("click", followLink);
addEventListener("hashchange", followAddress);
setInterval(poll, POLL_MS);
poll();

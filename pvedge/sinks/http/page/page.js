// Polls the daemon and fills the page. Names and messages are the user's text, so nothing is parsed as HTML.

import { Chart } from "./chart.js";
import { amount, clockOf, known, range, watts } from "./format.js";

const POLL_MS = 2000;
const PATIENCE_MS = 10_000;
const DAY = 86_400;
const TONES = { "At its peak": "good", "Held back": "held", "No reading": "bad" };
const BASES = { weather: "from the weather forecast", history: "from recent days" };

const byId = (id) => document.getElementById(id);
const today = new Chart(byId("today"), "Measured, available and forecast power today");
const tomorrow = new Chart(byId("tomorrow"), "Forecast power tomorrow");
let shownAt;

function element(name, className, ...children) {
  const node = document.createElement(name);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function figure(id, text, note) {
  const [number, unit] = text.split("\u00a0");
  byId(id).replaceChildren(number, ...(unit ? [element("span", "unit", ` ${unit}`)] : []));
  if (note !== undefined) byId(`${id}-note`).textContent = note;
}

function status(text, tone) {
  // Screen readers announce every change of this node.
  if (byId("status").textContent !== text) byId("status").textContent = text;
  byId("status").className = `pill ${tone}`;
}

function showFigures(site, energy) {
  const [low, high] = [site.p_available_low, site.p_available_high];
  const band = known(low) && known(high) && high > low ? `${range(low, high)} (95\u00a0%)` : "";
  const night = site.sun_elevation < 0 && !site.p_available;
  figure("available", watts(site.p_available), night ? "the sun is down" : band);
  const held = site.curtailed ? `held back by ${watts(site.p_curtailed)}` : "";
  figure("measured", watts(site.p_measured), held || (site.curtailed === 0 && !night ? "not held back" : ""));
  figure("headroom", watts(site.p_headroom));
  const [lost, all] = [energy.energy_curtailed, energy.energy_available];
  const share = known(lost) && all >= 1 ? `${Math.round((100 * lost) / all)} % of ${amount(all, "Wh")} available` : "";
  figure("lost", amount(lost, "Wh"), share);
}

function showCharts(view, clock) {
  const { site, time } = view;
  const past = view.rows.map(([time, measured, available, low, high, clear]) => (
    { time, measured, available, low, high, clear }
  ));
  const clear = [...past, ...view.clear.map(([time, clear]) => ({ time, clear }))];
  // The fan opens from the present value.
  const [mean, low, high] = [site.p_available, site.p_available_low, site.p_available_high];
  const root = known(mean) && view.forecast.length ? [{ time, mean, q025: low, q10: mean, q90: mean, q975: high }] : [];
  const forecast = [...root, ...view.forecast.filter((point) => point.time > time)];

  const scenes = [0, DAY].map((shift) => {
    const span = view.daylight.map((edge) => edge + shift);
    const within = (points) => points.filter((point) => point.time >= span[0] && point.time <= span[1]);
    return { span, clock, past: within(past), forecast: within(forecast), clear: within(clear) };
  });
  const heights = scenes
    .flatMap((scene) => [...scene.past, ...scene.forecast, ...scene.clear])
    .flatMap((point) => [point.measured, point.available, point.high, point.clear, point.mean, point.q975]);
  // One scale for both days, so that they can be compared by eye.
  const top = 1.03 * Math.max(100, ...[...heights, mean].filter(known));
  today.show({ ...scenes[0], top, now: { time, power: mean }, empty: "No readings yet today" });
  tomorrow.show({ ...scenes[1], top, empty: "No outlook yet" });
  byId("basis").textContent = BASES[view.basis] ?? "";
  for (const name of ["energy_next_hour", "energy_rest_of_today", "energy_tomorrow"]) {
    byId(name).textContent = amount(view.energy[name], "Wh");
  }
}

function arrayCard(array) {
  const taken = array.p_dc ?? array.p_ac;
  const full = Math.max(array.p_available ?? Infinity, 1);
  const bar = element("div", "bar");
  for (const [kind, power] of [["taken", taken], ["unused", array.p_curtailed]]) {
    bar.appendChild(element("span", kind)).style.width = `${(100 * Math.max(power ?? 0, 0)) / full}%`;
  }
  const readings = [
    ["Voltage", array.v_dc, 0, "V"],
    ["Current", array.i_dc, 1, "A"],
    ["Cells", array.temp_cell, 0, "°C"],
    ["Light", array.effective_irradiance, 0, "W/m²"],
  ]
    .filter(([, value]) => known(value))
    .map(([label, value, places, unit]) =>
      element("div", "", element("dt", "", label), element("dd", "", `${value.toFixed(places)} ${unit}`)),
    );
  const state = element("span", `pill ${TONES[array.state] ?? ""}`, array.state);
  return element(
    "article",
    "card",
    element("div", "heading", element("h2", "", array.name), state),
    element("p", "power", element("b", "", watts(taken)), known(array.p_available) ? ` of ${watts(array.p_available)} available` : ""),
    bar,
    ...(readings.length ? [element("dl", "", ...readings)] : []),
    ...array.notes.map((note) => element("small", "", note.replaceAll("`", ""))),
  );
}

function problemItem({ subject, what, remedy }) {
  return element("li", "", element("b", "", `${subject}: `), what, element("p", "", remedy));
}

/** Leaves unchanged content alone, so that text can be selected and copied. */
function refill(id, nodes, total, kind) {
  if (total > nodes.length) nodes.push(element(kind, "", `And ${total - nodes.length} more, listed in api/state.`));
  const markup = nodes.map((node) => node.outerHTML).join("");
  if (byId(id).innerHTML !== markup) byId(id).replaceChildren(...nodes);
}

function show(view) {
  const clock = clockOf(view.timezone);
  const count = view.problem_count;
  shownAt = `${clock.time(view.time)}${view.timezone === "UTC" ? " UTC" : ""}`;
  document.title = `${view.name} · pvedge`;
  document.body.classList.remove("silent");
  byId("silence").hidden = true;
  byId("name").textContent = view.name;
  byId("version").textContent = `pvedge ${view.version}`;
  byId("clock").replaceChildren(element("span", "date", `${clock.date(view.time)}, `), shownAt);
  status(count ? `${count} problem${count > 1 ? "s" : ""}` : "All is well", count ? "bad" : "good");
  showFigures(view.site, view.energy);
  showCharts(view, clock);
  byId("problems").hidden = !count;
  refill("problem-list", view.problems.map(problemItem), count, "li");
  refill("arrays", view.arrays.map(arrayCard), view.array_count, "p");
}

function showSilence(why) {
  document.body.classList.add("silent");
  byId("silence").hidden = false;
  byId("silence").textContent = shownAt ? `${why} What is greyed out dates from ${shownAt}.` : why;
  status("Not live", "bad");
  showFigures({}, {});
}

async function fetchView() {
  try {
    // Built from the origin, as fetch refuses a page address that holds a password.
    const address = new URL("page/view", location.origin + location.pathname);
    const reply = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.ok) return { view: await reply.json() };
    const ours = reply.headers.get("Content-Type")?.startsWith("text/plain");
    return { why: ours ? (await reply.text()).trim() : `The server answers with status ${reply.status}.` };
  } catch {
    return { why: "pvedge does not answer." };
  }
}

let waiting = false;

async function poll() {
  if (waiting) return;
  // A phone that is picked up hours later must not show the old figures as live.
  if (document.hidden && shownAt) return showSilence("Catching up.");
  waiting = true;
  const { view, why } = await fetchView();
  waiting = false;
  if (view) show(view);
  else showSilence(why);
}

document.addEventListener("visibilitychange", poll);
setInterval(poll, POLL_MS);
poll();

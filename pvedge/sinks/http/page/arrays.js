// A card for each array: its readings, and how far pvedge has got in learning it.

import { bar, element, prose, refill, remainder } from "./dom.js";
import { known, watts } from "./format.js";

const TONES = { "At its peak": "good", "Held back": "held", "Perhaps held back": "held", "No reading": "bad" };

const pair = (title, ...content) => element("div", "", element("dt", "", title), element("dd", "", ...content));

function readings(array) {
  const shown = [
    ["Voltage", array.v_dc, 0, "V"],
    ["Current", array.i_dc, 1, "A"],
    ["Cells", array.temp_cell, 0, "°C"],
    ["Light", array.effective_irradiance, 0, "W/m²"],
  ].filter(([, value]) => known(value));
  const pairs = shown.map(([title, value, places, unit]) => pair(title, `${value.toFixed(places)} ${unit}`));
  return pairs.length && element("dl", "readings", ...pairs);
}

function progress(array) {
  const check = (met, yes, no) => element("li", met ? "met" : "unmet", met ? yes : no);
  return element(
    "div",
    "progress",
    element(
      "ul",
      "",
      check(array.sees_curtailment, "Sees curtailment", "Cannot see curtailment"),
      check(array.headroom_trusted, "Headroom can be trusted", "Headroom not trusted yet"),
    ),
    element(
      "dl",
      "",
      pair("Knows", ...(array.known.length ? array.known : ["nothing yet"]).map((fact) => element("div", "", fact))),
      array.waiting_for.length && pair("Waits for", ...array.waiting_for.map((thing) => element("div", "", ...prose(thing)))),
    ),
  );
}

function card(array) {
  const taken = array.p_dc ?? array.p_ac;
  return element(
    "article",
    "card",
    element("div", "heading", element("h2", "", array.name), element("span", `pill ${TONES[array.state] ?? ""}`, array.state)),
    element(
      "p",
      "power",
      element("b", "", watts(taken)),
      known(array.p_available) && ` of ${watts(array.p_available)} available`,
    ),
    bar([["taken", taken], ["unused", array.p_curtailed]], array.p_available),
    array.cause && element("small", "", `${array.cause.title}: ${array.cause.note}.`),
    readings(array),
    ...array.notes.map((note) => element("small", "", ...prose(note))),
    progress(array),
  );
}

export function showArrays(view) {
  refill("arrays", [...view.arrays.map(card), remainder("p", view.arrays.length, view.array_count)]);
}

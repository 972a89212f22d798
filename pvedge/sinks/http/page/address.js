// The address names the period on show, as in #2026-06. Its neighbours are worked out here, and not by the
// daemon, so that a second click need not wait for the answer to the first.

import { byId } from "./dom.js";

const LENGTHS = { day: 10, month: 7, year: 4 };

/** The days that can be shown: { earliest, today }. */
let reach;
/** The day that was last looked at. The way back from its month or its year leads to it. */
let lastDay;

/** What the address asks for, which need not be a period. Undefined if it names nothing, or a part of the page. */
export function asked() {
  const name = location.hash.slice(1);
  return name && !byId(name) ? name : undefined;
}

/** The period that the daemon will show for the address. */
function chosen() {
  const name = asked() ?? "";
  const whole = /^(19[7-9]\d|2\d{3})(-\d\d){0,2}$/.test(name) && new Date(name).toJSON()?.startsWith(name);
  return whole && name <= reach.today ? name : reach.today;
}

function shifted(name, steps) {
  const date = new Date(name);
  if (name.length === LENGTHS.day) date.setUTCDate(date.getUTCDate() + steps);
  else date.setUTCMonth(date.getUTCMonth() + steps * (name.length === LENGTHS.year ? 12 : 1));
  return date.toJSON().slice(0, name.length);
}

function dayWithin(name) {
  if (lastDay?.startsWith(name)) return lastDay;
  if (reach.today.startsWith(name)) return reach.today;
  return shifted(new Date(shifted(name, 1)).toJSON().slice(0, LENGTHS.day), -1);
}

export function link(node, name) {
  if (name) node.href = `#${name}`;
  else node.removeAttribute("href");
  return node;
}

export function mark(node, current) {
  if (current) node.setAttribute("aria-current", "true");
  else node.removeAttribute("aria-current");
  return node;
}

/** Point the arrows and the switch at the neighbours of the address. `past` tells how far they may go. */
export function showSteps(past) {
  reach = past ?? reach;
  if (!reach) return;
  const name = chosen();
  lastDay = dayWithin(name);
  link(byId("previous"), reach.earliest < name && shifted(name, -1));
  link(byId("next"), !reach.today.startsWith(name) && shifted(name, 1));
  for (const [unit, length] of Object.entries(LENGTHS)) {
    mark(link(byId(`zoom-${unit}`), lastDay.slice(0, length)), length === name.length);
  }
}

// The card for this moment: what the sun offers, what is taken, and where it goes.

import { element, figure, refill, segments } from "./dom.js";
import { count, known, percent, range, watts } from "./format.js";

/** Below this, a battery or the grid counts as idle. */
const IDLE_WATTS = 20;

const isNight = (site) => site.sun_elevation < 0 && !site.p_available;

function headline({ site, cause, unwatched, perhaps_held: perhapsHeld, array_count: arrays }) {
  const subject = (some) => (some < arrays ? `${count(some, "array")} of ${arrays} ${some > 1 ? "are" : "is"}` : "the plant is");
  if (isNight(site)) return ["The sun is down."];
  if (site.curtailed) return [site.p_curtailed >= 1 ? `Held back by ${watts(site.p_curtailed)}.` : "Held back.", cause?.meaning];
  if (!known(site.p_available)) return ["A reading is missing,", "so the available power is not known."];
  if (unwatched) return ["Power may be lost unseen.", `pvedge cannot tell when ${subject(unwatched)} held back.`];
  if (perhapsHeld) return ["Power may be lost.", `There are signs that ${subject(perhapsHeld)} held back, but too few to count a loss.`];
  return ["Nothing is held back.", "The plant takes all that the sun offers."];
}

function destinations(site, wired, unsure) {
  const way = (power, giving, taking) => (Math.abs(power) < IDLE_WATTS ? "idle" : power > 0 ? giving : taking);
  const { p_house: house, p_battery: battery, p_grid: grid, soc } = site;
  const charge = [known(battery) && way(battery, "discharging", "charging"), known(soc) && `${Math.round(soc)}\u00a0% full`];
  // While a hold may go unseen, a loss of zero is not known to be zero.
  const unused = unsure && !site.curtailed && !isNight(site) ? undefined : site.p_curtailed;
  const together = known(site.p_measured) ? Math.max(site.p_measured + (battery ?? 0), 0) : undefined;
  // What is wired but silent stays in its place, so that it is missed.
  const hasGrid = known(grid) || wired.includes("p_grid");
  const hasBattery = known(battery) || known(soc) || wired.includes("p_battery") || wired.includes("soc");
  const size = (power) => (known(power) ? Math.abs(power) : undefined);
  return [
    hasGrid ? ["house", "House", house] : ["taken", "House and grid", together, "no reading of the grid"],
    hasBattery && ["battery", "Battery", size(battery), charge.filter(Boolean).join(", ") || "no reading"],
    hasGrid && ["grid", "Grid", size(grid), known(grid) ? way(grid, "importing", "exporting") : "no reading"],
    ["unused", "Unused", unused],
  ].filter(Boolean);
}

function show(id, text, note) {
  refill(id, figure(text));
  refill(`${id}-note`, [note]);
}

/** With no view, every figure is blank. */
export function showNow(view) {
  const { site = {}, flow = [], trusted } = view ?? {};
  const unsure = view?.unwatched || view?.perhaps_held;
  const [lead, rest] = view ? headline(view) : [];
  refill("headline", [lead && element("b", "", lead), rest && ` ${rest}`]);

  const [low, high] = [site.p_available_low, site.p_available_high];
  const band = known(low) && high > low && `${range(low, high)} (95\u00a0%)`;
  const unsized = site.curtailed && !known(site.p_available) && "cannot be estimated yet";
  show("available", watts(site.p_available), unsized || (view?.unwatched && site.p_available > 0 ? "and perhaps more" : band));
  const share = site.curtailed && site.p_available > 0 && known(site.p_measured);
  show("measured", watts(site.p_measured), share && `${percent(Math.min(site.p_measured / site.p_available, 1))} of it`);
  show("headroom", watts(site.p_headroom), view && (trusted ? "for a further load" : "not to be trusted yet"));
  const tests = known(site.headroom_kept) ? `lately; ${count(site.headroom_tests, "test")} in all` : "no load has tested it yet";
  show("kept", percent(site.headroom_kept), view && tests);

  refill("flow", segments(flow, flow.reduce((sum, [, power]) => sum + power, 0)));
  const item = ([kind, title, power, note]) =>
    element("li", kind, element("span", "", title), " ", element("b", "", watts(power)), " ", element("small", "", note));
  refill("destinations", view ? destinations(site, view.wired, unsure).map(item) : []);
}

// What was lost: four sums at a glance, and the account of the chosen day, month or year.

import { link, mark } from "./address.js";
import { bar, byId, element, figure, prose, refill } from "./dom.js";
import { calendar, certainty, count, energy, known, lossOf, money, percent } from "./format.js";

/** A day that lacks more of its daylight than this is called incomplete. */
const MISSING_SHARE = 0.05;

/** With most days in doubt, what was available is not known either. */
const shareLost = ({ lost, available, doubted, days }) =>
  available >= 1 && 2 * doubted <= days ? `${percent(lost / available)} of ${energy(available)}` : "";

const lossFigure = (sum) => [sum.doubt && sum.lost && !known(sum.low) && element("span", "unit", "at least "), ...figure(energy(lossOf(sum)))];

/** In doubt, a usable energy of zero is not known to be zero. */
const hasUsable = ({ usable, doubt }) => known(usable) && !(doubt && usable < 1);

/** What stands for a loss of zero that is in doubt. */
function unseen({ doubt, doubted, days }) {
  if (doubted < days) return `none seen; ${count(doubted, "day")} in doubt`;
  return { unproved: "suspected, but not proved", unrecorded: "none was seen" }[doubt.kind] ?? "could not be seen";
}

function tile(sum, past) {
  const lost = lossOf(sum);
  const absence = sum.name === past.today ? "nothing counted yet" : "not recorded";
  const node = element(
    "a",
    "card",
    element("h2", "", `Lost ${sum.title.toLowerCase()}`),
    element("p", "", ...lossFigure(sum)),
    ...certainty(sum).map((text) => element("small", "certainty", text)),
    element("small", "", known(lost) ? shareLost(sum) : sum.doubt ? unseen(sum) : absence),
    element("small", "", hasUsable(sum) && sum.lost >= 1 && `${energy(sum.usable)} usable`),
    known(lost) && sum.doubt && element("small", "", "more may have gone unseen"),
  );
  node.id = `lost-${sum.title.toLowerCase().replace(" ", "-")}`;
  return mark(link(node, sum.name), sum.name === past.period.name);
}

export const line = (title, value) => element("div", "line", element("span", "", title), element("b", "", value));

export function causeItem(cause, whole) {
  const share = bar([[`cause-${cause.cause}`, cause.lost]], whole);
  return element("li", "", line(cause.title, energy(cause.lost)), share, element("small", "", cause.note));
}

function worthLines(period, currency) {
  const remark = (text) => element("small", "", ...prose(text));
  if (!known(period.imported)) return [remark("What that is worth depends on the import. With `p_grid`, pvedge could tell.")];
  return [
    line("Imported from the grid", energy(period.imported)),
    line("Of that, the same day's loss could replace", energy(period.replaceable)),
    known(period.worth) ? line("Which would save", money(period.worth, currency)) : remark("Set `outputs.http.price` to see its worth."),
    period.days_metered < period.days && remark(`The import is known for ${period.days_metered} of ${count(period.days, "day")}.`),
    remark("That takes a battery large enough. `pvedge report` tells what a given battery or load would gain."),
  ];
}

function usableBox(period, currency) {
  if (!known(period.usable)) return element("small", "", "How much a load could have used was not recorded.");
  return hasUsable(period) && element(
    "div",
    "usable",
    line("A load could have used", energy(period.usable)),
    period.unsorted >= 1 && element("small", "", `This leaves out ${energy(period.unsorted)} of loss with no recorded cause.`),
    ...worthLines(period, currency),
  );
}

export function doubtBox({ doubt, doubted, days, lost, high }) {
  if (!doubt) return null;
  const when = days > 1 ? `${doubt.what} on ${doubted < days ? "some" : "all"} of these ${days} days` : doubt.what;
  const unbounded = lost ? "more may have been lost" : "the loss is not known";
  const effect = known(high) ? `up to ${energy(high - lost)} ${lost ? "more " : ""}may have been lost` : unbounded;
  return element("p", "doubt", element("b", "", `${when},`), ` so ${effect}. `, ...prose(doubt.remedy));
}

function rangeLine(period) {
  const meaning = period.live > 0 && "Recent days are settled each night, with hindsight.";
  const words = certainty(period).join("; ");
  const lead = known(period.high) || period.low >= 1 ? "95\u00a0% range: " : "This is ";
  return words && element("p", "range", `${lead}${words}. `, meaning);
}

function caveats(past, site) {
  const { period } = past;
  // An earlier version also counted the load steps in imported data, which are no part of the record.
  const tested = period.tests > 0 && period.tests <= site.headroom_tests;
  return [
    tested && `Loads tested the headroom ${period.tests === 1 ? "once" : count(period.tests, "time")}.`,
    tested && known(period.kept) && `Its record then stood at ${percent(period.kept)} kept.`,
    period.days < period.days_passed && `Recorded on ${period.days} of ${count(period.days_passed, "day")}.`,
    known(period.covered) && period.covered < 1 - MISSING_SHARE && `Only ${percent(period.covered)} of the daylight was recorded.`,
    !past.zone_fits && "These days do not turn at night. Set `site.timezone`.",
  ].filter(Boolean);
}

function account(past, site) {
  const { period } = past;
  if (!known(period.lost)) return [element("p", "quiet", period.name === past.today ? "Nothing has been counted yet." : "Nothing was recorded.")];
  const notes = element("small", "", ...prose(caveats(past, site).join(" ")));
  if (!period.lost && period.doubt) return [doubtBox(period), element("p", "quiet", `The plant gave ${energy(period.available)}.`), notes];
  if (!period.lost) return [element("p", "quiet", `No loss was seen, of ${energy(period.available)} available.`), rangeLine(period), notes];
  return [
    element("p", "total", ...lossFigure(period), " ", element("small", "", shareLost(period))),
    rangeLine(period),
    doubtBox(period),
    element("ul", "causes", ...period.causes.map((cause) => causeItem(cause, period.lost))),
    usableBox(period, past.currency),
    period.arrays.length > 1 && element("div", "by-array", ...period.arrays.map(([name, lost]) => line(name, known(lost) ? energy(lost) : "not known"))),
    notes,
  ];
}

export function showPast({ past, site }) {
  const period = past?.period;
  refill("glance", past ? past.glance.map((sum) => tile(sum, past)) : []);
  refill("account", past ? account(past, site) : [element("p", "quiet", "The daily totals cannot be read just now.")]);
  const familiar = past?.glance.find((sum) => sum.name === period.name && period.unit === "day");
  refill("period-title", [past ? (familiar?.title ?? calendar(period.name)) : "Today"]);
  byId("misnamed").hidden = !past?.notice;
  refill("misnamed", [past?.notice]);
}

// Numbers and times as people read them. A missing value is a dash, never a zero.

export const known = (value) => typeof value === "number";

/** The prefix that suits a quantity, and what to divide by. */
export function scale(value) {
  if (Math.abs(value) >= 999_500) return ["M", 1e6];
  return Math.abs(value) >= 999.5 ? ["k", 1e3] : ["", 1];
}

/** Three significant digits and a unit, such as "4.25 kW". */
export function amount(value, unit) {
  if (!known(value)) return "–";
  const [prefix, divisor] = scale(value);
  const scaled = value / divisor;
  const places = !prefix || Math.abs(scaled) >= 99.95 ? 0 : Math.abs(scaled) >= 9.995 ? 1 : 2;
  return `${prefix ? scaled.toFixed(places) : Math.round(scaled)}\u00a0${prefix}${unit}`;
}

export const watts = (value) => amount(value, "W");

/** Such as "1.95 to 2.10 kW". */
export function range(low, high, unit = "W") {
  const [from, to] = [amount(low, unit), amount(high, unit)];
  return `${scale(low)[0] === scale(high)[0] ? from.split("\u00a0")[0] : from} to ${to}`;
}

/** Formatters for the site's own zone, wherever the browser is. */
export function clockOf(timeZone) {
  const format = (options) => {
    let formatter;
    try {
      formatter = new Intl.DateTimeFormat("en-GB", { ...options, timeZone });
    } catch {
      // A zone newer than the browser.
      formatter = new Intl.DateTimeFormat("en-GB", options);
    }
    return (seconds) => formatter.format(seconds * 1000);
  };
  return {
    time: format({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" }),
    date: format({ weekday: "short", day: "numeric", month: "short" }),
  };
}

export const energy = (value) => amount(value, "Wh");

/** A sum's loss. Where it could have gone unseen, none counted is not known to be none. */
export const lossOf = ({ lost, doubt }) => (doubt && !lost ? undefined : lost);

/** The 95 % range of a sum's loss, and how much of the sum is not settled. */
export function certainty({ low, high, live, days }) {
  const bounded = low >= 1 ? range(low, high, "Wh") : `up to ${energy(high)}`;
  const ends = known(high) ? high >= 1 && bounded : low >= 1 && `${energy(low)} or more`;
  return [ends, live > 0 && (live < days ? `${count(live, "day")} still live` : "still live")].filter(Boolean);
}

/** A share that is not quite none or all is never rounded to look so. */
export function percent(share) {
  if (!known(share)) return "–";
  const rounded = Math.round(100 * share);
  if (share > 0 && rounded === 0) return "<1\u00a0%";
  return `${share < 1 ? Math.min(rounded, 99) : rounded}\u00a0%`;
}

export const count = (number, thing) => `${number} ${thing}${number === 1 ? "" : "s"}`;

/** `currency` is a code such as "EUR", or any text to put after the number. */
export function money(value, currency) {
  const places = value >= 100 ? 0 : 2;
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  if (/^[A-Z]{3}$/.test(currency)) return value.toLocaleString("en-GB", { ...digits, style: "currency", currency });
  return `${value.toLocaleString("en-GB", digits)}\u00a0${currency}`.trim();
}

/** Part of the site's calendar in words, from a name such as "2026-06-01", "2026-06" or "2026". */
export function calendar(name, options) {
  const whole = {
    4: { year: "numeric" },
    7: { month: "long", year: "numeric" },
    10: { weekday: "short", day: "numeric", month: "short", year: "numeric" },
  };
  return new Date(name).toLocaleDateString("en-GB", { ...(options ?? whole[name.length]), timeZone: "UTC" });
}

// A day of power as SVG, drawn at the size of its box so that text stays crisp.
//
// A scene is { span: [from, to], now, past, forecast, clear, clock, top, empty, doubted }. Each list holds points
// in time order, as objects with `time` and their values.

import { shape } from "./dom.js";
import { known, range, scale, watts } from "./format.js";

export const MARGIN = { top: 24, right: 4, bottom: 22, left: 34 };

/** Stretches of points that have all of `keys`, so that a gap is drawn as a gap. */
function runs(points, keys) {
  const found = [[]];
  for (const point of points) {
    if (keys.every((key) => known(point[key]))) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

function gridStep(top, lines) {
  const decade = 10 ** Math.floor(Math.log10(top / lines));
  return [1, 2, 5, 10].map((factor) => factor * decade).find((step) => top / step <= lines);
}

/** Level lines from zero to `top`, with their numbers and unit. */
export function grid(svg, top, unit, y, right, floor) {
  const [prefix, divisor] = scale(top);
  const step = gridStep(top, floor > 200 ? 6 : 4);
  const label = (height, text) => shape(svg, "text", { x: MARGIN.left - 7, y: height, "text-anchor": "end" }, text);
  shape(svg, "text", { x: 0, y: 11 }, `${prefix}${unit}`);
  for (let level = 0; level <= top; level += step) {
    shape(svg, "path", { class: "grid", d: `M${MARGIN.left},${Math.round(y(level)) + 0.5}H${right}` });
    label(y(level) + 4, +(level / divisor).toFixed(2));
  }
}

function readoutAt(scene, time) {
  const points = [...scene.past, ...scene.forecast];
  const distance = (point) => Math.abs(point.time - time);
  const point = points.reduce((best, next) => (distance(next) < distance(best) ? next : best), points[0]);
  if (!point || distance(point) > 900) return null;
  const lines = known(point.mean)
    ? [`Forecast ${watts(point.mean)}`, `${range(point.q10, point.q90)} (80 %)`]
    : [`Available ${scene.doubted ? "at least " : ""}${watts(point.available)}`, `Measured ${watts(point.measured)}`];
  return { time: point.time, text: [scene.clock.time(point.time), ...lines].join("\n") };
}

export class Chart {
  constructor(box, title) {
    this.box = box;
    this.svg = shape(box, "svg", { role: "img", "aria-label": title });
    this.readout = Object.assign(document.createElement("div"), { className: "readout", hidden: true });
    box.append(this.readout);
    const follow = (event) => this.point(event.clientX - box.getBoundingClientRect().left);
    box.addEventListener("pointermove", follow);
    box.addEventListener("pointerdown", follow);
    // A finger hides what it points at, so its readout stays until the next touch elsewhere, or a scroll.
    box.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.point(undefined));
    box.addEventListener("pointercancel", () => this.point(undefined));
    document.addEventListener("pointerdown", (event) => box.contains(event.target) || this.point(undefined));
    new ResizeObserver(() => this.scene && this.show(this.scene)).observe(box);
  }

  show(scene) {
    this.scene = scene;
    const { clientWidth: width, clientHeight: height } = this.box;
    if (!width) return;
    const [from, to] = scene.span;
    const [right, floor] = [width - MARGIN.right, height - MARGIN.bottom];
    const x = (this.x = (time) => MARGIN.left + ((time - from) / (to - from)) * (right - MARGIN.left));
    const y = (power) => floor - (Math.max(power, 0) / scene.top) * (floor - MARGIN.top);
    this.timeAt = (place) => from + ((place - MARGIN.left) / (right - MARGIN.left)) * (to - from);

    const trace = (run, key) => run.map((p) => `${x(p.time).toFixed(1)},${y(p[key] ?? 0).toFixed(1)}`);
    const path = (kind, parts) => shape(this.svg, "path", { class: kind, d: parts.join("") });
    const line = (kind, points, key) =>
      path(kind, runs(points, [key]).map((run) => `M${trace(run, key).join("L")}h0`));
    const area = (kind, points, high, low) => {
      const outline = (run) => [...trace(run, high), ...trace(run, low).reverse()].join("L");
      path(kind, runs(points, low ? [high, low] : [high]).map((run) => `M${outline(run)}Z`));
    };

    this.svg.replaceChildren();
    this.axes(x, y, right, floor);
    area("fan", scene.forecast, "q975", "q025");
    area("fan", scene.forecast, "q90", "q10");
    area("band", scene.past, "high", "low");
    area("unused", scene.past, "available", "measured");
    area("taken", scene.past, "measured");
    line("clear", scene.clear, "clear");
    line("forecast", scene.forecast, "mean");
    line("available", scene.past, "available");
    line("measured", scene.past, "measured");
    if (scene.now?.time >= from && scene.now.time <= to) {
      const place = x(scene.now.time);
      path("now", [`M${place},${MARGIN.top - 4}V${floor}`]);
      const middle = Math.min(Math.max(place, MARGIN.left + 14), right - 10);
      shape(this.svg, "text", { x: middle, y: 12, "text-anchor": "middle" }, "now");
      if (known(scene.now.power)) shape(this.svg, "circle", { class: "dot", cx: place, cy: y(scene.now.power), r: 5 });
    }
    if (!scene.past.length && !scene.forecast.length) {
      shape(this.svg, "text", { x: (MARGIN.left + right) / 2, y: floor / 2, "text-anchor": "middle" }, scene.empty);
    }
    this.cursor = shape(this.svg, "path", { class: "cursor" });
    this.point(this.pointer);
  }

  axes(x, y, right, floor) {
    const { top, span, clock } = this.scene;
    grid(this.svg, top, "W", y, right, floor);
    const hours = [1, 2, 3, 4, 6, 12].find((every) => x(every * 3600) - x(0) >= 52) ?? 12;
    // Some zones are offset by quarter hours, and a day can have 23 or 25 hours.
    for (let time = Math.ceil(span[0] / 900) * 900; time <= span[1]; time += 900) {
      const [hour, minute] = clock.time(time).split(":").map(Number);
      if (minute === 0 && hour % hours === 0 && x(time) < right - 12) {
        shape(this.svg, "text", { x: x(time), y: floor + 17, "text-anchor": "middle" }, clock.time(time));
      }
    }
  }

  point(place) {
    this.pointer = place;
    if (!this.cursor) return;
    const found = place === undefined ? null : readoutAt(this.scene, this.timeAt(place));
    this.readout.hidden = !found;
    this.cursor.setAttribute("d", found ? `M${this.x(found.time)},${MARGIN.top}V${this.box.clientHeight - MARGIN.bottom}` : "");
    if (!found) return;
    this.readout.textContent = found.text;
    const [at, width] = [this.x(found.time), this.readout.offsetWidth];
    this.readout.style.left = `${Math.max(0, at + width + 10 < this.box.clientWidth ? at + 10 : at - width - 10)}px`;
  }
}

// A month's days or a year's months as stacked bars. Each bar is a link to its own period.

import { MARGIN, grid } from "./chart.js";
import { keepingFocus, shape } from "./dom.js";
import { calendar, certainty, energy, known, lossOf } from "./format.js";

/** Pixels that a label under the bars needs. */
const LABEL_WIDTH = 24;

function inWords(bar) {
  const sum = known(lossOf(bar)) ? `lost ${energy(bar.lost)} of ${energy(bar.available)}` : `took ${energy(bar.available)}`;
  const told = [sum, ...certainty(bar)].join("; ");
  return bar.doubt ? `${told}. ${bar.doubt.what}.` : told;
}

export class Bars {
  constructor(box) {
    this.box = box;
    this.svg = shape(box, "svg", { role: "group", "aria-label": "Energy measured and lost" });
    new ResizeObserver(() => this.bars && keepingFocus(box, () => this.draw())).observe(box);
  }

  show(bars) {
    // Drawing again would take a tooltip from the bar that has it.
    if (JSON.stringify(bars) === JSON.stringify(this.bars)) return;
    this.bars = bars;
    keepingFocus(this.box, () => this.draw());
  }

  draw() {
    const { bars, svg, box } = this;
    if (!box.clientWidth) return;
    const [right, floor] = [box.clientWidth - MARGIN.right, box.clientHeight - MARGIN.bottom];
    const top = 1.06 * Math.max(100, ...bars.map((bar) => bar.available ?? 0));
    const y = (amount) => floor - (amount / top) * (floor - MARGIN.top);
    const pitch = (right - MARGIN.left) / bars.length;
    const gap = Math.max(pitch * 0.12, 0.75);
    svg.replaceChildren();
    grid(svg, top, "Wh", y, right, floor);
    bars.forEach((bar, place) => {
      const left = MARGIN.left + place * pitch;
      const months = bars.length === 12;
      if (months || pitch >= LABEL_WIDTH || place % 5 === 4 || place === 0) {
        const text = calendar(bar.name, months ? { month: pitch > 1.4 * LABEL_WIDTH ? "short" : "narrow" } : { day: "numeric" });
        shape(svg, "text", { x: left + pitch / 2, y: floor + 17, "text-anchor": "middle" }, text);
      }
      if (!known(bar.available)) return;
      const link = shape(svg, "a", { href: `#${bar.name}` });
      shape(link, "title", {}, `${calendar(bar.name)}: ${inWords(bar)}`);
      if (bar.doubt) shape(link, "circle", { class: "doubt", cx: left + pitch / 2, cy: y(bar.available) - 6, r: 2.5 });
      shape(link, "rect", { class: "reach", x: left, y: MARGIN.top, width: pitch, height: floor - MARGIN.top });
      const taken = Math.max(bar.available - bar.lost, 0);
      for (const [kind, low, high] of [["measured", 0, taken], ["lost", taken, taken + bar.lost]]) {
        shape(link, "rect", { class: kind, x: left + gap, y: y(high), width: pitch - 2 * gap, height: y(low) - y(high) });
      }
    });
  }
}

// Scales and axes. A scale is { low, high, log }, and a share runs from 0 to 1 along it.
import { rounded, shown, svg } from "./dom.js";

export const CHART = { width: 380, height: 220, left: 56, right: 18, top: 10, bottom: 38 };

export function shareOf({ low, high, log }, value) {
  return log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

export function valueAt({ low, high, log }, share) {
  return log ? low * (high / low) ** share : low + share * (high - low);
}

/** The value with no more digits than a slider's step can tell, and within the scale. */
export function tidyValueAt(scale, share) {
  const value = valueAt(scale, share);
  const step = Math.abs(valueAt(scale, share + 0.001) - value);
  const digits = Math.ceil(Math.log10(Math.abs(value) / step));
  const tidy = digits > 0 ? rounded(value, Math.min(digits + 1, 12)) : 0;
  return Math.min(Math.max(tidy, scale.low), scale.high);
}

function ticksOf(scale) {
  const { low, high } = scale, sign = Math.sign(low), ticks = [];
  const decades = scale.log ? Math.abs(Math.log10(high / low)) : 0;
  if (decades > 0.9) {
    const first = Math.floor(Math.log10(Math.min(Math.abs(low), Math.abs(high))));
    const factors = decades > 3 ? [1] : decades > 1.5 ? [1, 3] : [1, 2, 5];
    for (let power = first; power <= first + decades + 1; power += decades > 6 ? 2 : 1) {
      ticks.push(...factors.map((factor) => sign * factor * 10 ** power));
    }
  } else {
    const unit = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = unit * [1, 2, 5, 10].find((factor) => (high - low) / (unit * factor) <= 5.5);
    for (let n = Math.ceil(low / step); n * step <= high && ticks.length < 9; n++) ticks.push(n * step);
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

/** `x` and `y` turn values into places, and `marks` are the frame, ticks and labels. */
export function axes(xScale, yScale, xLabel, yLabel) {
  const { width, height, left, right, top, bottom } = CHART, base = height - bottom;
  const x = (value) => left + shareOf(xScale, value) * (width - left - right);
  const y = (value) => base - shareOf(yScale, value) * (base - top);
  const text = (words, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, words);
  const marks = [
    svg("rect", { class: "jt-frame", x: left, y: top, width: width - left - right, height: base - top }),
    text(xLabel, { x: (left + width - right) / 2, y: height - 5 }),
    text(yLabel, { transform: `translate(11 ${(top + base) / 2}) rotate(-90)` }),
    ...ticksOf(xScale).flatMap((tick) => [
      svg("path", { class: "jt-frame", d: `M${x(tick)} ${base}v4` }),
      text(shown(tick), { x: x(tick), y: base + 16 }),
    ]),
    ...(yScale ? ticksOf(yScale) : []).flatMap((tick) => [
      svg("path", { class: "jt-frame", d: `M${left} ${y(tick)}h-4` }),
      text(shown(tick), { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }),
    ]),
  ];
  return { x, y, marks };
}

export function chart(attributes = {}) {
  return svg("svg", { viewBox: `0 0 ${CHART.width} ${CHART.height}`, ...attributes });
}

// The growth rate of a small wave against its wavenumber.
import { CHART, axes, chart } from "./chart.js";
import { alertBox, clamp, html, panel, say, sentence, shown, svg } from "./dom.js";

const MEANINGS = {
  stable: "Stable: every ripple decays",
  turing: "Turing: stationary waves grow",
  wave: "Wave: moving waves grow",
  hopf: "Hopf: the uniform state oscillates",
  unstable: "Unstable even without waves",
  neutral: "Neutral: nothing grows",
};

export function dispersionPanel(app) {
  const plot = chart({ role: "img", "aria-label": "Growth rate against wavenumber" });
  const verdict = html("p", { class: "jt-status", "aria-live": "polite" }, "Analysing…");
  const detail = html("p", { class: "jt-note" }), failure = alertBox();
  let curve, observed;

  /** The curve plunges at short waves, and a peak just above zero must stay visible. */
  function growthScale(growth) {
    const top = Math.max(...growth), fall = top - Math.min(...growth);
    const depth = Math.min(fall, Math.max(3 * Math.abs(top), 0.15 * fall)) || Math.abs(top) || 1;
    return { low: Math.min(top, 0) - 0.8 * depth, high: Math.max(top, 0) + 0.25 * depth };
  }

  function draw() {
    if (!curve?.k?.at(-1)) return plot.replaceChildren();
    const { k, oscillates } = curve, growth = curve.growth.map((value) => value ?? 0);
    const rates = growthScale(growth), span = rates.high - rates.low;
    const { x, y, marks } = axes({ low: 0, high: k.at(-1) }, rates, "wavenumber k = 2π / wavelength", "growth rate");
    const point = (i, least) => `${x(k[i])} ${y(Math.max(growth[i], least))}`;
    const line = (wanted) => k.map((_, i) => {
      const pen = i && oscillates[i] === wanted ? "L" : "M";
      return pen + point(i, rates.low - 100 * span);
    }).join("");
    const { left, top, bottom, height, width } = CHART, box = { y: top, height: height - bottom - top };
    // An inner svg clips without an id, which two explorers in one notebook would share.
    const inside = svg("svg", { ...box, width, viewBox: `0 ${top} ${width} ${box.height}` },
      svg("path", { class: "jt-band", d: `M${left} ${y(0)}L${k.map((_, i) => point(i, 0)).join("L")}V${y(0)}z` }),
      svg("path", { class: "jt-frame", d: `M${left} ${y(0)}H${x(k.at(-1))}` }),
      svg("path", { class: "jt-line", d: line(false) }),
      svg("path", { class: "jt-line jt-dashed", d: line(true) }),
    );
    if (curve.wavelength) {
      inside.append(svg("circle", { class: "jt-peak", r: 4, cx: x(2 * Math.PI / curve.wavelength), cy: y(curve.growth_rate) }));
    }
    if (observed) {
      const at = x(clamp(2 * Math.PI / observed, 0, k.at(-1))), beyond = 2 * Math.PI / observed > k.at(-1);
      const near = at > width - 80 ? { x: at - 4, "text-anchor": "end" } : { x: at + 4 };
      if (!beyond) inside.append(svg("path", { class: "jt-observed", d: `M${at} ${top}v${box.height}` }));
      inside.append(svg("text", { ...near, y: height - bottom - 6 }, beyond ? "picture →" : "picture"));
    }
    plot.replaceChildren(inside, ...marks);
  }

  app.on("curve", (message) => {
    curve = message;
    plot.dataset.change = curve.change;
    say(failure, sentence(curve.failure));
    draw();
    if (curve.failure) return say(verdict, ""), say(detail, "");
    const grows = curve.wavelength && curve.growth_rate > 0;
    const fastest = ["turing", "wave"].includes(curve.regime) ? ", fastest at" : ". Waves grow faster still at";
    say(verdict, `${MEANINGS[curve.regime]}${grows ? `${fastest} wavelength ${shown(curve.wavelength, 3)}` : ""}.`);
    const state = Object.entries(curve.state).map(([name, value]) => `${name} = ${shown(value, 3)}`);
    const others = curve.states > 1 ? `, the first of ${curve.states}` : "";
    const { low } = growthScale(curve.growth);
    const dashes = curve.oscillates.some((moves, i) => moves && curve.growth[i] > low) ? " Dashed waves oscillate." : "";
    say(detail, `About the uniform state ${state.join(", ")}${others}.${dashes} ${curve.caveat}`);
  });
  app.on("observed", (wavelength) => {
    observed = wavelength;
    draw();
  });
  return panel("dispersion", "Dispersion", plot, verdict, detail, failure);
}

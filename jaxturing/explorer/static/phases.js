// The regime over two parameters, with the present point, which can be dragged.
import { CHART, axes, chart, shareOf, tidyValueAt } from "./chart.js";
import { alertBox, arrowStep, button, clamp, draggable, drawPixels, html, labelled } from "./dom.js";
import { offer, panel, placeAt, row, say, sentence } from "./dom.js";

export function phasesPanel(app) {
  const plot = chart({ "aria-hidden": "true" }), canvas = html("canvas");
  const point = html("div", { class: "jt-point" }), waiting = html("div", { class: "jt-waiting" }, "Computing…");
  const area = html("div", {
    class: "jt-area", tabindex: 0, role: "application", onkeydown: pressed,
    "aria-label": "Phase diagram. Arrow keys move the present point.",
  }, canvas, point, waiting);
  const legend = html("div", { class: "jt-row jt-legend" }), problem = alertBox();
  const [across, up] = [0, 1].map(() => html("select", {
    onchange: () => app.send("axes", { x: across.value, y: up.value }),
  }));
  const upField = labelled("Up", up);
  let drawn = "";

  const { width, height, left, right, top, bottom } = CHART;
  area.style.inset = [top / height, right / width, bottom / height, left / width].map((share) => `${100 * share}%`).join(" ");

  const shares = () => [0, 1].map((axis) => {
    const name = app.axes[axis];
    return name === undefined ? 0.5 : clamp(shareOf(app.sliders[name], app.values[name]));
  });

  function move(place, moving = [true, true]) {
    const entries = app.axes.map((name, axis) => [name, tidyValueAt(app.sliders[name], clamp(place[axis]))]);
    app.set(Object.fromEntries(entries.filter((_, axis) => moving[axis])));
  }

  function pressed(event) {
    const step = arrowStep(event, 0.01);
    if (step) move(shares().map((share, axis) => share + step[axis]), step);
  }

  app.on("parameters", () => {
    section.hidden = !app.axes.length;
    if (section.hidden) return;
    placeAt(point, shares());
    const [x, y] = app.axes, names = Object.keys(app.values);
    offer(across, names, x);
    offer(up, names, y);
    upField.hidden = y === undefined;
    const now = JSON.stringify([x, y, app.sliders[x], app.sliders[y]]);
    if (now === drawn) return;
    drawn = now;
    canvas.width = 0; // the old picture is of other axes
    plot.replaceChildren(...axes(app.sliders[x], app.sliders[y], x, y ?? "").marks);
  });
  app.on("phases", (message, codes) => {
    waiting.hidden = !message.pending;
    area.classList.toggle("jt-stale", !message.legend);
    say(problem, sentence(message.failure));
    if (!message.legend) return;
    const colours = new Map(message.legend.map(({ code, colour }) => {
      return [code, [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)).concat(255)];
    }));
    drawPixels(canvas, Uint8Array.from([...codes].flatMap((code) => colours.get(code))), message.columns);
    legend.replaceChildren(...message.legend.map(({ word, colour }) => {
      const swatch = html("i");
      swatch.style.background = colour;
      return html("span", {}, swatch, word);
    }));
  });
  draggable(area, (place) => move(place));
  app.problems.phases = problem;
  const zoom = (sign, by, words) => button(sign, () => app.send("zoom", { by }), { "aria-label": words, title: words });
  const section = panel(
    "phases", "Phase diagram",
    row(labelled("Across", across), upField, zoom("+", 1, "Narrow the ranges"), zoom("−", -1, "Widen the ranges")),
    html("div", { class: "jt-layers" }, plot, area), legend, problem,
  );
  return section;
}

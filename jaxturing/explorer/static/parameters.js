// A slider and a number for each parameter.
import { shareOf, tidyValueAt } from "./chart.js";
import { alertBox, html, labelled, panel, say, shown } from "./dom.js";

const SLIDER_STEPS = 200;

export function parametersPanel(app) {
  const list = html("div", { class: "jt-sliders" }), problem = alertBox();
  const presets = html("select", {
    onchange: () => {
      say(problem, "");
      if (presets.value) app.send("preset", { name: presets.value });
    },
  });
  const presetField = labelled("Preset", presets);
  let controls = new Map();

  function control(name) {
    const slider = html("input", {
      type: "range", min: 0, max: SLIDER_STEPS, "aria-label": name,
      oninput: () => app.set({ [name]: tidyValueAt(app.sliders[name], slider.value / SLIDER_STEPS) }),
    });
    const number = html("input", {
      type: "text", inputmode: "decimal", "aria-label": `${name}, as a number`,
      oninput: () => (typing = true),
      onchange: () => {
        const value = Number(number.value.trim().replace("−", "-") || NaN);
        typing = false;
        if (Number.isFinite(value)) app.set({ [name]: value });
        else say(problem, `${name} = ${number.value} is not a number. Write it as 0.5 or 5e-3.`);
      },
    });
    let typing = false;
    function show(value) {
      slider.value = SLIDER_STEPS * shareOf(app.sliders[name], value);
      slider.setAttribute("aria-valuetext", shown(value));
      if (!typing) number.value = shown(value, 6);
    }
    return { show, nodes: [html("span", { title: name }, name), slider, number] };
  }

  app.on("model", (model) => {
    say(problem, "");
    presetField.hidden = !model.presets.length;
    const options = model.presets.map((name) => html("option", { value: name }, name));
    presets.replaceChildren(html("option", { value: "" }, "choose…"), ...options);
  });
  app.on("set", () => {
    say(problem, "");
    presets.value = "";
  });
  app.on("parameters", () => {
    const names = Object.keys(app.values);
    if (!names.length) list.replaceChildren("This model has none.");
    else if (String(names) !== String([...controls.keys()]) || !list.children.length) {
      controls = new Map(names.map((name) => [name, control(name)]));
      list.replaceChildren(...[...controls.values()].flatMap((entry) => entry.nodes));
    }
    for (const name of names) controls.get(name).show(app.values[name]);
  });
  app.problems.parameters = problem;
  return panel("parameters", "Parameters", presetField, list, problem);
}

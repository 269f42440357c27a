// The page, given a way to send. It returns the function that takes what arrives.
import { dispersionPanel } from "./dispersion.js";
import { alertBox, button, html, row, say, sentence } from "./dom.js";
import { editorPanel } from "./editor.js";
import { parametersPanel } from "./parameters.js";
import { patternPanel } from "./pattern.js";
import { phasesPanel } from "./phases.js";
import { photographPanel } from "./photograph.js";

/** What the panels share. `problems` has the box in which each shows its errors. */
class App {
  values = {};
  sliders = {};
  axes = [];
  problems = {};
  #listeners = new Map();
  #unsent = null;
  #change = 0;
  #answered = 0;

  constructor(post) {
    this.send = (type, entries = {}, payload = new Uint8Array()) => post({ type, ...entries }, payload);
    this.on("values", (message) => this.#receiveValues(message));
    this.on("problem", ({ panel, text }) => this.problems[panel] && say(this.problems[panel], sentence(text)));
  }

  on(type, listener) {
    this.#listeners.set(type, [...(this.#listeners.get(type) ?? []), listener]);
  }

  emit(type, ...details) {
    for (const listener of this.#listeners.get(type) ?? []) listener(...details);
  }

  /** Shown at once. Only one change is in flight, so a fast drag builds no queue. */
  set(values) {
    this.values = { ...this.values, ...values };
    this.#unsent = { ...this.#unsent, ...values };
    this.emit("set");
    this.emit("parameters");
    if (this.#answered === this.#change) this.#flush();
  }

  #flush() {
    this.send("set", { values: this.#unsent, change: ++this.#change });
    this.#unsent = null;
  }

  #receiveValues({ change, values, sliders, axes }) {
    if (change < this.#change && this.#answered < this.#change) return;
    this.#answered = this.#change = change;
    if (this.#unsent) return this.#flush();
    Object.assign(this, { values, sliders, axes });
    this.emit("parameters");
  }
}

function download({ name }, content) {
  const address = URL.createObjectURL(new Blob([content.slice()]));
  html("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

export function mount(element, post) {
  const app = new App(post), title = html("h1"), source = html("p", { class: "jt-note" });
  const problem = (app.problems.page = alertBox());
  let asked = 0; // of two views of one widget, only the one that asked saves the file
  const exporting = (label, what) => button(label, () => app.emit("export", what));
  const hasFiles = (event) => event.dataTransfer?.types.includes("Files");
  const keep = (event) => (event.preventDefault(), event.stopPropagation());
  const grid = html("div", { class: "jt-grid" },
    [parametersPanel, patternPanel, dispersionPanel, phasesPanel, editorPanel, photographPanel].map((make) => make(app)),
  );
  const root = html("div", {
    class: "jt-explorer",
    "data-lm-suppress-shortcuts": "true", // JupyterLab's keys would take ours
    ondragover: (event) => hasFiles(event) && keep(event),
    ondrop: (event) => hasFiles(event) && (keep(event), app.emit("dropped", event.dataTransfer.files[0])),
  },
    html("header", {},
      html("div", {}, title, source),
      row("Export", exporting("Model file", "model"), exporting("Run", "run"), exporting("Python", "script")),
    ),
    problem, grid,
  );
  app.on("model", (model) => (say(title, model.name), say(source, model.source)));
  app.on("export", (what) => {
    asked++;
    say(problem, "");
    app.send("export", { what });
  });
  app.on("file", (...file) => asked && (asked--, download(...file)));
  app.on("closed", ({ reason }) => {
    say(problem, reason || "The explorer has stopped. Start it again, and open its new address.");
    for (const control of root.querySelectorAll("button, input, select")) control.disabled = true;
  });
  element.append(root);
  app.send("hello");
  return (entries, payload) => app.emit(entries.type, entries, payload);
}

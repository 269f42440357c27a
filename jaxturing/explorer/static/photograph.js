// A picture, its wavelength, and fits to it.
import { alertBox, button, drawPixels, html, labelled, panel, row, say, sentence, shown } from "./dom.js";

const PIECE = 2 ** 19; // bytes: Jupyter and the server both limit a message
const FITS = {
  simulation: "its wavelength, by simulation",
  linear: "its wavelength, by the fastest mode",
  pattern: "the whole pattern (a minute or two)",
};

export function photographPanel(app) {
  const chooser = html("input", { type: "file", onchange: () => upload(chooser.files[0]) });
  const pixel = html("input", { type: "number", min: 0, step: "any", onchange: measure });
  const unit = html("input", { type: "text", size: 4, maxlength: 20, placeholder: "mm", onchange: measure });
  const canvas = html("canvas", { role: "img", "aria-label": "The picture, with a bar one wavelength long" });
  const bar = html("div", { class: "jt-bar" }), figure = html("div", { class: "jt-picture", hidden: true }, canvas, bar);
  const found = html("p", { class: "jt-status", role: "status" }), notes = html("p", { class: "jt-note" });
  const free = html("div", { class: "jt-row", role: "group", "aria-label": "Free parameters" });
  const method = html("select", {}, Object.entries(FITS).map(([value, words]) => html("option", { value }, words)));
  const start = button("Fit", fit, { class: "jt-main" }), cancel = button("Cancel", () => app.send("cancel"));
  const fitting = html("div", { class: "jt-stack", hidden: true }, free, row(labelled("Match", method), start));
  const meter = html("progress", { "aria-label": "Progress" }), doing = html("span", { role: "status" });
  const progress = row(meter, doing, cancel), result = html("div", { class: "jt-stack jt-result" });
  const problem = alertBox();
  let picture, listed = "", most = Infinity;
  progress.hidden = true;

  const scale = () => ({ pixel_size: pixel.value === "" ? null : Number(pixel.value), unit: unit.value });

  async function upload(file) {
    if (!file) return;
    say(problem, "");
    const about = { name: file.name, size: file.size, ...scale() };
    try {
      // Of a file that is too large only the size is sent, and the answer says what to do.
      const data = new Uint8Array(file.size > most ? 0 : await file.arrayBuffer());
      for (let offset = 0; offset === 0 || offset < data.length; offset += PIECE) {
        app.send("upload", { ...about, offset }, data.slice(offset, offset + PIECE));
      }
    } catch {
      say(problem, `${file.name} cannot be read. Choose a file, and not a folder.`);
    }
    chooser.value = "";
  }

  function measure() {
    say(problem, progress.hidden ? "" : "The work in hand was cancelled, as the scale changed.");
    app.send("measure", scale());
  }

  function fit() {
    say(problem, "");
    app.send("fit", { method: method.value, free: [...free.querySelectorAll(":checked")].map((box) => box.value) });
  }

  function report(fit) {
    const cells = (tag, ...entries) => html("tr", {}, entries.map((entry) => html(tag, {}, entry)));
    const rows = Object.entries(fit.parameters).map(([name, value]) => {
      return cells("td", name, shown(fit.start[name]), shown(value), fit.intervals[name].map((end) => shown(end, 3)).join(" to "));
    });
    const grown = fit.simulated_wavelength &&
      `Grown from noise: ${fit.simulated_pattern ?? "a pattern"}, wavelength ${shown(fit.simulated_wavelength)} ${fit.unit}.`;
    const success = fit.whole ? "The model grows a pattern like this one." : "The model grows this wavelength. Nothing else was matched.";
    const lines = [
      grown,
      ...(fit.unconstrained.length ? fit.constrained : []).map((words) => `The picture fixes ${words}.`),
      ...fit.unconstrained.map((words) => `It leaves free: ${words}.`),
      ...fit.warnings.map(sentence),
    ];
    return [
      html("table", {}, cells("th", "parameter", "start", "fitted", "95% interval"), rows),
      html("p", { class: fit.explained ? "jt-status" : "jt-problem", role: "status" },
        fit.explained ? success : `Not explained: ${sentence(fit.objections.join(" "))}`),
      ...lines.filter(Boolean).map((line) => html("p", {}, line)),
      row(button("Export the fit", () => app.emit("export", "fit"))),
    ];
  }

  app.on("model", (model) => (most = model.most_upload));
  app.on("parameters", () => {
    const names = [...new Set([...Object.keys(app.values), "scale"])];
    if (String(names) === listed) return;
    listed = String(names);
    free.replaceChildren("Free", ...names.map((name) => {
      const checked = !(name in app.values); // a parameter that is called scale hides the picture's
      const title = checked && "The length of one model unit in the picture";
      return html("label", { title }, html("input", { type: "checkbox", value: name, checked, "aria-label": `free ${name}` }), name);
    }));
  });
  app.on("picture", (message, pixels) => {
    picture = message;
    fitting.hidden = !picture.text;
    figure.hidden = !picture.columns;
    result.replaceChildren();
    say(found, picture.text ? `${picture.name}: ${picture.kind ? `${picture.kind}, ` : ""}wavelength ${picture.text}` : "");
    say(notes, picture.notes?.map(sentence).join("\n"));
    app.emit("observed", picture.wavelength);
    if (!picture.columns) return;
    drawPixels(canvas, pixels, picture.columns);
    figure.style.setProperty("--aspect", picture.size[0] / picture.size[1]);
    bar.style.width = `${100 * picture.wavelength / picture.size[0]}%`;
  });
  app.on("progress", ({ label, share }) => {
    const focused = document.activeElement;
    progress.hidden = !label;
    start.disabled = Boolean(label);
    if (focused === (label ? start : cancel)) (label ? cancel : start).focus();
    say(doing, label);
    if (share) meter.value = share;
    else meter.removeAttribute("value");
  });
  app.on("fit", (fit) => {
    result.replaceChildren(...report(fit));
    app.emit("observed", picture.wavelength / fit.scale);
  });
  app.on("dropped", upload);
  app.problems.photograph = problem;
  return panel(
    "photograph", "Photograph",
    html("div", { class: "jt-drop" }, labelled("Drop a picture anywhere, or choose one", chooser)),
    row(labelled("Pixel size", pixel), labelled("Unit", unit)),
    html("div", { class: "jt-beside" }, figure, html("div", { class: "jt-stack" }, found, notes, fitting, progress, problem, result)),
  );
}

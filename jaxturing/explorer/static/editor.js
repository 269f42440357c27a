// The model file. A copy of its lines lies behind the text, to number them and mark an error.
import { button, html, panel, row, say, sentence } from "./dom.js";

const IN_PYTHON = "# This model is a Python function.\n# To replace it, write a model file here.\n";

export function editorPanel(app) {
  const lines = html("div", { class: "jt-lines", "aria-hidden": "true" });
  const text = html("textarea", {
    "aria-label": "Model file", spellcheck: "false", autocapitalize: "off", maxlength: 100000,
    oninput: () => mirror(),
    onkeydown: (event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      apply();
    },
  });
  const scroller = html("div", { class: "jt-editor" }, html("div", {}, lines, text));
  const problem = html("pre", { class: "jt-problem", role: "alert" }), state = html("span", { class: "jt-note" });
  let applied = "", base = "", sent = null; // `base` is the text that the user began to edit

  function mirror(wrong) {
    lines.replaceChildren(...text.value.split("\n").map((line, index) => {
      return html("div", { class: index + 1 === wrong && "jt-wrong" }, line || " ");
    }));
    text.setAttribute("aria-invalid", Boolean(wrong));
    say(state, text.value === applied ? "" : "Not applied yet. Ctrl+Enter applies it.");
    const marked = lines.children[wrong - 1];
    if (marked) scroller.scrollTop = marked.offsetTop - scroller.clientHeight / 2;
  }

  /** Carets under a line lose their place when it wraps, so what they point at is marked instead. */
  function explain(words) {
    const [, before, excerpt, gap, carets] = words.match(/^(.*\n) {4}([^\n]*)\n {4}( *)(\^+)$/s) ?? [];
    if (!carets) return say(problem, words);
    const letters = [...`${excerpt} `], ends = [0, gap.length, gap.length + carets.length];
    const [left, fault, right] = ends.map((start, i) => letters.slice(start, ends[i + 1]).join(""));
    problem.replaceChildren(before, left, html("mark", {}, fault), right);
  }

  function apply() {
    say(problem, "");
    app.send("edit", { text: (sent = text.value), base });
  }

  function revert() {
    text.value = base = applied;
    say(problem, "");
    mirror();
  }

  /** What the user is still writing is never replaced. */
  function receive(message) {
    const untouched = text.value === applied || (message.type === "model" && text.value === sent);
    applied = message.text ?? IN_PYTHON;
    if (!untouched) return;
    if (text.value !== (base = applied)) text.value = applied;
    mirror();
  }

  app.on("model", receive);
  app.on("text", receive);
  app.on("problem", ({ panel, line, text }) => {
    if (panel !== "equations") return;
    explain(line ? `Line ${line}, ${text}` : sentence(text));
    mirror(line);
  });
  const controls = row(button("Apply", apply, { class: "jt-main" }), button("Revert", revert), state);
  return panel("equations", "Equations", scroller, problem, controls);
}

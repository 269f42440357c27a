// The running pattern, its controls and the brush. A line is shown above its history.
import { alertBox, arrowStep, button, clamp, draggable, drawPixels, html, labelled } from "./dom.js";
import { offer, panel, placeAt, rounded, row, say, sentence, shown, svg } from "./dom.js";

const HISTORY_ROWS = 240, MISSING = 255;

export function patternPanel(app) {
  let palette, last, history, playing = true, cursor = [0.5, 0.5], ownValue = false, stalled;
  const canvas = html("canvas"), key = html("canvas", { "aria-hidden": "true" });
  const trace = svg("polyline", { class: "jt-line" });
  const profile = svg("svg", { class: "jt-profile", preserveAspectRatio: "none", "aria-hidden": "true" }, trace);
  const ring = html("div", { class: "jt-cursor" }), waiting = html("div", { class: "jt-waiting" }, "Compiling…");
  const stage = html("div", {
    class: "jt-stage", tabindex: 0, role: "application", onkeydown: pressed,
    "aria-label": "The pattern. Arrow keys move the brush, and Enter paints.",
  }, canvas, ring, waiting);
  const [low, high] = [html("span"), html("span")];
  const status = html("p", { class: "jt-status" }), notes = html("p", { class: "jt-note" });
  const failure = alertBox(), problem = alertBox();

  const toggle = button("Pause", () => view(!playing), { class: "jt-toggle" });
  const species = html("select", { onchange: () => ((ownValue = false), view(playing)) });
  const speed = html("input", { type: "range", min: -6, max: 6, value: 0, oninput: () => view(playing) });
  const side = html("input", { type: "number", min: 0, step: "any", onchange: restart });
  const value = html("input", { type: "number", step: "any", oninput: () => (ownValue = true) });
  const radius = html("input", { type: "range", min: 1, max: 25, value: 4, oninput: placeRing });
  const sideField = labelled("Size", side);

  function view(play) {
    playing = play;
    say(toggle, playing ? "Pause" : "Play");
    app.send("view", { playing, species: species.value, speed: Number(speed.value) });
  }

  function restart() {
    say(problem, "");
    app.send("restart", { side: side.value === "" ? null : Number(side.value) });
  }

  function placeRing() {
    const wide = stage.clientWidth >= stage.clientHeight || last?.rows === 1;
    ring.style.width = `${2 * radius.value * (wide ? 1 : stage.clientHeight / stage.clientWidth)}%`;
    placeAt(ring, cursor);
  }

  function paint(place, fresh) {
    const [x0, y0] = fresh ? place : cursor, [x1, y1] = (cursor = place);
    placeRing();
    say(problem, value.value === "" ? "The brush has no value. Give it a number." : "");
    if (value.value === "") return;
    app.send("paint", { x0, y0, x1, y1, value: Number(value.value), radius: radius.value / 100 });
  }

  function pressed(event) {
    const step = arrowStep(event, 0.02);
    if (step) cursor = cursor.map((share, axis) => clamp(share + step[axis]));
    placeRing();
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    paint(cursor, true);
  }

  function draw(frame, levels) {
    const colours = Uint32Array.from(levels, (level) => (level === MISSING ? 0 : palette[level]));
    const line = frame.rows === 1;
    profile.style.display = line ? "" : "none";
    if (line) {
      const fresh = history?.length !== HISTORY_ROWS * frame.columns || frame.time < last?.time;
      if (fresh) history = new Uint32Array(HISTORY_ROWS * frame.columns);
      if (frame.time !== last?.time) history.copyWithin(frame.columns, 0);
      history.set(colours);
      profile.setAttribute("viewBox", `0 -6 ${frame.columns} 266`);
      const points = [...levels].map((level, i) => (level === MISSING ? "" : `${i + 0.5},${254 - level}`));
      trace.setAttribute("points", points.join(" "));
    }
    drawPixels(canvas, new Uint8Array((line ? history : colours).buffer), frame.columns);
    stage.style.setProperty("--aspect", line ? 1.5 : frame.size[0] / frame.size[1]);
  }

  function describe(frame) {
    say(low, shown(frame.low, 3));
    say(high, shown(frame.high, 3));
    const found = frame.wavelength ? `${frame.pattern ?? "pattern"}, wavelength ${shown(frame.wavelength, 3)}` : "nearly uniform";
    const where = frame.rows === 1 ? " · older frames sink" : frame.size.length === 3 ? " · middle slice" : "";
    say(status, `t = ${shown(frame.time)} · ${found}${where}`);
    say(notes, frame.warnings.map(sentence).join("\n"));
    side.placeholder = shown(frame.size[0], 3);
    if (!ownValue && document.activeElement !== value) value.value = rounded(frame.brush, 2);
  }

  function wait(words) {
    waiting.hidden = !words;
    say(waiting, words);
  }

  app.on("model", (model, colours) => {
    palette = new Uint32Array(colours.slice().buffer);
    drawPixels(key, colours, palette.length);
    offer(species, model.species);
    sideField.hidden = !model.resizable;
    side.value = model.side ?? "";
  });
  app.on("frame", (frame, levels) => {
    const advice = "The run has stopped. Change a parameter or an equation, or restart.";
    say(failure, frame.failure && `${sentence(frame.failure)}\n${advice}`);
    if (!last) say(toggle, (playing = frame.playing) ? "Pause" : "Play");
    toggle.disabled = Boolean(frame.failure);
    clearTimeout(stalled);
    wait(frame.starting && !frame.failure ? "Compiling…" : "");
    if (!frame.number) return;
    draw(frame, levels);
    describe(frame);
    last = frame;
    // A hidden tab gets no animation frames, so its run waits.
    requestAnimationFrame(() => {
      app.send("seen", { number: frame.number });
      clearTimeout(stalled);
      if (last.playing && !last.failure && !last.starting) stalled = setTimeout(wait, 1000, "Working…");
    });
  });
  app.on("closed", () => {
    clearTimeout(stalled);
    wait("");
  });
  draggable(stage, paint);
  profile.style.display = "none";
  stage.addEventListener("focus", placeRing);
  app.problems.pattern = problem;
  return panel(
    "pattern", "Pattern",
    row(toggle, button("Restart", restart), labelled("Show", species), labelled("Speed", speed)),
    failure, profile, stage,
    html("div", { class: "jt-key" }, low, key, high), status,
    row(labelled("Brush value", value), labelled("Radius", radius), sideField),
    problem, notes,
  );
}

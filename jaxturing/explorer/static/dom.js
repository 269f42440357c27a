// Building elements. Strings become text nodes, so nothing is ever read as markup.

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(key, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function button(label, onclick, attributes = {}) {
  return html("button", { type: "button", onclick, ...attributes }, label);
}

export function labelled(label, control) {
  control.setAttribute("aria-label", label);
  return html("label", {}, html("span", {}, label), control);
}

export function row(...children) {
  return html("div", { class: "jt-row" }, ...children);
}

export function panel(name, title, ...children) {
  const attributes = { class: `jt-panel jt-${name}`, "aria-label": title };
  return html("section", attributes, html("h2", {}, title), ...children);
}

export function alertBox() {
  return html("p", { class: "jt-problem", role: "alert" });
}

/** Leaves equal text alone, so that it can be selected and is not read aloud again. */
export function say(node, text) {
  if (node.textContent !== (text ?? "")) node.textContent = text ?? "";
}

/** A message of the library, which was worded for the command line. */
export function sentence(text) {
  if (!text) return text;
  const words = text
    .replace(/^(the|this|there|no|from|too|only|it|its|with)(?= [a-z\d])/, (word) => word[0].toUpperCase() + word.slice(1))
    .replaceAll("--pixel-size", "Pixel size")
    .replace(/--match simulation \(.*?\)/, "a match by simulation");
  return / --[a-z]/.test(words) ? `${words} (Such flags are the command line's.)` : words;
}

export function offer(select, names, chosen = select.value) {
  if (JSON.stringify(names) !== JSON.stringify([...select.options].map((option) => option.value))) {
    select.replaceChildren(...names.map((name) => html("option", { value: name }, name)));
  }
  select.value = names.includes(chosen) ? chosen : names[0];
}

export function rounded(value, digits = 4) {
  return Number(value.toPrecision(digits));
}

export function shown(value, digits = 4) {
  if (value == null) return "∞";
  const size = Math.abs(value), short = rounded(value, digits);
  return size && (size < 1e-3 || size >= 1e6) ? short.toExponential() : String(short);
}

export function clamp(value, low = 0, high = 1) {
  return Math.min(Math.max(value, low), high);
}

/** Calls `moved` with a place in `node`, as shares from its lower left, while a pointer is down. */
export function draggable(node, moved) {
  const place = (event) => {
    const box = node.getBoundingClientRect();
    return [clamp((event.clientX - box.left) / box.width), clamp((box.bottom - event.clientY) / box.height)];
  };
  node.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    node.setPointerCapture(event.pointerId);
    moved(place(event), true);
  });
  node.addEventListener("pointermove", (event) => {
    if (node.hasPointerCapture(event.pointerId)) moved(place(event), false);
  });
}

/** The step that an arrow key asks for, or undefined. Shift makes it five times as long. */
export function arrowStep(event, length) {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
  if (way) event.preventDefault();
  return way?.map((part) => part * length * (event.shiftKey ? 5 : 1));
}

export function placeAt(node, [x, y]) {
  Object.assign(node.style, { left: `${100 * x}%`, top: `${100 * (1 - y)}%` });
}

/** Draws RGBA bytes as the canvas's own pixels. */
export function drawPixels(canvas, pixels, columns) {
  const image = new ImageData(new Uint8ClampedArray(pixels.buffer, pixels.byteOffset, pixels.length), columns);
  if (canvas.width !== image.width || canvas.height !== image.height) {
    Object.assign(canvas, { width: image.width, height: image.height });
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

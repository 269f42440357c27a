// In a tab of its own. A message is a line of JSON, and then its bytes.
import { mount } from "./app.js";

const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
socket.binaryType = "arraybuffer";

function post(entries, payload) {
  const line = new TextEncoder().encode(`${JSON.stringify(entries)}\n`);
  const message = new Uint8Array(line.length + payload.length);
  message.set(line);
  message.set(payload, line.length);
  if (socket.readyState === WebSocket.OPEN) socket.send(message);
}

let receive;
const mounted = () => (receive ??= mount(document.querySelector("main"), post));
// A reload starts a new session, which is given the model as this tab last had it.
const KEPT = `jaxturing${location.search}`;
let values;

function keep({ type, text, ...entries }) {
  if (type === "values") values = entries.values;
  if (type !== "text") return;
  sessionStorage.setItem(KEPT, JSON.stringify(text ? { type: "edit", text } : { type: "set", values, change: 0 }));
}

socket.onopen = () => {
  const kept = sessionStorage.getItem(KEPT);
  if (kept) post(JSON.parse(kept), new Uint8Array());
  mounted();
};
socket.onclose = ({ reason }) => mounted()({ type: "closed", reason });
socket.onmessage = ({ data }) => {
  const message = new Uint8Array(data), end = message.indexOf(10);
  const entries = JSON.parse(new TextDecoder().decode(message.subarray(0, end)));
  if (entries.type === "model") document.title = `${entries.name} · jaxturing`;
  keep(entries);
  mounted()(entries, message.subarray(end + 1));
};

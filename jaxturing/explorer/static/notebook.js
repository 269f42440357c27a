// As an anywidget, whose custom messages carry the same entries and bytes.
import { mount } from "./app.js";

export default {
  render({ model, el }) {
    const receive = mount(el, (entries, payload) => model.send(entries, undefined, [payload.buffer]));
    const listener = (entries, [view] = []) => {
      receive(entries, view ? new Uint8Array(view.buffer, view.byteOffset, view.byteLength) : new Uint8Array());
    };
    model.on("msg:custom", listener);
    return () => model.off("msg:custom", listener);
  },
};

// The monitor panel, which shows what the picked source sends.

import { button, buttons, help, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { redraw } from "../core/frame.js";
import { read } from "../core/socket.js";
import { counted } from "../core/names.js";

const MAX_LINES = 1000;
const DEBOUNCE_MS = 150; // every host must learn of a new monitor, so skip brief picks

/** @type {string | null} */
let address = null;
/** @type {string[]} */
let lines = [];
let isPaused = false;
let skipped = 0;
let timer = 0;

/** @param {string | null} source */
export function listenTo(source) {
  if (source === address) return;
  [address, lines, isPaused, skipped] = [source, [], false, 0];
  clearTimeout(timer);
  timer = setTimeout(requestMonitor, DEBOUNCE_MS);
}

export function requestMonitor() {
  read("monitor", { address }).catch(() => {}); // it is asked again when the socket reconnects
}

/** @param {NonNullable<Update["heard"]>} heard */
export function appendLines(heard) {
  if (heard.address !== address) return;
  skipped += heard.skipped + (isPaused ? heard.lines.length : 0);
  if (isPaused) return;
  const gap = skipped ? [`… ${counted(skipped, "event")} skipped`] : [];
  lines = [...lines, ...gap, ...heard.lines.map((line) => line.replace(/ +/g, " "))].slice(
    -MAX_LINES,
  );
  skipped = 0;
}

export function monitor() {
  const pause = () => ((isPaused = !isPaused), redraw());
  const clear = () => ((lines = []), redraw());
  const view = { tabindex: 0, role: "group", "aria-label": "Events" };
  return panel(
    "Monitor",
    h(
      "div.monitor",
      view,
      lines.length ? h("pre", {}, lines.join("\n")) : help("What it sends appears here."),
    ),
    buttons(
      skipped > 0 && help(`${counted(skipped, "event")} skipped`),
      button(isPaused ? "Resume" : "Pause", pause),
      button("Clear", clear),
    ),
  );
}

// The cables between the columns. They are drawn last, once the jacks have their places.

import { h, memoize, render } from "../core/dom.js";
import { roomsAround } from "../core/names.js";
import { keyOf, studio } from "../core/studio.js";
import { columns, headingOf, jackOf } from "./columns.js";
import { isOpen, picked, select } from "./selection.js";

export const MAX_CABLES = 200; // more are a tangle, so then only those of the picked client show

/** The columns grow when a jack with a long name first comes into view, and is laid out. */
const resizes = new ResizeObserver(([{ contentRect }]) => {
  size = `${contentRect.width} ${contentRect.height}`;
  drawCables();
});
let size = "";

const observe = memoize((/** @type {Element | null} */ svg) => {
  resizes.disconnect();
  if (svg) resizes.observe(svg);
});

export function drawCables() {
  const svg = document.querySelector(".cables");
  observe(svg);
  if (svg) render(svg, cablesIn(svg, columns(), size));
}

/** @param {Ends} ends */
export const touchesPicked = ({ source, destination }) =>
  picked.source ? source === picked.source : destination === picked.destination;

const cablesIn = memoize((/** @type {Element} */ svg, /** @type {unknown[]} */ ..._layout) => {
  const { connections } = studio.patch;
  const shown = connections.length > MAX_CABLES ? connections.filter(touchesPicked) : connections;
  const { top, width } = svg.getBoundingClientRect();
  return shown.flatMap((connection) => {
    const [from, to] = [
      heightOf("from", connection.source),
      heightOf("to", connection.destination),
    ];
    if (from === undefined || to === undefined) return [];
    const [start, end, middle] = [from - top, to - top, width / 2];
    return cable(connection, `M0 ${start}C${middle} ${start} ${middle} ${end} ${width} ${end}`);
  });
});

/** @param {Connection} connection @param {string} d */
function cable(connection, d) {
  const { source, destination, active, temporary } = connection;
  const isChosen = source === picked.source && destination === picked.destination;
  const isAside = Boolean(picked.source ?? picked.destination) && !touchesPicked(connection);
  return h(
    "g.cable",
    {
      key: keyOf(connection),
      "data-state": !active ? "broken" : temporary ? "temporary" : "active",
      "data-chosen": isChosen,
      "data-aside": isAside,
      onclick: () => select(source, destination),
    },
    h("path.grip", { d }),
    h("path.wire", { d }),
  );
}

/** Returns the y of a cable's end: at its jack, or at the heading of the closed room that hides it.
 * @param {Side} side @param {string} address */
function heightOf(side, address) {
  const closed = roomsAround(address).find((room) => !isOpen(room));
  const box = (closed ? headingOf(side, closed) : jackOf(side, address))?.getBoundingClientRect();
  return box && box.top + box.height / 2;
}

// Lists, whose rows have words on the left and buttons on the right.

import { button, buttons, help } from "./controls.js";
import { h } from "./dom.js";
import { redraw } from "./frame.js";

const FIRST_REACH = 50;

/** How many rows each long list shows on either side of its centre. @type {Map<string, number>} */
const reaches = new Map();

/** @param {VNode[]} items @param {string} none shown if there is no row */
export const rows = (items, none = "") => (items.length ? h("ul.rows", {}, items) : help(none));

/** @param {string} key @param {Content} words @param {Content[]} controls */
export const row = (key, words, ...controls) =>
  h("li", { key }, h("div", {}, words), buttons(controls));

/** Returns how many rows a long list shows. @param {string} place */
export const reachOf = (place) => reaches.get(place) ?? FIRST_REACH;

/** @param {string} place */
export const moreButton = (place) =>
  buttons(button("Show more", () => (reaches.set(place, 4 * reachOf(place)), redraw())));

/** Builds the rows around a centre, and a button that shows more of them.
 * @template T
 * @param {string} place @param {T[]} items @param {(item: T, index: number) => VNode} make
 * @returns {[VNode[], Content]} */
export function someRows(place, items, make, centre = 0) {
  const start = Math.max(centre - reachOf(place), 0);
  const shown = items.slice(start, centre + reachOf(place));
  const made = shown.map((item, index) => make(item, start + index));
  return [made, shown.length < items.length && moreButton(place)];
}

/** @param {string} label @param {string} text @param {(text: string) => void} change */
export const searchBox = (label, text, change, more = {}) =>
  h("input.search", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    live: text,
    oninput: (/** @type {{target: HTMLInputElement}} */ { target }) => {
      change(target.value);
      redraw();
    },
    ...more,
  });

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

/** Shows a time of day, with the date unless it is today. @param {number} microseconds since 1970 */
export function timeOf(microseconds) {
  const date = new Date(microseconds / 1000);
  const isToday = date.toDateString() === new Date().toDateString();
  return h("time", {}, `${isToday ? "" : `${DAY.format(date)} `}${CLOCK.format(date)}`);
}

// This page's selection, search text and collapsed rooms.

import { redraw } from "../core/frame.js";
import { dismissAll } from "../core/notices.js";
import { listenTo } from "./monitor.js";

export const picked = {
  source: /** @type {string | null} */ (null),
  destination: /** @type {string | null} */ (null),
  search: "",
  closedRooms: /** @type {Set<string>} */ (new Set()),
};

/** @param {string | null} source @param {string | null} destination */
export function select(source, destination) {
  Object.assign(picked, { source, destination });
  ["patch", "board"].forEach((place) => dismissAll(place));
  listenTo(source);
  redraw();
}

/** @param {string} text */
export function searchFor(text) {
  picked.search = text;
  redraw();
}

/** @param {string} room */
export function openOrClose(room) {
  const rooms = new Set(picked.closedRooms); // a new set, since the columns are memoized on it
  if (!rooms.delete(room)) rooms.add(room);
  picked.closedRooms = rooms;
  redraw();
}

/** @param {string} room */
export const isOpen = (room) => Boolean(picked.search) || !picked.closedRooms.has(room);

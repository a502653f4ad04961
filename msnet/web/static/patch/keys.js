// Keyboard shortcuts: `/` searches, the arrows move, Enter picks and Escape deselects.

import { drawNow } from "../core/frame.js";
import { isNamed, matcher } from "../core/names.js";
import { picked, searchFor, select } from "./selection.js";

/** @param {KeyboardEvent} event */
export function onKey(event) {
  const target = /** @type {HTMLElement} */ (event.target);
  const search = document.getElementById("search");
  if (!search || target.closest("dialog") || event.ctrlKey || event.metaKey || event.altKey) return;
  const isTyping = target.matches("input, select");
  if (event.key === "Escape" && picked.search && target === search) return searchFor("");
  if (event.key === "Escape" && (target === search || !isTyping)) return select(null, null);

  let next;
  if (event.key === "/" && !isTyping) next = search;
  else if (target === search && ["ArrowDown", "Enter"].includes(event.key)) next = matches()[0];
  else next = neighbour(target, event.key);
  if (!next) return;
  event.preventDefault();
  next.focus();
  if (next instanceof HTMLInputElement) next.select();
  else if (event.key === "Enter" && picked.search.trim() && matches().length === 1) next.click();
}

/** Returns the sources that the search finds; or, once a source is picked, the destinations.
 * A whole name beats the others. Of several, Enter only marks the first. */
function matches() {
  drawNow();
  const isWanted = matcher(picked.search);
  const among = (/** @type {Side} */ side, /** @type {(address: string) => boolean} */ test) =>
    all(`#${side} .jack`).filter(({ id }) => test(decodeURIComponent(id.slice(side.length + 1))));
  const tests = [(/** @type {string} */ address) => isNamed(picked.search, address), isWanted];
  /** @type {Side[]} */
  const sides = picked.source ? ["to", "from"] : ["from", "to"];
  const found = sides.flatMap((side) => tests.map((test) => among(side, test)));
  return found.find((jacks) => jacks.length) ?? [];
}

/** @param {HTMLElement} target @param {string} key */
function neighbour(target, key) {
  const column = target.closest(".column");
  if (!column) return;
  const stops = all(`#${column.id} button`);
  const across = (/** @type {Side} */ side) =>
    all(`#${side} [aria-pressed=true]`)[0] ?? all(`#${side} .jack`)[0];
  if (key === "ArrowDown") return stops[stops.indexOf(target) + 1];
  if (key === "ArrowUp") return stops[stops.indexOf(target) - 1];
  if (key === "ArrowLeft") return across("from");
  if (key === "ArrowRight") return across("to");
}

/** @param {string} selector */
const all = (selector) => /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);

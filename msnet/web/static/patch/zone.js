// The zone editor: a zone on a picture of the keyboard, above the others with the same source.

import { field } from "../core/controls.js";
import { h } from "../core/dom.js";
import { labelOf } from "../core/names.js";
import { attempt, notice } from "../core/notices.js";
import { clientAt, connectionsOf, isPresent } from "../core/studio.js";
import { changeSetting, settingsOf } from "./settings.js";

const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];
const KEYS = Array.from({ length: 128 }, (_, key) => key);
const NOTE = String.raw`[a-g][#b♯♭]?-?\d|\d+`;
const RANGE = new RegExp(String.raw`^(${NOTE})(?:\s*(?:-|–|\.\.)\s*(${NOTE}))?$`);
const [KEY_WIDTH, WIDTH, HEIGHT] = [8, 75 * 8, 84];
const MIDDLE_C = 60;
const MAX_NEIGHBOURS = 8;

/** @param {string} address */
export function zoneEditor(address) {
  const range = rangeOf(address);
  if (!range) return null;
  const place = `patch ${address} keys`;

  /** @param {number} end 0 for the lowest key, 1 for the highest @param {number} key */
  const moveEnd = (end, key) =>
    changeSetting(address, "notes", (now) => {
      const [low, high] = parseRange(now) ?? range;
      return (end ? [Math.min(low, key), key] : [key, Math.max(high, key)]).map(nameOf).join("-");
    });

  /** @param {number} key */
  function shape(key) {
    const [low, high] = range ?? [];
    return h(isBlack(key) ? "rect.black" : "rect.white", {
      x: leftOf(key),
      width: KEY_WIDTH * (isBlack(key) ? 0.7 : 1),
      height: HEIGHT * (isBlack(key) ? 0.6 : 1),
      "data-key": nameOf(key),
      "data-reveal": key === MIDDLE_C,
      "data-plays": low <= key && key <= high,
      onclick: () => attempt(place, () => moveEnd(Number(key > (low + high) / 2), key)),
    });
  }

  const slider = (/** @type {string} */ label, /** @type {number} */ end) =>
    field({
      place: `${place} ${end}`,
      label,
      value: range[end],
      attributes: { type: "range", min: 0, max: 127, "aria-valuetext": nameOf(range[end]) },
      apply: (key) => moveEnd(end, Number(key)),
    });

  const picture = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
  const keys = [...KEYS.filter((key) => !isBlack(key)), ...KEYS.filter(isBlack)].map(shape);
  const frame = { role: "img", "aria-label": "Keyboard", tabindex: 0 };
  return [
    h("div.scrolls", frame, h("svg.keyboard", picture, keys)),
    [address, ...neighboursOf(address)].map(bar),
    notice(place),
    ["Lowest key", "Highest key"].map(slider),
  ];
}

/** @param {string} address */
function bar(address) {
  const range = rangeOf(address);
  if (!range) return null;
  const x = leftOf(range[0]);
  const line = h("rect", { x, width: leftOf(range[1]) + KEY_WIDTH - x, height: 8 });
  return h(
    "div.zone",
    { key: address },
    h("svg", { viewBox: `0 0 ${WIDTH} 8`, "aria-hidden": true }, line),
    h("small", {}, `${labelOf(address)}: ${range.map(nameOf).join(" to ")}`),
  );
}

/** @param {string} address */
function neighboursOf(address) {
  const players = connectionsOf(address).filter(({ destination }) => destination === address);
  const played = players.flatMap(({ source }) => connectionsOf(source).map((c) => c.destination));
  return [...new Set(played)]
    .filter((each) => each !== address && isPresent(each) && clientAt(each)?.component === "zone")
    .slice(0, MAX_NEIGHBOURS);
}

/** @param {string} address */
const rangeOf = (address) => parseRange(settingsOf(address).values?.notes ?? "");

/** Parses a range of notes that the node has already checked. @param {Value} text */
function parseRange(text) {
  const found = RANGE.exec(String(text).trim().toLowerCase());
  return found && [found[1], found[2] ?? found[1]].map(parseNote);
}

/** @param {string} text */
function parseNote(text) {
  const [, letter, sign, octave] = /^([a-g])([#b♯♭]?)(.+)$/.exec(text) ?? [];
  if (!letter) return Number(text);
  const shift = !sign ? 0 : "#♯".includes(sign) ? 1 : -1;
  return 12 * (Number(octave) + 1) + NAMES.indexOf(letter.toUpperCase()) + shift;
}

/** @param {number} key */
const nameOf = (key) => `${NAMES[key % 12]}${Math.floor(key / 12) - 1}`;

/** @param {number} key */
const isBlack = (key) => NAMES[key % 12].includes("#");

/** @param {number} key */
function leftOf(key) {
  const whitesBelow =
    7 * Math.floor(key / 12) + KEYS.slice(0, key % 12).filter((k) => !isBlack(k)).length;
  return KEY_WIDTH * (whitesBelow - (isBlack(key) ? 0.35 : 0));
}

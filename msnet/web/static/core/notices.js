// Notices: the outcome of an action, shown beside its control. A `place` is the id of that spot.

import { h } from "./dom.js";
import { redraw } from "./frame.js";
import { PartlyDone, UserError } from "./socket.js";

const SUCCESS_MS = 6000; // a refusal stays until it is dismissed, or is out of date
const MS_PER_LETTER = 60; // a long success stays longer

/** @typedef {"done" | "refused" | "busy"} Tone */

/** @type {Map<string, {text: string, tone: Tone, isSeen?: boolean}>} */
const notices = new Map();
const shown = new Set();

/** Runs an action, and shows its progress and outcome.
 * @param {string} place where the outcome is shown
 * @param {UserAction} work
 * @param {string} busyText
 * @returns whether it was done, at least in part
 */
export async function attempt(place, work, busyText = "") {
  const busy = setNotice(place, busyText, "busy");
  const outdated = notices.get("header");
  try {
    const text = (await work()) ?? "";
    if (outdated?.isSeen && notices.get("header") === outdated) dismiss("header");
    const done = text || notices.get(place) === busy ? setNotice(place, text, "done") : null;
    const ms = Math.max(SUCCESS_MS, MS_PER_LETTER * text.length);
    setTimeout(() => notices.get(place) === done && dismiss(place), ms);
    return true;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    setNotice(place, error.message, "refused");
    return error instanceof PartlyDone;
  }
}

/** Returns the message for a node's reply, or throws if the work was done only in part.
 * @param {string[] | {problems?: string[], notes?: string[]}} reply @param {string} done */
export function outcomeOf(reply, done = "") {
  const { problems = [], notes = [] } = Array.isArray(reply) ? { problems: reply } : reply;
  const sentences = [...new Set([...problems, ...notes])].map((each) => each.replace(/\.?$/, "."));
  const text = [done, ...sentences].join(" ").trim();
  if (problems.length) throw new PartlyDone(text);
  return text;
}

/** Moves each error whose control has left the page to the header. Runs after each drawing. */
export function moveOrphanedErrors() {
  for (const [place, { text, tone }] of notices) {
    if (tone === "refused" && !shown.has(place)) {
      notices.delete(place);
      setNotice("header", `About your last action: ${text}`, tone);
    }
  }
  shown.clear();
}

/** @param {string} place */
export function notice(place) {
  shown.add(place);
  const entry = notices.get(place);
  if (entry) entry.isSeen = true;
  const { text, tone } = entry ?? {};
  const close = { type: "button", "aria-label": "Dismiss", onclick: () => dismiss(place) };
  return h(
    "p.notice",
    { key: place, role: "status", "data-tone": tone },
    text && h("span", {}, text),
    tone === "refused" && h("button.plain", close, "×"),
  );
}

/** @param {string | false | undefined} text */
export const warning = (text) =>
  text && h("p.notice", { "data-tone": "refused" }, h("span", {}, text));

/** @param {string} place */
export const toneAt = (place) => notices.get(place)?.tone;

/** @param {string} place */
export function dismiss(place) {
  notices.delete(place);
  redraw();
}

/** Dismisses notices that are out of date, but no refusal that was never on the screen.
 * @param {string} prefix of their places @param {Tone[]} tones */
export function dismissAll(prefix, tones = ["done", "refused"]) {
  for (const [place, { tone, isSeen }] of notices) {
    const mayGo = tones.includes(tone) && (isSeen || tone === "done");
    if (place.startsWith(prefix) && mayGo) dismiss(place);
  }
}

/** @param {string} place @param {string} text @param {Tone} tone */
function setNotice(place, text, tone) {
  const entry = { text, tone };
  notices.set(place, entry);
  redraw();
  return entry;
}

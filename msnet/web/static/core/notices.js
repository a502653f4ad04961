// Notices: the outcome of an action, shown beside its control. A `place` is the id of that spot.

import { h } from "./dom.js";
import { redraw } from "./frame.js";
import { UserError } from "./socket.js";

const SUCCESS_MS = 6000; // a refusal stays until it is dismissed, or tried again

/** @type {Map<string, {text: string, tone: "done" | "refused" | "busy"}>} */
const notices = new Map();
const shown = new Set();

/** Runs an action, and shows its progress and outcome.
 * @param {string} place where the outcome is shown
 * @param {UserAction} work
 * @param {string} busyText
 * @returns whether it was done
 */
export async function attempt(place, work, busyText = "") {
  const busy = setNotice(place, busyText, "busy");
  try {
    const text = (await work()) ?? "";
    const done = text || notices.get(place) === busy ? setNotice(place, text, "done") : null;
    setTimeout(() => notices.get(place) === done && dismiss(place), SUCCESS_MS);
    return true;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    setNotice(place, error.message, "refused");
    return false;
  }
}

/** Reports work that was done only in part. @param {string[]} problems */
export function failIfAny(problems, outcome = "") {
  if (!problems.length) return;
  const sentences = [...new Set(problems)].map((each) =>
    each.replace(/\.?$/, ".").replace(/^the /, "The "),
  );
  throw new UserError([outcome, ...sentences].join(" ").trim());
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
  const { text, tone } = notices.get(place) ?? {};
  const close = { type: "button", "aria-label": "Dismiss", onclick: () => dismiss(place) };
  return h(
    "p.notice",
    { key: place, role: "status", "data-tone": tone },
    text && h("span", {}, text),
    tone === "refused" && h("button.plain", close, "×"),
  );
}

/** @param {string} text */
export const warning = (text) =>
  text && h("p.notice", { "data-tone": "refused" }, h("span", {}, text));

/** @param {string} place */
export const toneAt = (place) => notices.get(place)?.tone;

/** @param {string} place */
export function dismiss(place) {
  notices.delete(place);
  redraw();
}

/** Dismisses the notices of controls that leave the screen. @param {string} prefix */
export function dismissAll(prefix) {
  for (const [place, { tone }] of notices) {
    if (place.startsWith(prefix) && tone !== "busy") dismiss(place);
  }
}

/** @param {string} place @param {string} text @param {"done" | "refused" | "busy"} tone */
function setNotice(place, text, tone) {
  const entry = { text, tone };
  notices.set(place, entry);
  redraw();
  return entry;
}

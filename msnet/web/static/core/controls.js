// Buttons and fields. A field shows the studio's value until it is edited. Enter or leaving it
// applies the edit, and Escape cancels it.

import { h } from "./dom.js";
import { drawNow, redraw } from "./frame.js";
import { attempt, dismiss, notice, toneAt } from "./notices.js";

/**
 * @typedef {object} Field
 * @property {string} place unique on the page
 * @property {string} label
 * @property {Value} value
 * @property {(value: any) => ReturnType<UserAction>} apply
 * @property {string} [help]
 * @property {Choice[]} [choices]
 * @property {boolean} [isLong] text that may have several lines
 * @property {Record<string, any>} [attributes]
 */

/** @type {Promise<boolean>} */
let lastEdit = Promise.resolve(true);

/** @param {Content} label @param {() => unknown} onclick @param {Record<string, any>} more */
export const button = (label, onclick, more = {}) =>
  h("button", { type: "button", onclick, ...more }, label);

/** @param {string} place @param {Content} label @param {UserAction} work */
export const action = (place, label, work, more = {}) =>
  button(label, () => attempt(place, work), more);

/** @param {Content[]} buttons */
export const buttons = (...buttons) => h("div.buttons", {}, buttons);

/** @param {string} title @param {Content[]} content */
export const panel = (title, ...content) =>
  h("section.panel", { key: title, "aria-label": title }, h("h2", {}, title), content);

/** @param {Content} text */
export const help = (text) => text && h("p.help", {}, text);

/** @param {Choice[]} choices */
export const options = (choices) =>
  choices.map((choice) => {
    const [value, label] = typeof choice === "string" ? [choice, choice] : choice;
    return h("option", { key: value, value }, label);
  });

/** Returns the attributes of a button whose short label needs more words to be told from others.
 * @param {string} words */
export const named = (words, disabled = false) => ({ "aria-label": words, disabled });

/** @param {string} label @param {string} href */
export const link = (label, href) => h("a.button", { href }, label);

/** @param {string} title @param {[label: string, href: string, isCurrent: boolean][]} links */
export const tabs = (title, links) =>
  h(
    "nav",
    { "aria-label": title },
    links.map(([label, href, isCurrent]) =>
      h("a", { key: href, href, "aria-current": isCurrent ? "page" : null }, label),
    ),
  );

/** Shows the `commands` in a text as code. @param {string} text */
export const withCode = (text) =>
  text.split("`").map((piece, index) => (index % 2 ? h("code", {}, piece) : piece));

/** Waits for the edit that is being applied. Returns a field that has refused its text, if any. */
export async function refusedField() {
  await lastEdit;
  drawNow();
  return /** @type {HTMLElement | null} */ (
    document.querySelector("[data-edited][aria-invalid=true]")
  );
}

/** @param {Field} field */
export function field({ place, label, value, apply, help: hint, choices, isLong, attributes }) {
  const isFlag = typeof value === "boolean";
  const isTyped = !isFlag && !choices && attributes?.type !== "range";

  /** @param {{target: HTMLInputElement}} event */
  async function commit({ target }) {
    if (isTyped && !("edited" in target.dataset)) return;
    const read = () => (isFlag ? target.checked : target.value);
    const given = read();
    target.dataset.edited = "tried";
    const isDone = await (lastEdit = attempt(place, () => apply(given)));
    if (read() === given && (isDone || !isTyped)) delete target.dataset.edited;
    redraw();
  }

  /** @param {KeyboardEvent & {target: HTMLInputElement}} event */
  function onkeydown(event) {
    if (isLong && event.key === "Enter" && !event.shiftKey && !event.isComposing) {
      event.preventDefault();
      return commit(event);
    }
    const isRetry = event.key === "Enter" && isTyped && event.target.dataset.edited === "tried";
    if (isRetry && toneAt(place) === "refused") return commit(event);
    if (event.key !== "Escape" || !("edited" in event.target.dataset)) return;
    event.stopPropagation();
    delete event.target.dataset.edited;
    dismiss(place);
  }

  /** Clears the edit mark: text that was typed and deleted again fires no `change`.
   * @param {{target: HTMLElement}} event */
  function onblur({ target }) {
    if (target.dataset.edited === "") delete target.dataset.edited;
    redraw();
  }

  const control = h(
    choices ? "select" : isLong ? "textarea" : "input",
    {
      live: value,
      type: isFlag ? "checkbox" : null,
      "aria-label": label,
      "aria-invalid": toneAt(place) === "refused",
      autocapitalize: "off",
      oninput: (/** @type {{target: HTMLElement}} */ { target }) => (target.dataset.edited = ""),
      onchange: commit,
      onkeydown,
      onblur,
      ...attributes,
    },
    options(choices ?? []),
  );
  const labelled = h("label", {}, h("span", {}, label), control);
  return h("div.field", { key: place }, labelled, help(hint), notice(place));
}

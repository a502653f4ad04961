// Buttons and fields. A field shows the studio's value until it is edited. Enter or leaving it
// applies the edit, and Escape cancels it.

import { h } from "./dom.js";
import { redraw } from "./frame.js";
import { attempt, dismiss, notice, toneAt } from "./notices.js";

/** @typedef {string | [value: string, label: string]} Choice */

/**
 * @typedef {object} Field
 * @property {string} place unique on the page
 * @property {string} label
 * @property {Value} value
 * @property {(value: any) => ReturnType<UserAction>} apply
 * @property {string} [help]
 * @property {Choice[]} [choices]
 * @property {Record<string, any>} [attributes]
 */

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

/** Labels a control that its form reads on submit. @param {string} label @param {VNode} control */
export function formRow(label, control, hint = "") {
  const named = { ...control, attributes: { "aria-label": label, ...control.attributes } };
  return h("div.field", { key: label }, h("label", {}, h("span", {}, label), named), help(hint));
}

/** @param {(values: Record<string, any>) => unknown} submit @param {Content[]} content */
export function form(submit, ...content) {
  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(/** @type {HTMLFormElement} */ (event.target))));
  };
  return h("form", { onsubmit }, content);
}

/** @param {Field} field */
export function field({ place, label, value, apply, help: hint, choices, attributes }) {
  const isFlag = typeof value === "boolean";
  const isTyped = !isFlag && !choices && attributes?.type !== "range";

  /** @param {{target: HTMLInputElement}} event */
  async function commit({ target }) {
    if (isTyped && !("edited" in target.dataset)) return;
    const read = () => (isFlag ? target.checked : target.value);
    const given = read();
    target.dataset.edited = "tried";
    const isDone = await attempt(place, () => apply(given));
    if (read() === given && (isDone || !isTyped)) delete target.dataset.edited;
    redraw();
  }

  /** @param {KeyboardEvent & {target: HTMLInputElement}} event */
  function onkeydown(event) {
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
    choices ? "select" : "input",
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

// Forms, whose controls are read together when they are submitted.

import { help, options } from "./controls.js";
import { h } from "./dom.js";
import { redraw } from "./frame.js";
import { UserError } from "./socket.js";
import { titleOf } from "./names.js";
import { hasGone, studio } from "./studio.js";

export const CHANNELS = Array.from({ length: 16 }, (_, index) => index + 1);

/** @param {(values: Record<string, any>) => unknown} submit @param {Content[]} content */
export function form(submit, ...content) {
  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(/** @type {HTMLFormElement} */ (event.target))));
  };
  return h("form", { onsubmit, oninput: redraw }, content);
}

/** Returns a form's control. Its name is unique on the page. @param {string} name */
export const controlNamed = (name) =>
  /** @type {HTMLInputElement | undefined} */ (document.getElementsByName(name)[0]);

/** @param {string} label @param {VNode} control */
export function formRow(label, control, hint = "") {
  const named = { ...control, attributes: { "aria-label": label, ...control.attributes } };
  return h("div.field", { key: label }, h("label", {}, h("span", {}, label), named), help(hint));
}

/** @param {string} label @param {string} name @param {Record<string, any>} attributes */
export const inputRow = (label, name, attributes = {}, hint = "") =>
  formRow(label, h("input", { name, autocapitalize: "off", ...attributes }), hint);

/** @param {string} value */
export const nameRow = (value = "") => inputRow("Name", "name", { required: true, value });

/** Builds a select that keeps its choice while that is absent, so that no other takes its place.
 * @param {string} label @param {string} name @param {Choice[]} choices
 * @param {{first?: string, hint?: string, required?: boolean}} more */
export function selectRow(label, name, choices, { first, hint, required } = {}) {
  const values = choices.map((each) => (typeof each === "string" ? each : each[0]));
  const live = controlNamed(name)?.value ?? first ?? values[0] ?? "";
  /** @type {Choice[]} */
  const absent = values.includes(live) ? [] : [[live, `${live} (absent)`]];
  const select = h("select", { name, live, required }, options([...choices, ...absent]));
  return formRow(label, select, hint);
}

/** @param {string} label @param {string} name @param {string} none what no channel means
 * @param {string} [first] */
export function channelRow(label, name, none = "", first) {
  /** @type {Choice[]} */
  const empty = none ? [["", none]] : [];
  return selectRow(label, name, [...empty, ...CHANNELS.map(String)], { first });
}

/** @param {string} label @param {string} name @param {Side | null} side null is either
 * @param {{first?: string, hint?: string, none?: string}} more with `none`, it may stay empty */
export const clientRow = (label, name, side, { none, ...more } = {}) =>
  selectRow(label, name, [["", none ?? "choose one"], ...clientChoices(side)], {
    required: !none,
    ...more,
  });

/** Lists the clients that can send, or receive. @param {Side | null} side
 * @returns {[string, string][]} */
export const clientChoices = (side) =>
  studio.patch.clients
    .filter((each) => !side || (side === "from" ? each.sends : each.receives))
    .filter(({ role }) => role !== "tool")
    .map(({ address }) => [address, titleOf(address) + (hasGone(address) ? " (absent)" : "")]);

/** Splits a typed list at its commas. */
export const listIn = (text = "") =>
  text
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean);

/** Reads a chosen file as base64. @param {File} file @param {number} maxMb */
export async function contentOf(file, maxMb) {
  if (file.size > maxMb * 2 ** 20) throw new UserError(`${file.name} is over ${maxMb} MB.`);
  const url = await new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.onerror = () => reject(new UserError(`${file.name} cannot be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
  return url.split("base64,")[1] ?? "";
}

/** @param {string} name @param {string} text @param {string} type */
export function saveAs(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

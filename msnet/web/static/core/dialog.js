// The one dialog. It stays open, with all that was typed, until its work is done or cancelled.

import { button, buttons } from "./controls.js";
import { h } from "./dom.js";
import { form } from "./forms.js";
import { drawNow, redraw } from "./frame.js";
import { attempt, dismiss, notice, toneAt } from "./notices.js";
import { PartlyDone } from "./socket.js";

/**
 * @typedef {object} DialogSpec
 * @property {string} title
 * @property {() => Content} body
 * @property {string} verb
 * @property {(values: Record<string, any>) => ReturnType<UserAction>} submit
 */

/** @type {DialogSpec | null} */
let current = null;
let opened = 0;

/** @param {DialogSpec} spec */
export function openDialog(spec) {
  current = null;
  drawNow(); // so that nothing typed in the last one remains
  current = spec;
  dismiss(noticePlace());
  opened += 1;
  drawNow();
  element().showModal();
}

/** @param {string} title @param {string} text @param {string} verb @param {UserAction} submit */
export const confirmFirst = (title, text, verb, submit) =>
  openDialog({ title, body: () => h("p", {}, text), verb, submit });

export function dialog() {
  const onclose = () => {
    if (!element().open) current = null;
    if (!current && toneAt(noticePlace()) === "refused") dismiss(noticePlace());
    redraw();
  };
  return h("dialog", { "aria-label": current?.title, onclose }, current && formOf(current));
}

/** @param {DialogSpec} spec */
function formOf(spec) {
  /** @param {Record<string, any>} values */
  async function submit(values) {
    const place = noticePlace();
    if (toneAt(place) === "busy") return;
    /** @type {UserAction} */
    let report = async () => {};
    const work = () =>
      spec.submit(values).then(
        (text) => void (report = async () => text),
        (error) => {
          if (!(error instanceof PartlyDone)) throw error;
          report = () => Promise.reject(error);
        },
      );
    if (!(await attempt(place, work, "One moment…"))) return;
    if (current === spec) element().close();
    await attempt("header", report);
  }

  return form(
    submit,
    h("h2", {}, spec.title),
    spec.body(),
    notice(noticePlace()),
    buttons(
      button("Close", () => element().close()),
      h("button.primary", {}, spec.verb),
    ),
  );
}

/** The place of the open dialog's notice. */
export const noticePlace = () => `dialog ${opened}`;

const element = () => /** @type {HTMLDialogElement} */ (document.querySelector("dialog"));

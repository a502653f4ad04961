// The SysEx librarian: backs up an instrument to a host's files, and restores it.

import { buttons, formRow, form, options, panel } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { ask } from "../core/socket.js";
import { titleOf } from "../core/names.js";
import { attempt, notice, failIfAny, toneAt } from "../core/notices.js";
import { pollAgain } from "../core/polled.js";
import { instruments } from "./transport.js";

const PLACE = "files backup";

/** @param {string} name */
export const isBackup = (name) => /\.syx$/i.test(name);

/** @param {string} host */
export function backupPanel(host) {
  /** @param {Record<string, any>} values */
  function backUp({ address, request, name: typed }) {
    const name = typed.trim() + (isBackup(typed.trim()) ? "" : ".syx");
    const work = async () => {
      const size = await ask("back_up", { address, request, host, name });
      await pollAgain("files");
      return `${name} holds ${size.toLocaleString("en")} bytes from ${titleOf(address)}.`;
    };
    attempt(
      PLACE,
      work,
      request.trim() ? "Waiting for its answer…" : "Start the dump on the instrument now.",
    );
  }

  const request = h("input", { name: "request", placeholder: "F0 … F7" });
  return panel(
    "Back up an instrument",
    form(
      backUp,
      instrumentEntry("from"),
      formRow(
        "Dump request",
        request,
        "From its manual. Or leave it empty, and start the dump on the instrument.",
      ),
      formRow("Save as", h("input", { name: "name", required: true })),
      buttons(h("button", { disabled: toneAt(PLACE) === "busy" }, "Back up")),
      notice(PLACE),
    ),
  );
}

/** Asks where to restore. It runs outside the dialog, for minutes maybe, so Panic stays in reach.
 * @param {string} host @param {string} name @param {string} place */
export function restoreDialog(host, name, place) {
  /** @param {string} address */
  async function restore(address) {
    failIfAny(await ask("restore", { address, host, name }), "Only its whole dumps were sent.");
    return `${name} has reached ${titleOf(address)}.`;
  }

  openDialog({
    title: `Restore ${name}`,
    verb: "Restore",
    body: () => [h("p", {}, "This overwrites what the instrument holds."), instrumentEntry("to")],
    submit: async ({ address }) => void attempt(place, () => restore(address), "Sending…"),
  });
}

/** @param {Side} side */
const instrumentEntry = (side) =>
  formRow(
    "Instrument",
    h(
      "select",
      { name: "address", required: true },
      options([["", "choose one"], ...instruments(side)]),
    ),
  );

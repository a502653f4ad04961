// The SysEx librarian: backs up an instrument to a host's files, and restores it.

import { buttons, panel } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { clientRow, form, inputRow } from "../core/forms.js";
import { tidied, titleOf } from "../core/names.js";
import { attempt, notice, outcomeOf, toneAt } from "../core/notices.js";
import { pollAgain } from "../core/polled.js";
import { ask } from "../core/socket.js";

const PLACE = "files backup";

/** @param {string} name */
export const isBackup = (name) => /\.syx$/i.test(name);

/** @param {string} host */
export function backupPanel(host) {
  /** @param {Record<string, any>} values */
  function backUp({ dumping: address, asked, request, backup }) {
    const name = tidied(backup) + (isBackup(tidied(backup)) ? "" : ".syx");
    const work = async () => {
      const size = await ask("back_up", { address, request, host, name, to: asked || null });
      await pollAgain("files");
      return `${name} holds ${size.toLocaleString("en")} bytes from ${titleOf(address)}.`;
    };
    attempt(
      PLACE,
      work,
      request.trim() ? "Waiting for its answer…" : "Start the dump on the instrument now.",
    );
  }

  const hint = "From its manual. Or leave it empty, and start the dump on the instrument.";
  return panel(
    "Back up an instrument",
    form(
      backUp,
      clientRow("Instrument", "dumping", "from"),
      inputRow("Dump request", "request", { placeholder: "F0 … F7" }, hint),
      clientRow("Send the request to", "asked", "to", { none: "the same instrument" }),
      inputRow("Save as", "backup", { required: true }),
      buttons(h("button", { disabled: toneAt(PLACE) === "busy" }, "Back up")),
      notice(PLACE),
    ),
  );
}

/** Asks where to restore. It runs outside the dialog, for minutes maybe, so Panic stays in reach.
 * @param {string} host @param {string} name @param {string} place */
export function restoreDialog(host, name, place) {
  /** @param {Record<string, any>} values */
  async function restore({ address, gap }) {
    const problems = await ask("restore", { address, host, name, gap_ms: Number(gap) });
    if (problems.length) outcomeOf(problems, "Only its whole dumps were sent.");
    return `${name} has reached ${titleOf(address)}.`;
  }

  const gap = { type: "number", min: 0, max: 60_000 };
  openDialog({
    title: `Restore ${name}`,
    verb: "Restore",
    body: () => [
      h("p", {}, "This overwrites what the instrument holds."),
      clientRow("Instrument", "address", "to"),
      inputRow("Pause after each dump", "gap", gap, "In milliseconds, for a slow instrument."),
    ],
    submit: async (values) => void attempt(place, () => restore(values), "Sending…"),
  });
}

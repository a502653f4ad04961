// The dialog that puts one instrument in another's place, in the patch and the whole show.

import { help } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { clientChoices, clientRow, contentOf, inputRow, selectRow } from "../core/forms.js";
import { counted, titleOf } from "../core/names.js";
import { outcomeOf } from "../core/notices.js";
import { SELDOM_MS, polled } from "../core/polled.js";
import { ask } from "../core/socket.js";

const MAX_TABLE_MB = 1;
const TABLE_HINT = "If its sounds have other numbers: a CSV file with the columns old and new.";

/** @param {string} first the one to replace */
export function replaceDialog(first = "") {
  openDialog({
    title: "Replace an instrument",
    verb: "Replace",
    body() {
      const choices = new Map([["", "choose one"], ...clientChoices(null)]);
      const named = polled("show_addresses", {}, { everyMs: SELDOM_MS }).value?.addresses ?? [];
      for (const each of named)
        if (!choices.has(each)) choices.set(each, `${titleOf(each)} (absent)`);
      return [
        help("The new one takes its place in every connection, scene, trigger, part and spare."),
        selectRow("Old", "old", [...choices], { first, required: true }),
        clientRow("New", "new", null),
        inputRow("Programs", "table", { type: "file" }, TABLE_HINT),
      ];
    },
    async submit({ table: file, ...clients }) {
      const table = file.name && {
        table_name: file.name,
        table: await contentOf(file, MAX_TABLE_MB),
      };
      return replace({ ...clients, ...table });
    },
  });
}

/** @param {object} fields */
export async function replace(fields) {
  const reply = await ask("replace", fields);
  const where = `${counted(reply.connections, "connection")} and ${counted(reply.scenes, "scene")}`;
  return outcomeOf(reply, `${titleOf(reply.new)} replaces ${titleOf(reply.old)} in ${where}.`);
}

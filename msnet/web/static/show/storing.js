// The dialog that stores the patch as a new scene, or over one from the list.

import { help } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { controlNamed, inputRow, selectRow } from "../core/forms.js";
import { isSameName, tidied, titleOf } from "../core/names.js";
import { outcomeOf, warning } from "../core/notices.js";
import { UserError, ask } from "../core/socket.js";
import { listOf, studio } from "../core/studio.js";
import { contentsOf } from "./contents.js";

let lastPart = "";

/** @param {string} firstPart @param {string} firstScene to store over */
export function storeSceneDialog(firstPart = listOf(lastPart)?.part ?? "", firstScene = "") {
  /** @type {(part: string) => Choice[]} */
  const targetsIn = (part) => [
    ["", "a new scene"],
    ...(listOf(part)?.scenes ?? []).map(({ name }) => name),
  ];
  openDialog({
    title: "Store the patch as a scene",
    verb: "Store",
    body() {
      const part = controlNamed("part")?.value ?? firstPart;
      const over = controlNamed(`over ${part}`)?.value ?? (part === firstPart ? firstScene : "");
      /** @type {Choice[]} */
      const parts = studio.show.lists.map((each) => [each.part, each.part || "Main list"]);
      return [
        parts.length > 1 && [
          selectRow("For", "part", parts, { first: firstPart }),
          help(scopeOf(part)),
        ],
        h(
          "div",
          { key: part },
          selectRow("Store as", `over ${part}`, targetsIn(part), { first: over }),
        ),
        over
          ? keptMessages(over, part)
          : inputRow("Name", "name", { required: true, autofocus: true }),
      ];
    },
    async submit({ part = firstPart, name, dropsMessages, ...values }) {
      const over = values[`over ${part}`];
      const isThere = listOf(part)?.scenes.some((each) => isSameName(each.name, over || name));
      if (over && !isThere) throw new UserError(`${over} is no longer there.`);
      if (!over && isThere) throw new UserError("That scene exists. Choose it under Store as.");
      const scene = { name: over || tidied(name), part, entry: dropsMessages ? [] : null };
      const reply = await ask("save_scene", scene);
      lastPart = part;
      return outcomeOf(reply, `${reply.name} is stored.`);
    },
  });
}

/** @param {string} part */
const scopeOf = (part) =>
  part
    ? `It holds the connections from ${listOf(part)?.members.map(titleOf).join(", ")}.`
    : "It holds the connections from all that is in no part.";

/** @param {string} scene @param {string} part */
function keptMessages(scene, part) {
  const { value, error } = contentsOf(scene, part);
  if (!value) return warning(error);
  if (!value.sends.length) return help("It sends nothing on entry.");
  return [
    help("It goes on sending these on entry:"),
    h(
      "ul.lines",
      {},
      value.sends.map(([words]) => h("li", {}, words)),
    ),
    inputRow("Remove these messages", "dropsMessages", { type: "checkbox" }),
  ];
}

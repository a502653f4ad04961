// What one scene holds: its note, its calls, its entry messages and its connections.

import { action, button, buttons, field, help, named } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { channelRow, clientRow, controlNamed, inputRow, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { counted } from "../core/names.js";
import { notice, outcomeOf, warning } from "../core/notices.js";
import { SELDOM_MS, polled } from "../core/polled.js";
import { ask } from "../core/socket.js";
import { studio } from "../core/studio.js";

/** @type {Choice[]} */
const KINDS = [
  ["program_change", "a program"],
  ["control_change", "a controller"],
  ["text", "any message"],
];
const DATA_BYTE = { type: "number", min: 0, max: 127, required: true };

/** @param {string} scene @param {string} part
 * @returns {{value?: {connections: string[], settings: string[], sends: [string, object][]}, error: string}} */
export const contentsOf = (scene, part) =>
  polled("scene", { scene, part }, { everyMs: SELDOM_MS, mark: studio.show.mark });

/** @param {Scene} scene @param {string} part */
export function contents({ name, note = "", calls = {} }, part) {
  const place = `show scene ${part} ${name}`;
  const { value, error } = contentsOf(name, part);
  const edit = async (/** @type {object} */ changes) =>
    outcomeOf(await ask("edit_scene", { scene: name, part, ...changes }));

  const callField = (/** @type {SceneList} */ list) =>
    field({
      place: `${place} calls ${list.part}`,
      label: `Scene of ${list.part}`,
      value: Object.hasOwn(calls, list.part) ? calls[list.part] : "",
      choices: [["", "stays as it is"], ...list.scenes.map((each) => each.name)],
      apply: (called) => edit({ calls: { [list.part]: called } }),
    });

  /** @param {[string, object]} entry */
  const messageRow = ([words, message]) =>
    row(
      words,
      words,
      action(place, "Remove", () => edit({ removed: [message] }), named(`Remove ${words}`)),
    );

  const held = [...(value?.connections ?? []), ...(value?.settings ?? [])];
  return [
    field({
      place: `${place} note`,
      label: "Note for the stage",
      value: note,
      help: "Enter saves it. Shift and Enter begin a new line.",
      isLong: true,
      apply: (text) => edit({ note: text }),
    }),
    !part && studio.show.lists.slice(1).map(callField),
    h("h3", {}, "Sends on entry"),
    warning(error),
    value ? rows(value.sends.map(messageRow), "Nothing.") : help("Looking…"),
    buttons(button("Add a message", () => addMessageDialog(name, part))),
    notice(place),
    value &&
      h(
        "details",
        {},
        h("summary", {}, `It holds ${counted(value.connections.length, "connection")}`),
        h(
          "ul.lines",
          {},
          held.map((words) => h("li", {}, words)),
        ),
      ),
  ];
}

let lastAddress = "";

/** @param {string} scene @param {string} part */
function addMessageDialog(scene, part) {
  openDialog({
    title: `Send on entering ${scene}`,
    verb: "Add",
    body() {
      const kind = controlNamed("kind")?.value ?? "program_change";
      const hint = "Such as start, msc go 12, or F0 43 10 4C 00 00 7E 00 F7.";
      return [
        clientRow("To", "address", "to", { first: lastAddress }),
        selectRow("Send", "kind", KINDS),
        kind === "program_change" &&
          inputRow("Program", "number", DATA_BYTE, "From 0. Many instruments show 0 as 1."),
        kind === "control_change" && [
          inputRow("Controller", "number", DATA_BYTE, "0 and 32 choose a bank, and 7 is volume."),
          inputRow("Value", "value", DATA_BYTE),
        ],
        kind === "text"
          ? inputRow("Message", "text", { required: true }, hint)
          : channelRow("Channel", "channel"),
      ];
    },
    async submit({ address, kind, number, value = "", channel, text }) {
      const message = text ?? `${kind} ${number} ${value} ch ${channel}`;
      lastAddress = address;
      return outcomeOf(await ask("add_entry", { scene, part, address, message }));
    },
  });
}

// A remap's rules as a list, and a form that writes one.

import { action, button, buttons, formRow, help, options } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { notice } from "../core/notices.js";
import { changeSetting, settingsOf } from "./settings.js";

/** @type {[string, string][]} */
const KINDS = [
  ["cc", "controller"],
  ["note", "note"],
  ["program", "program"],
  ["bend", "bend"],
  ["pressure", "pressure"],
];

/** @param {string} address */
export function remapEditor(address) {
  const place = `patch ${address} list`;
  const rules = rulesIn(settingsOf(address).values?.rules ?? "");
  const row = (/** @type {string} */ rule) => {
    const remove = () => editRules(address, (now) => now.filter((each) => each !== rule));
    const label = { "aria-label": `Remove ${rule}` };
    return h("li", { key: rule }, h("span", {}, rule), action(place, "Remove", remove, label));
  };
  return [
    rules.length ? h("ul.rows", {}, rules.map(row)) : help("With no rules, all passes as it is."),
    buttons(button("Add a rule", () => addRuleDialog(address))),
    notice(place),
  ];
}

/** @param {string} address */
function addRuleDialog(address) {
  openDialog({
    title: "Add a rule",
    verb: "Add",
    body: () => [
      formRow("Turn", h("select", { name: "from" }, options(KINDS))),
      formRow("Its number", h("input", { name: "fromNumber" }), "Such as 1, or C2 for a note."),
      formRow("Into", h("select", { name: "to" }, options([...KINDS, ["drop", "nothing"]]))),
      formRow("New number", h("input", { name: "toNumber" })),
      formRow(
        "Range",
        h("input", { name: "range" }),
        "If not the whole. 127-0 turns it upside down.",
      ),
    ],
    submit: ({ from, fromNumber, to, toNumber, range }) => {
      const words =
        to === "drop" ? [to, from, fromNumber] : [from, fromNumber, "to", to, toNumber, range];
      return editRules(address, (now) => [...now, words.filter(Boolean).join(" ")]);
    },
  });
}

/** @param {string} address @param {(now: string[]) => string[]} edit */
const editRules = (address, edit) =>
  changeSetting(address, "rules", (now) => edit(rulesIn(now)).join(", "));

/** @param {Value} text */
const rulesIn = (text) =>
  String(text)
    .split(/[,;]/)
    .map((rule) => rule.trim())
    .filter(Boolean);

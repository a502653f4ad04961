// A remap's rules as a list, and a form that writes one.

import { action, button, buttons, named } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { channelRow, inputRow, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { notice } from "../core/notices.js";
import { changeSetting, settingsOf } from "./settings.js";

/** @type {Choice[]} */
export const KINDS = [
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
  const ruleRow = (/** @type {string} */ rule) => {
    const remove = () => editRules(address, (now) => now.filter((each) => each !== rule));
    return row(rule, rule, action(place, "Remove", remove, named(`Remove ${rule}`)));
  };
  return [
    rows(rules.map(ruleRow), "With no rules, all passes as it is."),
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
      selectRow("Turn", "from", KINDS),
      inputRow("Its number", "fromNumber", {}, "Such as 1, or C2 for a note."),
      channelRow("Its channel", "fromChannel", "any"),
      selectRow("Into", "to", [...KINDS, ["drop", "nothing"]]),
      inputRow("New number", "toNumber"),
      channelRow("New channel", "toChannel", "the same"),
      rangeRow(),
    ],
    submit: ({ from, fromNumber, fromChannel, to, toNumber, toChannel, range }) => {
      const source = sideOf(from, fromNumber, fromChannel);
      const rule =
        to === "drop" ? `drop ${source}` : `${source} to ${sideOf(to, toNumber, toChannel, range)}`;
      return editRules(address, (now) => [...now, rule]);
    },
  });
}

export const rangeRow = () =>
  inputRow("Range", "range", {}, "If not the whole. 127-0 turns it upside down.");

/** Writes one side of a rule. @param {string} kind @param {string} number @param {string} channel */
export const sideOf = (kind, number, channel, range = "") =>
  [kind, number.trim(), channel && `ch ${channel}`, range.trim()].filter(Boolean).join(" ");

/** @param {string} address @param {(now: string[]) => string[]} edit */
const editRules = (address, edit) =>
  changeSetting(address, "rules", (now) => edit(rulesIn(now)).join(", "));

/** @param {Value} text */
const rulesIn = (text) =>
  String(text)
    .split(/[,;]/)
    .map((rule) => rule.trim())
    .filter(Boolean);

// The settings of an OSC bridge: its rules, where it sends, and scene control.

import { action, button, buttons, field, help, named } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { channelRow, inputRow, listIn, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { notice } from "../core/notices.js";
import { pollAgain } from "../core/polled.js";
import { UserError, ask, newQueue, read } from "../core/socket.js";
import { KINDS, rangeRow, sideOf } from "../patch/remap.js";

const inTurn = newQueue();

/** @param {string} host @param {string} name @param {Bridge} bridge */
export function oscSettings(host, name, { rules = [], send = [], control = false, ignored = [] }) {
  const place = `devices ${host} ${name} osc`;

  /** @param {object} changes */
  async function change(changes) {
    await ask("change_bridge", { name, ...changes }, host);
    await pollAgain("stats");
  }

  /** @param {(now: string[]) => string[]} edit */
  const editRules = (edit) =>
    inTurn(async () => {
      const { bridges } = await read("stats", {}, host);
      if (!bridges[name]?.port) throw new UserError("The bridge is not running.");
      await change({ rule: edit(bridges[name].rules ?? []) });
    });

  const ruleRow = (/** @type {string} */ rule) => {
    const remove = () => editRules((now) => now.filter((each) => each !== rule));
    return row(rule, rule, action(place, "Remove", remove, named(`Remove ${rule}`)));
  };

  const addRule = () =>
    openDialog({
      title: "Add a rule",
      verb: "Add",
      body: () => [
        inputRow("OSC address", "path", { required: true, placeholder: "/fader1" }),
        selectRow("Is", "kind", KINDS),
        inputRow("Its number", "number", {}, "Such as 7, or C2 for a note."),
        channelRow("Channel", "channel"),
        rangeRow(),
      ],
      submit: ({ path, kind, number, channel, range }) =>
        editRules((now) => [...now, `${path.trim()} = ${sideOf(kind, number, channel, range)}`]),
    });

  return [
    rows(rules.map(ruleRow), "A rule turns an OSC address into MIDI, and back."),
    ignored.map(help),
    buttons(button("Add a rule", addRule)),
    notice(place),
    field({
      place: `${place} send`,
      label: "Send to",
      help: "Such as 10.0.0.5:8000. Empty answers each sender.",
      value: send.join(", "),
      apply: (text) => change({ send: listIn(text) }),
    }),
    field({
      place: `${place} control`,
      label: "Peers may change scenes",
      value: control,
      apply: (isOn) => change({ control: isOn }),
    }),
  ];
}

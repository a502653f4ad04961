// The triggers of a list: the foot switches and keys that change its scene.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { noticePlace, openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { channelRow, clientRow, controlNamed, inputRow, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { titleOf } from "../core/names.js";
import { attempt, notice, outcomeOf, toneAt } from "../core/notices.js";
import { UserError, ask } from "../core/socket.js";
import { isPresent } from "../core/studio.js";

const PLACE = "show triggers";

/** @param {SceneList} list */
export function triggersPanel({ part, triggers }) {
  /** @param {Trigger} trigger */
  function triggerRow(trigger) {
    const { address, next, previous, programs, songs } = trigger;
    const title = titleOf(address);
    const does = [
      next && `Next: ${next}.`,
      previous && `Previous: ${previous}.`,
      programs && `Programs on channel ${programs}.`,
      songs && "Song Select.",
    ];
    return row(
      address,
      [
        title,
        !isPresent(address) && h("small.trouble", {}, "absent"),
        help(does.filter(Boolean).join(" ")),
      ],
      button("Edit", () => triggerDialog(part, trigger), named(`Edit the trigger ${title}`)),
      action(
        PLACE,
        "Remove",
        () => removeTrigger(address, part),
        named(`Remove the trigger ${title}`),
      ),
    );
  }

  return panel(
    "Triggers",
    rows(triggers.map(triggerRow), "Let a foot switch or a key change the scene."),
    buttons(button("Add a trigger", () => triggerDialog(part))),
    notice(PLACE),
  );
}

/** @param {string} address @param {string} part */
export const removeTrigger = async (address, part) =>
  outcomeOf(await ask("remove_trigger", { address, part }));

/** @param {string} part @param {Trigger} [seen] the one to edit */
function triggerDialog(part, seen) {
  const place = () => `${noticePlace()} learn`;

  /** @param {string} label @param {"next" | "previous"} name */
  function switchRow(label, name) {
    async function learn() {
      const [address, input] = [controlNamed("address")?.value, controlNamed(name)];
      if (!address || !input) throw new UserError("First choose what it is plugged into.");
      input.value = await ask("learn", { address });
      return `${label} is ${input.value}.`;
    }
    const start = () => attempt(place(), learn, `Press the switch for ${label} now…`);
    const isBusy = toneAt(place()) === "busy";
    const attributes = { "aria-label": `Learn ${label}`, "aria-disabled": isBusy };
    return h(
      "div.inline",
      {},
      inputRow(label, name, { value: seen?.[name] }),
      button("Learn", () => isBusy || start(), attributes),
    );
  }

  openDialog({
    title: `${seen ? "Edit the" : "Add a"} trigger${part && ` for ${part}`}`,
    verb: seen ? "Save" : "Add",
    body: () => [
      seen
        ? selectRow("From", "address", [[seen.address, titleOf(seen.address)]])
        : clientRow("From", "address", "from"),
      help("Press Learn, and then the switch. Or type a message, such as control_change 80."),
      switchRow("Next", "next"),
      switchRow("Previous", "previous"),
      notice(place()),
      channelRow(
        "Programs call scenes, on channel",
        "channel",
        "none",
        String(seen?.programs ?? ""),
      ),
      inputRow("Song Select calls scenes", "songs", { type: "checkbox", checked: seen?.songs }),
    ],
    async submit({ address, next, previous, channel, songs }) {
      const programs = channel ? channel - 1 : null;
      if (!`${next}${previous}`.trim() && !channel && !songs) {
        throw new UserError("It listens for nothing yet. Press Learn beside Next.");
      }
      const messages = { next: next.trim(), previous: previous.trim() };
      const trigger = { address, ...messages, programs, songs: Boolean(songs), part };
      return outcomeOf(await ask("set_trigger", { trigger }));
    },
  });
}

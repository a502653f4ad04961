// Spares: sources and instruments that stand by for others.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { confirmFirst, openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { clientRow, inputRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { hostOf, titleOf } from "../core/names.js";
import { notice, outcomeOf } from "../core/notices.js";
import { ask } from "../core/socket.js";
import { studio } from "../core/studio.js";

const PLACE = "show spares";

export function sparesPanel() {
  const spareRow = (/** @type {Spare} */ pair) =>
    row(
      pair.spare,
      describeSpare(pair),
      switchButton(pair),
      action(
        PLACE,
        "Remove",
        () => removeSpare(pair.spare),
        named(`Remove the spare ${titleOf(pair.spare)}`),
      ),
    );
  return panel(
    "Spares",
    rows(studio.spares.map(spareRow), "A spare takes over when its main is gone."),
    buttons(button("Add a spare", addSpareDialog)),
    notice(PLACE),
  );
}

/** @param {string} address @param {string[]} alive */
const answers = (address, alive) =>
  alive.includes(address) &&
  studio.hosts.some(({ name, state }) => name === hostOf(address) && state === "present");

/** @param {Spare} pair */
export function describeSpare({ main, spare, playing, alive, silence_ms }) {
  const line = (/** @type {string} */ role, /** @type {string} */ address) => {
    const isAlive = answers(address, alive);
    const state = !isAlive ? "absent" : address === playing ? "plays" : "stands by";
    const isWell = isAlive && (address === main) === (address === playing);
    return h(
      "p",
      {},
      `${role} ${titleOf(address)}`,
      h(isWell ? "small" : "small.trouble", {}, state),
    );
  };
  const silence = silence_ms ? `It also takes over after ${silence_ms} ms of silence.` : "";
  return [line("Main", main), line("Spare", spare), help(silence)];
}

/** Builds the button that hands over to the spare, or back. It asks first. @param {Spare} pair */
export function switchButton({ main, spare, playing, alive }) {
  const [role, address] = playing === spare ? ["main", main] : ["spare", spare];
  const confirmSwitch = () =>
    confirmFirst(`Use the ${role}?`, `${titleOf(address)} will play.`, "Switch", () =>
      use(address),
    );
  return button(`Use the ${role}`, confirmSwitch, { disabled: !answers(address, alive) });
}

/** @param {string} address */
export const use = async (address) => outcomeOf(await ask("use_spare", { address }));

/** @param {string} address */
export const removeSpare = async (address) => outcomeOf(await ask("remove_spare", { address }));

function addSpareDialog() {
  const hint = "In milliseconds, for a source that can freeze while the spare plays on. Or empty.";
  openDialog({
    title: "Add a spare",
    verb: "Add",
    body: () => [
      help("The spare gets all that the main does, and plays in its place. Patch only the main."),
      clientRow("Main", "main", null),
      clientRow("Spare", "spare", null),
      inputRow(
        "Also after a silence of",
        "silence",
        { type: "number", min: 10, max: 60_000 },
        hint,
      ),
    ],
    async submit({ main, spare, silence }) {
      const silence_us = silence ? 1000 * silence : null;
      return outcomeOf(await ask("add_spare", { spare: { main, spare, silence_us } }));
    },
  });
}

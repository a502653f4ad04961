// A host's mirrors: ports that give its DAW the instruments of other hosts.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { clientChoices, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { hostOf, readable, titleOf } from "../core/names.js";
import { notice, outcomeOf, warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { ask } from "../core/socket.js";
import { presentHosts, studio } from "../core/studio.js";

const POLL_MS = 2000;
const PLACE = "devices mirrors";

/** @param {string} host */
export function mirrorsPanel(host) {
  /** @type {{value?: {ports: Record<string, string>, hosts: string[]}, error: string}} */
  const { value, error } = polled(
    "mirrors",
    {},
    { host, everyMs: POLL_MS, mark: studio.history.mark },
  );

  /** @param {string} address @param {string} title @param {string} hint */
  const mirrorRow = (address, title, hint) =>
    row(
      address,
      [title, help(hint)],
      action(PLACE, "Remove", () => mirror(host, address, true), named(`Remove ${title}`)),
    );

  const found = value && [
    ...value.hosts.map((name) =>
      mirrorRow(`${name}:`, `All of ${name}`, "New devices get a port too."),
    ),
    ...Object.entries(value.ports).map(([address, port]) =>
      mirrorRow(address, readable(port), `Plays ${titleOf(address)}, and hears it.`),
    ),
  ];
  return panel(
    "Mirrored ports",
    warning(error),
    found && rows(found, `A mirror gives a DAW on ${host} an instrument of another host.`),
    buttons(button("Add a mirror", () => addMirrorDialog(host))),
    notice(PLACE),
  );
}

/** @param {string} host */
function addMirrorDialog(host) {
  openDialog({
    title: `Add a mirror on ${host}`,
    verb: "Add",
    body() {
      /** @type {[string, string][]} */
      const hosts = presentHosts().map((name) => [`${name}:`, `every device of ${name}`]);
      const others = [...hosts, ...clientChoices(null)].filter(([each]) => hostOf(each) !== host);
      return selectRow("Of", "address", [["", "choose one"], ...others], { required: true });
    },
    submit: ({ address }) => mirror(host, address, false),
  });
}

/** @param {string} host @param {string} address @param {boolean} is_removal */
async function mirror(host, address, is_removal) {
  const reply = await ask("mirror_ports", { addresses: [address], is_removal }, host);
  await pollAgain("mirrors");
  return outcomeOf(reply);
}

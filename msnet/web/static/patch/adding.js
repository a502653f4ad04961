// The dialogs that add a component, a port or a folder.

import { help } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { controlNamed, inputRow, nameRow, selectRow } from "../core/forms.js";
import { escaped } from "../core/names.js";
import { UserError, ask } from "../core/socket.js";
import { folderAt, isPresent, presentHosts } from "../core/studio.js";
import { select } from "./selection.js";
import { componentsOn } from "./settings.js";

const FIRST_COMPONENT = "zone";

export function addComponentDialog() {
  /** @type {ComponentKind[]} */
  let kinds = [];
  openDialog({
    title: "Start a component",
    verb: "Start",
    body() {
      const host = controlNamed("host")?.value ?? presentHosts()[0];
      const component = controlNamed("component")?.value ?? FIRST_COMPONENT;
      kinds = componentsOn(host) ?? kinds; // the last host's, until this one has answered
      const names = new Set([...kinds.map(({ name }) => name), component]);
      return [
        selectRow("Host", "host", presentHosts()),
        selectRow("Component", "component", [...names], { first: component }),
        help(kinds.find(({ name }) => name === component)?.help),
        inputRow("Name", "name", { placeholder: component }),
      ];
    },
    async submit({ host, component, name }) {
      const address = `${host}:${escaped(name) || escaped(component)}`;
      select(await ask("start_component", { component, address, state: {} }), null);
    },
  });
}

export function addPortDialog() {
  const hint = "A DAW or a synth on that host sees it as a MIDI port.";
  hostDialog("Add a port", hint, async (host, name) => {
    if (isPresent(`${host}:${name}`)) throw new UserError("That name is taken. Choose another.");
    await ask("add_port", { name }, host);
  });
}

export function addFolderDialog() {
  hostDialog("Add a folder", "It groups clients, and is patched as one.", async (host, name) => {
    const address = `${host}:${name}`;
    if (folderAt(address)) throw new UserError("That folder exists. Choose another name.");
    await ask("folder", { action: "add", address });
  });
}

/** @param {string} title @param {string} hint
 * @param {(host: string, escapedName: string) => Promise<void>} add */
function hostDialog(title, hint, add) {
  openDialog({
    title,
    verb: "Add",
    body: () => [help(hint), selectRow("Host", "host", presentHosts()), nameRow()],
    submit: ({ host, name }) => add(host, escaped(name)),
  });
}

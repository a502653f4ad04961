// The dialogs that add a component, a port, a folder or a bridge.

import { formRow, help, options } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { redraw } from "../core/frame.js";
import { UserError, ask } from "../core/socket.js";
import { escaped, titleOf } from "../core/names.js";
import { connectionsOf, folderAt, isPresent, keyOf, presentHosts, studio } from "../core/studio.js";
import { pushGuardedUndo } from "../core/undo.js";
import { select } from "./selection.js";
import { componentsOn } from "./settings.js";

/** @type {[string, string][]} */
const BRIDGES = [
  ["rtp", "RTP-MIDI (Mac, iPad, rtpMIDI)"],
  ["midi2", "Network MIDI 2.0"],
  ["ipmidi", "ipMIDI"],
];

export function addComponentDialog() {
  const chosen = { host: presentHosts()[0], component: "zone" };
  /** @type {ComponentKind[]} */
  let kinds = [];
  openDialog({
    title: "Start a component",
    verb: "Start",
    body() {
      kinds = componentsOn(chosen.host) ?? kinds; // the last host's, until this one has answered
      const names = new Set([...kinds.map(({ name }) => name), chosen.component]);
      return [
        choice("Host", chosen, "host", presentHosts()),
        choice("Component", chosen, "component", [...names]),
        help(kinds.find(({ name }) => name === chosen.component)?.help),
        formRow("Name", h("input", { name: "name", placeholder: chosen.component })),
      ];
    },
    async submit({ name }) {
      const { host, component } = chosen;
      const wanted = `${host}:${escaped(name.trim() || component)}`;
      const address = await ask("start_component", { component, address: wanted, state: {} });
      const read = async () =>
        isPresent(address) && [usageOf(address), await ask("settings", { address, changes: {} })];
      await pushGuardedUndo(`start ${titleOf(address)}`, read, () =>
        ask("stop_component", { address }),
      );
      select(address, null);
    },
  });
}

export function addPortDialog() {
  hostDialog(
    "Add a port",
    "A DAW or a synth on that host sees it as a MIDI port.",
    async (host, name) => {
      const address = `${host}:${escaped(name)}`;
      if (isPresent(address)) throw new UserError("That name is taken. Choose another.");
      await ask("add_port", { name }, host);
      await pushGuardedUndo(
        `add the port ${name}`,
        () => usageOf(address),
        () => ask("remove_port", { name }, host),
      );
    },
  );
}

export function addFolderDialog() {
  hostDialog("Add a folder", "It groups clients, and is patched as one.", async (host, name) => {
    const address = `${host}:${escaped(name)}`;
    if (folderAt(address)) throw new UserError("That folder exists. Choose another name.");
    await ask("folder", { action: "add", address });
    await pushGuardedUndo(
      `add the folder ${name}`,
      () => usageOf(address),
      () => ask("folder", { action: "remove", address }),
    );
  });
}

export function addBridgeDialog() {
  const chosen = { driver: "rtp" };
  const number = (/** @type {string} */ name) => h("input", { name, type: "number", min: 1 });
  const listOf = (text = "") =>
    text
      .split(",")
      .map((each) => each.trim())
      .filter(Boolean);
  openDialog({
    title: "Add a bridge",
    verb: "Add",
    body: () => [
      help(`It runs on ${studio.hosts[0]?.name}, and reaches gear that has no msnet.`),
      choice("Kind", chosen, "driver", BRIDGES),
      formRow("Name", h("input", { name: "name", required: true })),
      chosen.driver === "ipmidi"
        ? formRow("Number", number("number"), "Of the ipMIDI port. Empty is 1.")
        : [
            formRow(
              "Invite",
              h("input", { name: "invite" }),
              "Names or addresses. Empty waits to be invited.",
            ),
            formRow("UDP port", number("port"), "Empty is the usual one."),
          ],
      formRow(
        "Allow",
        h("input", { name: "allow" }),
        "Addresses or networks. Empty admits whoever comes in ten minutes.",
      ),
    ],
    async submit(values) {
      const [name, port, number] = [values.name.trim(), Number(values.port), Number(values.number)];
      const [invite, allow] = [listOf(values.invite), listOf(values.allow)];
      const given = { invite: invite.length && invite, allow: allow.length && allow, port, number };
      const table = Object.fromEntries(
        Object.entries({ ...chosen, ...given }).filter(([, v]) => v),
      );
      await ask("add_driver", { name, table });
      const address = `${studio.hosts[0].name}:${escaped(name)}`;
      await pushGuardedUndo(
        `add the bridge ${name}`,
        () => usageOf(address),
        () => ask("remove_driver", { name }),
      );
    },
  });
}

/** Returns what removing a client would lose. @param {string} address */
const usageOf = (address) => [
  isPresent(address),
  [address, `${address}/`].flatMap(connectionsOf).map(keyOf),
  studio.patch.clients.filter((each) => each.address.startsWith(`${address}/`)).length,
];

/** @param {string} title @param {string} hint @param {(host: string, name: string) => Promise<void>} add */
function hostDialog(title, hint, add) {
  const chosen = { host: presentHosts()[0] };
  openDialog({
    title,
    verb: "Add",
    body: () => [
      help(hint),
      choice("Host", chosen, "host", presentHosts()),
      formRow("Name", h("input", { name: "name", required: true })),
    ],
    submit: ({ name }) => add(chosen.host, name.trim()),
  });
}

/** Builds a select that keeps its choice even if that host goes, so nothing is added elsewhere.
 * @param {string} label @param {Record<string, string>} chosen @param {string} name
 * @param {import("../core/controls.js").Choice[]} choices */
function choice(label, chosen, name, choices) {
  const oninput = (/** @type {{target: HTMLSelectElement}} */ { target }) => {
    chosen[name] = target.value;
    redraw();
  };
  return formRow(label, h("select", { live: chosen[name], oninput }, options(choices)));
}

// A host's bridges: their peers, whom they admit, and the dialog that adds one.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { controlNamed, inputRow, listIn, nameRow, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { escaped, lastName, readable } from "../core/names.js";
import { notice, warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { ask } from "../core/socket.js";
import { studio } from "../core/studio.js";
import { removeButton } from "../patch/inspector.js";
import { troubleRow } from "../views/troubles.js";
import { oscSettings } from "./osc.js";

const POLL_MS = 1000;

/** @type {Choice[]} */
const KINDS = [
  ["rtp", "RTP-MIDI (Mac, iPad, rtpMIDI)"],
  ["midi2", "Network MIDI 2.0"],
  ["ipmidi", "ipMIDI"],
  ["osc", "OSC"],
];

/** @param {string} host */
export function bridgePanels(host) {
  /** @type {{value?: {bridges: Record<string, Bridge>}, error: string}} */
  const { value, error } = polled(
    "stats",
    {},
    { host, everyMs: POLL_MS, mark: studio.history.mark },
  );
  const isOwn = host === studio.hosts[0]?.name;
  return [
    Object.entries(value?.bridges ?? {}).map(([name, bridge]) => bridgePanel(host, name, bridge)),
    panel(
      "Bridges",
      warning(error),
      help("A bridge reaches gear that has no msnet. It is added on its own host's page."),
      buttons(isOwn && button("Add a bridge", addBridgeDialog)),
    ),
  ];
}

export function addBridgeDialog() {
  const number = { type: "number", min: 1, max: 65_535 };
  openDialog({
    title: "Add a bridge",
    verb: "Add",
    body() {
      const kind = controlNamed("driver")?.value;
      return [
        help(`It runs on ${studio.hosts[0]?.name}, and reaches gear that has no msnet.`),
        selectRow("Kind", "driver", KINDS),
        nameRow(),
        kind === "ipmidi"
          ? inputRow("Number", "number", number, "Of the ipMIDI port. Empty is 1.")
          : inputRow("UDP port", "port", number, "Empty is the usual one."),
        !["ipmidi", "osc"].includes(kind ?? "") &&
          inputRow("Invite", "invite", {}, "Names or addresses. Empty waits to be invited."),
        inputRow(
          "Allow",
          "allow",
          {},
          "Addresses or networks. Empty admits whoever comes in ten minutes.",
        ),
      ];
    },
    async submit({ name, driver, port, number, ...values }) {
      const [invite, allow] = [listIn(values.invite), listIn(values.allow)];
      const lists = { invite: invite.length && invite, allow: allow.length && allow };
      const given = { driver, port: Number(port), number: Number(number), ...lists };
      const table = Object.fromEntries(Object.entries(given).filter(([, value]) => value));
      await ask("add_driver", { name: escaped(name), table });
    },
  });
}

/** @param {string} host @param {string} name @param {Bridge} bridge */
function bridgePanel(host, name, bridge) {
  const { kind, port, number, peers = [], admitted = [], open_s } = bridge;
  const place = `devices ${host} ${name}`;
  const client = studio.patch.clients.find(
    (each) =>
      each.host === host && each.role === "bridge" && lastName(each.address) === readable(name),
  );
  const troubles = studio.troubles.filter(
    ({ kind, about }) =>
      ["peer", "bridge"].includes(kind) && about[0] === host && about[1] === name,
  );

  /** @param {string | null} peer */
  async function admit(peer, is_removal = false) {
    await ask("admit_peer", { bridge: name, peer, is_removal }, host);
    await pollAgain("stats");
  }

  const admittedRow = (/** @type {string} */ peer) =>
    row(
      peer,
      [peer, h("small", {}, "admitted")],
      action(place, "Turn away", () => admit(peer, true), named(`Turn away ${peer}`)),
    );

  const where = port ? `, on UDP port ${port}` : number ? `, number ${number}` : "";
  return panel(
    `Bridge ${readable(name)}`,
    h("p", {}, `${kind}${where}. ${peers.length ? `Peers: ${peers.join(", ")}.` : "No peer yet."}`),
    help(open_s ? `It admits whoever comes in the next ${Math.ceil(open_s / 60)} min.` : ""),
    rows([
      ...troubles.map((each) => troubleRow(each.kind === "peer" ? each : { ...each, kind: "" })),
      ...admitted.map(admittedRow),
    ]),
    kind === "osc" && Boolean(port) && oscSettings(host, name, bridge),
    buttons(
      !open_s && action(place, "Admit anyone for ten minutes", () => admit(null)),
      client && removeButton(client, place),
    ),
    notice(place),
  );
}

// The panel of the picked client or folder: its settings, a test note, its folder and its removal.

import { action, buttons, field, options, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { CHANNELS, form, formRow } from "../core/forms.js";
import { hostOf, lastName, readable, roomOf, titleOf } from "../core/names.js";
import { attempt, notice, warning } from "../core/notices.js";
import { asOneChange, ask } from "../core/socket.js";
import { clientAt, folderAt, isPresent, studio } from "../core/studio.js";
import { remapEditor } from "./remap.js";
import { picked, select } from "./selection.js";
import { set, settingFields } from "./settings.js";
import { disconnectAll } from "./wiring.js";
import { zoneEditor } from "./zone.js";

/** @type {Map<string, (address: string) => Content>} */
const EDITORS = new Map(
  Object.entries({ zone: zoneEditor, remap: remapEditor, clock: transportButtons }),
);

/** @param {string} address */
export function inspector(address) {
  const [client, folder, place] = [clientAt(address), folderAt(address), `patch ${address}`];
  const isThere = isPresent(address);
  return panel(
    titleOf(address),
    warning(!isThere && !client?.component && "It is absent."), // a component's settings say so
    client?.component && [EDITORS.get(client.component)?.(address), settingFields(address)],
    client?.receives && testNote(address),
    isThere && (client ?? folder) && folderChoice(address),
    isThere &&
      buttons(client && removeButton(client, place), folder && folderButtons(folder, place)),
    notice(place),
  );
}

/** Builds the button that removes a component, a port or a bridge, with its connections.
 * @param {Client} client @param {string} place */
export function removeButton({ address, host, role }, place) {
  const [name, isOwn] = [lastName(address), host === studio.hosts[0].name];

  /** @param {string} label @param {string} command @param {object} fields */
  const make = (label, command, fields) =>
    action(place, label, async () => {
      const verb = role === "component" ? "stopped" : "removed";
      const send = asOneChange(`${verb} the ${role} ${address}`);
      await send(command, fields, isOwn ? null : host);
      await disconnectAll(address, send);
      select(null, null);
    });

  if (role === "component") return make("Stop component", "stop_component", { address });
  if (role === "port") return make("Remove port", "remove_port", { name });
  return role === "bridge" && isOwn && make("Remove bridge", "remove_driver", { name });
}

/** @param {string} address */
function transportButtons(address) {
  const place = `patch ${address} transport`;
  const run = (/** @type {boolean} */ running) => async () =>
    void (await set(address, { running }));
  return [
    buttons(
      action(place, "Start", () => ask("send", { address, message: "start" })),
      action(place, "Stop", run(false)),
      action(place, "Continue", run(true)),
    ),
    notice(place),
  ];
}

/** @param {string} address */
function testNote(address) {
  const place = `patch ${address} test`;
  /** @param {Record<string, any>} values */
  const send = ({ testChannel: channel }) =>
    attempt(place, async () => {
      await ask("test_note", { address, channel: channel - 1 });
      return `Middle C has reached ${titleOf(address)}, on channel ${channel}.`;
    });
  return form(
    send,
    h(
      "div.inline",
      {},
      formRow("Test channel", h("select", { name: "testChannel" }, options(CHANNELS.map(String)))),
      h("button", {}, "Send a test note"),
    ),
    notice(place),
  );
}

/** @param {string} address */
function folderChoice(address) {
  const top = `${hostOf(address)}:`;
  const rooms = studio.patch.folders
    .map((folder) => `${folder.address}/`)
    .filter((room) => room.startsWith(top) && !room.startsWith(`${address}/`));
  if (!rooms.length) return null;

  /** @param {string} folder */
  async function move(folder) {
    const moved = await ask("move", { address, folder });
    const follow = (/** @type {string | null} */ end) => (end === address ? moved : end);
    select(follow(picked.source), follow(picked.destination));
  }

  /** @type {Choice[]} */
  const choices = rooms.map((room) => [room, readable(room.slice(top.length, -1))]);
  return field({
    place: `patch ${address} folder`,
    label: "In folder",
    value: roomOf(address),
    choices: [[top, "none"], ...choices],
    apply: move,
  });
}

/** @param {Folder} folder @param {string} place */
function folderButtons({ address, hidden }, place) {
  const change = (/** @type {string} */ action) => ask("folder", { action, address });
  const label = hidden ? "Show its inside" : "Hide its inside";
  return [
    action(place, label, () => change(hidden ? "show" : "hide")),
    action(place, "Remove folder", () => change("remove").then(() => select(null, null))),
  ];
}

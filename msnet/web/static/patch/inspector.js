// The panel of the picked client or folder: its settings, a test note, its folder and its removal.

import { action, button, buttons, formRow, field, form, options, panel } from "../core/controls.js";
import { UNDONE_BY_COMMAND, confirmFirst } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { ask } from "../core/socket.js";
import { hostOf, lastName, readable, roomOf, titleOf } from "../core/names.js";
import { attempt, notice, warning } from "../core/notices.js";
import { clientAt, connectionsOf, folderAt, isPresent, studio } from "../core/studio.js";
import { pushUndo } from "../core/undo.js";
import { CHANNELS } from "./connection.js";
import { remapEditor } from "./remap.js";
import { picked, select } from "./selection.js";
import { settingFields } from "./settings.js";
import { zoneEditor } from "./zone.js";

const EDITORS = new Map([
  ["zone", /** @type {(address: string) => Content} */ (zoneEditor)],
  ["remap", remapEditor],
]);

/** @param {string} address */
export function inspector(address) {
  const [client, folder, place] = [clientAt(address), folderAt(address), `patch ${address}`];
  if (!isPresent(address)) {
    return panel(titleOf(address), warning("It is absent."), notice(`${place} test`));
  }
  return panel(
    titleOf(address),
    client?.component && [EDITORS.get(client.component)?.(address), settingFields(address)],
    client?.receives && testNote(address),
    (client ?? folder) && folderChoice(address),
    buttons(client && clientButton(client, place), folder && folderButtons(folder, place)),
    notice(place),
  );
}

/** @param {string} address */
function testNote(address) {
  const place = `patch ${address} test`;
  /** @param {Record<string, any>} values */
  const send = ({ channel }) =>
    attempt(place, async () => {
      await ask("test_note", { address, channel: channel - 1 });
      return `Middle C has reached ${titleOf(address)}, on channel ${channel}.`;
    });
  return form(
    send,
    h(
      "div.inline",
      {},
      formRow("Test channel", h("select", { name: "channel" }, options(CHANNELS.map(String)))),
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
    pushUndo(`move ${titleOf(moved)}`, () =>
      ask("move", { address: moved, folder: roomOf(address) }),
    );
    const follow = (/** @type {string | null} */ end) => (end === address ? moved : end);
    select(follow(picked.source), follow(picked.destination));
  }

  /** @type {[string, string][]} */
  const choices = rooms.map((room) => [room, readable(room.slice(top.length, -1))]);
  const [place, value] = [`patch ${address} folder`, roomOf(address)];
  return field({
    place,
    label: "In folder",
    value,
    choices: [[top, "none"], ...choices],
    apply: move,
  });
}

/** @param {Client} client @param {string} place */
function clientButton({ address, host, role, component }, place) {
  const [name, title] = [lastName(address), titleOf(address)];

  async function stop() {
    const state = await ask("settings", { address, changes: {} });
    await ask("stop_component", { address });
    pushUndo(`stop ${title}`, () => ask("start_component", { component, address, state }));
    select(null, null);
  }

  async function removePort() {
    await ask("remove_port", { name }, host);
    pushUndo(`remove ${title}`, () => ask("add_port", { name }, host));
    select(null, null);
  }

  async function removeBridge() {
    await ask("remove_driver", { name });
    select(null, null);
  }

  if (role === "component") return action(place, "Stop component", stop);
  if (role === "port") return action(place, "Remove port", removePort);
  if (role !== "bridge" || host !== studio.hosts[0].name) return null;
  const warned = `Its sessions end. ${UNDONE_BY_COMMAND}`;
  return button("Remove bridge", () =>
    confirmFirst(`Remove ${title}?`, warned, "Remove", removeBridge),
  );
}

/** @param {Folder} folder @param {string} place */
function folderButtons({ address, hidden }, place) {
  const change = (/** @type {string} */ action) => ask("folder", { action, address });

  async function hideOrShow() {
    await change(hidden ? "show" : "hide");
    pushUndo(`${hidden ? "show" : "hide"} ${titleOf(address)}`, () =>
      change(hidden ? "hide" : "show"),
    );
  }

  async function remove() {
    await change("remove");
    select(null, null);
  }

  const isPatched = [address, `${address}/`].some((side) => connectionsOf(side).length);
  const warned = `${isPatched ? "Its connections go with it. " : ""}${UNDONE_BY_COMMAND}`;
  return [
    action(place, hidden ? "Show its inside" : "Hide its inside", hideOrShow),
    button("Remove folder", () =>
      confirmFirst(`Remove ${titleOf(address)}?`, warned, "Remove", remove),
    ),
  ];
}

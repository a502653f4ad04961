// The patch view: the tools, the columns, and beside them whatever is picked.

import { action, button, refusedField } from "../core/controls.js";
import { h } from "../core/dom.js";
import { searchBox } from "../core/lists.js";
import { titleOf } from "../core/names.js";
import { notice } from "../core/notices.js";
import { connectionAt, studio } from "../core/studio.js";
import { addBridgeDialog } from "../devices/bridges.js";
import { storeSceneDialog } from "../show/storing.js";
import { addComponentDialog, addFolderDialog, addPortDialog } from "./adding.js";
import { MAX_CABLES } from "./cables.js";
import { columns } from "./columns.js";
import { connectionList, connectionPanel } from "./connection.js";
import { openStudioDialog, saveStudio } from "./document.js";
import { inspector } from "./inspector.js";
import { monitor } from "./monitor.js";
import { picked, searchFor, select } from "./selection.js";

export function patchView() {
  const { source, destination } = picked;
  const connection = source && destination && connectionAt({ source, destination });
  const doneButton = (source ?? destination) && button("Done", finish);
  return [
    h(
      "div.board",
      {},
      tools(),
      h("div.hint", {}, h("div", {}, h("p", {}, hint()), notice("board")), doneButton),
      currentScenes(),
      columns(),
    ),
    h(
      "aside",
      { key: `${source} ${destination}`, "aria-label": "Details" },
      connection && connectionPanel(connection),
      [...new Set([source, destination])].map((address) => address && inspector(address)),
      source && monitor(),
      connectionList(),
    ),
  ];
}

/** Deselects, unless a field has refused what was typed. Then that is shown. */
async function finish() {
  const field = await refusedField();
  if (field) field.focus();
  else select(null, null);
}

function currentScenes() {
  const words = studio.places.flatMap(({ part, current, changed }) =>
    current ? `${part || "Scene"}: ${current}${changed ? " (changed by hand)" : ""}` : [],
  );
  return h("p.scenes", {}, words.join(" · "));
}

function tools() {
  const add = (/** @type {string} */ what, /** @type {() => void} */ openDialog) =>
    button(`+ ${what}`, openDialog, {
      "aria-label": `Add a ${what.toLowerCase()}`,
      disabled: !studio.hosts.length, // a dialog that opened now would have no host to choose
    });
  return h(
    "div.tools",
    {},
    searchBox("Search", picked.search, searchFor, { id: "search" }),
    add("Component", addComponentDialog),
    add("Port", addPortDialog),
    add("Folder", addFolderDialog),
    add("Bridge", addBridgeDialog),
    add("Scene", () => storeSceneDialog(partOfPicked())),
    button("Open studio", openStudioDialog),
    action("board", "Save studio", saveStudio, { disabled: !studio.hosts.length }),
  );
}

const partOfPicked = () =>
  studio.show.lists.find(({ members }) => members.includes(picked.source ?? ""))?.part;

function hint() {
  const { clients, connections } = studio.patch;
  if (picked.source) return `Pick where ${titleOf(picked.source)} plays. Pick it again to unplug.`;
  if (!clients.length)
    return "Nothing is here yet. Plug in an instrument, or add a port for your DAW.";
  if (connections.length > MAX_CABLES) return "Pick a client to see its cables.";
  return "Pick a client on the left, then one on the right.";
}

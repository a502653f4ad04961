// Two columns of clients, by host and folder, and their lights.

import { h, memoize, memoizeRows } from "../core/dom.js";
import { UserError } from "../core/socket.js";
import { labelOf, matcher, roomOf, roomsAround, titleOf } from "../core/names.js";
import { attempt } from "../core/notices.js";
import { connectionAt, folderAt, hasGone, isPresent, keyOf, studio } from "../core/studio.js";
import { isOpen, openOrClose, picked, select } from "./selection.js";
import { connect, disconnect, hasFormerOptions, pendingKeys } from "./wiring.js";

const contentsOf = memoizeRows(contentsByRoom);
const JACKS = { from: jacksOf("from"), to: jacksOf("to") };

/** @type {HTMLElement[]} */
let lit = [];

export const columns = () =>
  columnsOf(studio.patch, studio.hosts, pendingKeys, ...Object.values(picked));

/** @param {Side} side @param {string} address */
export const jackOf = (side, address) => document.getElementById(idOf(side, address));

/** @param {Side} side @param {string} room */
export const headingOf = (side, room) => document.getElementById(idOf(`${side}-room`, room));

/** Sets the activity lights without `render`: they change often, and the columns may be long. */
export function updateLights() {
  const { sending, receiving } = studio.problem ? { sending: [], receiving: [] } : studio.activity;
  const now = [...lightsOf("from", sending), ...lightsOf("to", receiving)];
  const staying = new Set(now);
  for (const element of lit) if (!staying.has(element)) element.removeAttribute("data-lit");
  for (const element of now) element.toggleAttribute("data-lit", true);
  lit = now;
}

/** Returns the jacks to light, with those of the enclosing folders.
 * @param {Side} side @param {string[]} addresses */
function lightsOf(side, addresses) {
  const folders = addresses.flatMap((address) => roomsAround(address).slice(1));
  const all = new Set([...addresses, ...folders.map((room) => room.slice(0, -1))]);
  return [...all].flatMap((address) => jackOf(side, address) ?? []);
}

const columnsOf = memoize((/** @type {unknown[]} */ ..._shown) =>
  h(
    "div.columns",
    {},
    column("from", "From"),
    h("svg.cables", { "aria-hidden": true }),
    column("to", "To"),
  ),
);

/** @param {Side} side @param {string} title */
function column(side, title) {
  const [isWanted, contents] = [matcher(picked.search), contentsOf(side, studio.patch)];

  /** @param {string} room @returns {VNode[]} */
  const rowsIn = (room) =>
    (contents.get(room) ?? []).flatMap((item) => {
      if ("hidden" in item) return folderRows(item);
      const isShown = isWanted(item.address) || (side === "from" && item.address === picked.source);
      return isShown
        ? jack(side, item.address, labelOf(item.address), item.component || item.role)
        : [];
    });

  /** @param {Folder} folder */
  function folderRows({ address, hidden }) {
    const inside = hidden ? [] : rowsIn(`${address}/`);
    if (!isWanted(address) && !inside.length) return [];
    const outer = jack(side, address, labelOf(address), hidden ? "hidden folder" : "folder");
    if (hidden) return outer;
    const inner = jack(side, `${address}/`, side === "from" ? "its input" : "its output", "");
    return [outer, group(side, `${address}/`, `inside ${labelOf(address)}`, [inner, ...inside])];
  }

  const groups = studio.hosts.flatMap(({ name, state }) => {
    const rows = rowsIn(`${name}:`);
    const mark = state !== "present" && h("small.trouble", {}, state);
    return picked.search && !rows.length ? [] : group(side, `${name}:`, [name, mark], rows);
  });
  const none = picked.search && !groups.length && h("p.help", {}, "No match.");
  return h("section.column", { id: side, "aria-label": title }, h("h2", {}, title), groups, none);
}

/** Groups clients and folders by the nearest room that exists: an absent client's may be gone.
 * @param {Side} side @param {Studio["patch"]} patch */
function contentsByRoom(side, { clients, folders }) {
  /** @type {Map<string, (Client | Folder)[]>} */
  const contents = new Map();
  for (const item of [
    ...clients.filter((c) => (side === "from" ? c.sends : c.receives)),
    ...folders,
  ]) {
    const [host, ...rooms] = roomsAround(roomOf(item.address));
    const room = rooms.findLast((each) => folderAt(each.slice(0, -1))) ?? host;
    if (!contents.get(room)?.push(item)) contents.set(room, [item]);
  }
  return contents;
}

/** @param {Side} side @param {string} room @param {Content} title @param {VNode[]} rows */
function group(side, room, title, rows) {
  const heading = {
    id: idOf(`${side}-room`, room),
    "aria-expanded": isOpen(room),
    onclick: () => openOrClose(room),
  };
  return h("div.room", { key: room }, h("button.heading", heading, title), isOpen(room) && rows);
}

/** @param {Side} side @param {string} address @param {string} label @param {string} role */
function jack(side, address, label, role) {
  const { source, destination } = picked;
  const link = side === "to" && source ? connectionAt({ source, destination: address }) : null;
  const isPicked = side === "from" ? address === source : !source && address === destination;
  const isPressed = isPicked || Boolean(link && !link.cut);
  const isBusy =
    side === "to" && pendingKeys.includes(keyOf({ source: source ?? "", destination: address }));
  const title = titleOf(address) + (address.endsWith("/") ? ` ${label}` : "");
  return JACKS[side](address, title, label, role, isPressed, isBusy, hasGone(address));
}

/** @param {Side} side */
function jacksOf(side) {
  /**
   * @param {string} address @param {string} title @param {string} label @param {string} role
   * @param {boolean} isPressed @param {boolean} isBusy @param {boolean} isGone
   */
  const make = (address, title, label, role, isPressed, isBusy, isGone) =>
    h(
      "button.jack",
      {
        key: address,
        id: idOf(side, address),
        "aria-label": `${side} ${title}${isGone ? ", absent" : ""}`,
        "aria-description": role,
        "aria-pressed": isPressed,
        "aria-busy": isBusy,
        "data-gone": isGone,
        onclick: () => (side === "from" ? pickSource(address) : pickDestination(address)),
      },
      h("span", {}, label),
      h("small", { "data-role": isGone ? "absent" : role }),
    );
  return memoizeRows(make);
}

/** @param {string} address */
const pickSource = (address) => select(address === picked.source ? null : address, null);

/** @param {string} destination */
function pickDestination(destination) {
  const { source } = picked;
  if (!source) return select(null, destination === picked.destination ? null : destination);
  const link = connectionAt({ source, destination });
  const isUnplugging = link && !link.temporary && !link.cut;
  select(source, isUnplugging ? null : destination);
  if (link?.temporary) return;
  attempt("board", async () => {
    if (isUnplugging) return disconnect(link);
    if (!isPresent(source) && !hasGone(source)) throw new UserError(`${titleOf(source)} has left.`);
    const isAsBefore = hasFormerOptions({ source, destination });
    await connect({ source, destination });
    if (isAsBefore) return "Connected, with the options that it had before.";
  });
}

/** @param {string} prefix @param {string} address */
const idOf = (prefix, address) => `${prefix}-${encodeURIComponent(address)}`;

// The one model of the studio. Only the server's updates change it.

import { memoize } from "./dom.js";

/** @type {Studio} */
export const studio = {
  problem: "Looking for the studio…",
  hosts: [],
  patch: { clients: [], folders: [], connections: [], gone: [], unknown: [] },
  kinds: [],
  show: { mark: "", lists: [], setlists: [], overruled: [] },
  places: [],
  history: { mark: "", undo: null, redo: null },
  invitation: { code: "", lines: [] },
  spares: [],
  links: [],
  activity: { sending: [], receiving: [] },
  troubles: [],
};

const indexOf = memoize((/** @type {Studio["patch"]} */ patch) => ({
  clients: new Map(patch.clients.map((each) => [each.address, each])),
  folders: new Map(patch.folders.map((each) => [each.address, each])),
  connections: new Map(patch.connections.map((each) => [keyOf(each), each])),
  gone: new Set(patch.gone),
  unknown: new Set(patch.unknown.map(([source, destination]) => keyOf({ source, destination }))),
}));

/** @param {Ends} ends */
export const keyOf = ({ source, destination }) => `${source}\n${destination}`;

/** @param {string} address */
export const clientAt = (address) => indexOf(studio.patch).clients.get(address);

/** @param {string} address */
export const folderAt = (address) => indexOf(studio.patch).folders.get(address);

/** @param {Ends} ends */
export const connectionAt = (ends) => indexOf(studio.patch).connections.get(keyOf(ends));

/** @param {string} address */
export const hasGone = (address) => indexOf(studio.patch).gone.has(address);

/** Says whether a connection is an absent host's, whose options were never seen. @param {Ends} ends */
export const isUnknown = (ends) => indexOf(studio.patch).unknown.has(keyOf(ends));

/** @param {string} address */
export const isPresent = (address) =>
  Boolean(clientAt(address) ?? folderAt(address.replace(/\/$/, ""))) && !hasGone(address);

/** Returns a client's connections, without the temporary ones. @param {string} address */
export const connectionsOf = (address) =>
  studio.patch.connections.filter(
    (each) => !each.temporary && (each.source === address || each.destination === address),
  );

/** Returns the names of the present hosts, this page's own first. */
export const presentHosts = () =>
  studio.hosts.filter(({ state }) => state !== "gone").map(({ name }) => name);

/** Returns a part's scenes. The main list's part is empty. @param {string} part */
export const listOf = (part) => studio.show.lists.find((each) => each.part === part);

/** @param {string} part */
export const placeIn = (part) => studio.places.find((each) => each.part === part);

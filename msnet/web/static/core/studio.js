// The one model of the studio. Only the server's updates change it.

import { memoize } from "./dom.js";

/** @type {Studio} */
export const studio = {
  problem: "Looking for the studio…",
  hosts: [],
  patch: { clients: [], folders: [], connections: [], gone: [] },
  kinds: [],
  scenes: { current: null, scenes: [] },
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

export const isHealthy = () => !studio.problem && !studio.troubles.length;

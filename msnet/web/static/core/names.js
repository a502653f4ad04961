// Addresses, which read `host:folder/name`, and how they are shown and searched.

import { clientAt } from "./studio.js";

/** @param {string} address */
export const hostOf = (address) => address.slice(0, address.indexOf(":"));

/** Returns an address's room: `host:` or `host:folder/`. @param {string} address */
export const roomOf = (address) => address.replace(/[^:/]*$/, "");

/** Lists the enclosing rooms, from the host inward. @param {string} address */
export const roomsAround = (address) =>
  [...address.matchAll(/[:/]/g)].map(({ index }) => address.slice(0, index + 1));

/** @param {string} address */
export const readable = (address) => address.replace(/%(25|3A|2F)/g, decodeURIComponent);

/** Escapes a typed name for use in an address. @param {string} name */
export const escaped = (name) => name.replace(/[%:/]/g, encodeURIComponent);

/** @param {string} address */
export const lastName = (address) => readable(address.slice(roomOf(address).length));

/** @param {string} address */
export const labelOf = (address) => clientAt(address)?.label || lastName(address);

/** @param {string} address */
export const titleOf = (address) => readable(roomOf(address)) + labelOf(address);

/** @param {Ends} ends */
export const routeOf = ({ source, destination }) => `${titleOf(source)} → ${titleOf(destination)}`;

/** Returns a test for all the words, ignoring order, case and accents. @param {string} search */
export function matcher(search) {
  const words = folded(search).split(/\s+/).filter(Boolean);
  return (/** @type {string} */ address) => {
    const text = words.length ? folded(`${titleOf(address)} ${readable(address)}`) : "";
    return words.every((word) => text.includes(word));
  };
}

/** @param {number} count @param {string} thing */
export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;

/** @param {string} text */
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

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

/** Returns a typed name as a node stores it, with plain spaces. @param {string} name */
export const tidied = (name) =>
  name
    .normalize()
    .replace(/\p{Zs}/gu, " ")
    .trim();

/** @param {string} one @param {string} other */
export const isSameName = (one, other) => tidied(one).toLowerCase() === tidied(other).toLowerCase();

/** Escapes a typed name for use in an address. @param {string} name */
export const escaped = (name) => tidied(name).replace(/[%:/]/g, encodeURIComponent);

/** @param {string} address */
export const lastName = (address) => readable(address.slice(roomOf(address).length));

/** @param {string} address */
export const labelOf = (address) => clientAt(address)?.label || lastName(address);

/** @param {string} address */
export const titleOf = (address) => readable(roomOf(address)) + labelOf(address);

/** @param {Ends} ends */
export const routeOf = ({ source, destination }) => `${titleOf(source)} → ${titleOf(destination)}`;

/** Returns a test for all the words, ignoring order, case and accents.
 * @param {string} search @param {(item: string) => string} textOf by default, of an address */
export function matcher(search, textOf = (each) => `${titleOf(each)} ${readable(each)}`) {
  const words = folded(search).split(/\s+/).filter(Boolean);
  return (/** @type {string} */ item) => {
    const text = words.length ? folded(textOf(item)) : "";
    return words.every((word) => text.includes(word));
  };
}

/** Returns whether a search is a client's whole name, with or without its host.
 * @param {string} search @param {string} address */
export const isNamed = (search, address) =>
  [labelOf(address), titleOf(address), titleOf(address).replace(":", " ")].some(
    (name) => folded(name) === folded(search).trim().replace(/\s+/g, " "),
  );

/** @param {number} count @param {string} thing */
export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;

/** @param {string} text */
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

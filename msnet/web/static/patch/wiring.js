// Functions that make, change and remove connections.

import { redraw } from "../core/frame.js";
import { UserError, ask, newQueue } from "../core/socket.js";
import { outcomeOf } from "../core/notices.js";
import { clientAt, connectionAt, connectionsOf, keyOf, presentHosts } from "../core/studio.js";
import { hostOf } from "../core/names.js";

const MAX_REMEMBERED = 200;

/** @type {Options} */
const DEFAULTS = {
  delay_ms: 0,
  channels: null,
  kinds: null,
  ports: null,
  profile: null,
  allow_feedback: false,
  no_settings: false,
  settings: false,
  reliable: false,
  always: false,
};

/** The options of removed connections, for reconnecting. @type {Map<string, Options>} */
const formerOptions = new Map();
const inTurn = newQueue();
/** The connections being changed. It is replaced, never mutated. @type {string[]} */
export let pendingKeys = [];

/** @param {Ends} ends @param {Partial<Options>} more */
export const connect = (ends, more = {}, send = ask) =>
  change(send, ends, (now) => ({
    ...(now ?? formerOptions.get(keyOf(ends)) ?? defaultOptions(ends)),
    ...more,
  })).then((problems) => void outcomeOf(problems));

/** Says whether a removed connection had other options than the defaults. @param {Ends} ends */
export const hasFormerOptions = (ends) =>
  JSON.stringify(formerOptions.get(keyOf(ends)) ?? defaultOptions(ends)) !==
  JSON.stringify(defaultOptions(ends));

/** @param {Ends} ends */
export const disconnect = async (ends, send = ask) => void (await change(send, ends, () => null));

/** Removes a client's connections, but for those that an absent host holds. @param {string} address */
export async function disconnectAll(address, send = ask) {
  const reachable = connectionsOf(address).filter((c) => presentHosts().includes(hostOf(c.source)));
  for (const connection of reachable) await disconnect(connection, send);
}

/** @param {Ends} ends @param {(now: Options) => Partial<Options>} edit */
export const adjust = async (ends, edit, send = ask) =>
  void (await change(send, ends, (now) => {
    if (!now) throw new UserError("That connection is no longer there.");
    return { ...now, ...edit(now) };
  }));

/** @param {Ask} send @param {Ends} ends @param {(now: Options | null) => Options | null} edit */
function change(send, ends, edit) {
  pendingKeys = [...pendingKeys, keyOf(ends)];
  return inTurn(() => put(send, ends, edit(optionsAt(ends)))).finally(() => {
    pendingKeys = pendingKeys.slice(1);
    redraw();
  });
}

/** @param {Ask} send @param {Ends} ends @param {Options | null} options
 * @returns {Promise<string[]>} why it waits */
async function put(send, { source, destination }, options) {
  if (!options) {
    const before = optionsAt({ source, destination });
    await send("disconnect", { source, destination });
    if (before) formerOptions.set(keyOf({ source, destination }), before);
    for (const key of [...formerOptions.keys()].slice(0, -MAX_REMEMBERED))
      formerOptions.delete(key);
    return [];
  }
  const { delay_ms, channels, kinds, ports, profile, no_settings, ...flags } = options;
  const { active, notes } = await send("connect", {
    source,
    destination,
    is_literal: true,
    filter: { kinds, ports, no_settings, channels: channels && channels.map((each) => each - 1) },
    delay_us: delay_ms === "network" ? delay_ms : Math.round(delay_ms * 1000),
    profile: profile ?? "",
    ...flags,
  });
  return active ? [] : notes;
}

/** @param {Ends} ends @returns {Options | null} */
function optionsAt(ends) {
  const found = connectionAt(ends);
  if (!found || found.temporary) return null;
  const options = Object.entries(found).filter(([name]) => name in DEFAULTS);
  return { ...DEFAULTS, ...Object.fromEntries(options) };
}

/** Returns a new connection's options. An instrument has no use for a component's settings.
 * @param {Ends} ends */
function defaultOptions({ source }) {
  return { ...DEFAULTS, no_settings: Boolean(clientAt(source)?.component) };
}

// Functions that make, change and remove connections. Each change can be undone.

import { redraw } from "../core/frame.js";
import { UserError, ask } from "../core/socket.js";
import { routeOf } from "../core/names.js";
import { failIfAny } from "../core/notices.js";
import { clientAt, connectionAt, keyOf } from "../core/studio.js";
import { pushUndo, checkUnchanged } from "../core/undo.js";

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
/** @type {Promise<unknown>} */
let lastChange = Promise.resolve();
/** The connections being changed. It is replaced, never mutated. @type {string[]} */
export let pendingKeys = [];

/** @param {Ends} ends @param {Partial<Options>} more */
export const connect = (ends, more = {}) =>
  change("connect", ends, (now) => ({
    ...(now ?? formerOptions.get(keyOf(ends)) ?? defaultOptions(ends)),
    ...more,
  }));

/** Says whether a removed connection had other options than the defaults. @param {Ends} ends */
export const hasFormerOptions = (ends) =>
  JSON.stringify(formerOptions.get(keyOf(ends)) ?? defaultOptions(ends)) !==
  JSON.stringify(defaultOptions(ends));

/** @param {Ends} ends */
export const disconnect = (ends) => change("disconnect", ends, () => null);

/** @param {Ends} ends @param {(now: Options) => Partial<Options>} edit */
export const adjust = (ends, edit) =>
  change("change", ends, (now) => {
    if (!now) throw new UserError("That connection is no longer there.");
    return { ...now, ...edit(now) };
  });

/** Queues a change, so that the second of two quick taps starts from the result of the first.
 * @param {string} verb @param {Ends} ends @param {(now: Options | null) => Options | null} edit */
function change(verb, ends, edit) {
  pendingKeys = [...pendingKeys, keyOf(ends)];
  const done = lastChange.then(async () => {
    const before = optionsAt(ends);
    const notes = await put(ends, edit(before));
    const after = optionsAt(ends);
    pushUndo(`${verb} ${routeOf(ends)}`, () => {
      checkUnchanged(optionsAt(ends), after);
      return put(ends, before);
    });
    if (verb === "connect") failIfAny(notes);
  });
  lastChange = done.catch(() => {}).then(() => ((pendingKeys = pendingKeys.slice(1)), redraw()));
  return done;
}

/** @param {Ends} ends @param {Options | null} options @returns {Promise<string[]>} why it waits */
async function put({ source, destination }, options) {
  if (!options) {
    const before = optionsAt({ source, destination });
    await ask("disconnect", { source, destination });
    if (before) formerOptions.set(keyOf({ source, destination }), before);
    for (const key of [...formerOptions.keys()].slice(0, -MAX_REMEMBERED))
      formerOptions.delete(key);
    return [];
  }
  const { delay_ms, channels, kinds, ports, profile, no_settings, ...flags } = options;
  const { active, notes } = await ask("connect", {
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

// Making, changing and removing connections. Each can be undone.

import { redraw } from "../core/frame.js";
import { Refusal, ask } from "../core/line.js";
import { routeOf } from "../core/names.js";
import { refuseAny } from "../core/notices.js";
import { clientAt, connectionAt, keyOf } from "../core/studio.js";
import { canUndo, checkUnchanged } from "../core/undo.js";

const MOST_REMEMBERED = 200;

/** @type {Options} */
const PLAIN = {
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

/** Of unplugged connections, for when they are plugged in again. @type {Map<string, Options>} */
const formerOptions = new Map();
/** @type {Promise<unknown>} */
let lastChange = Promise.resolve();
/** The keys of those that are being changed. It is replaced, never changed. @type {string[]} */
export let underWay = [];

/** @param {Ends} ends @param {Partial<Options>} more */
export const connect = (ends, more = {}) =>
  change("connect", ends, (now) => ({
    ...(now ?? formerOptions.get(keyOf(ends)) ?? usualOptions(ends)),
    ...more,
  }));

/** Other than the usual ones. @param {Ends} ends */
export const hasFormerOptions = (ends) =>
  JSON.stringify(formerOptions.get(keyOf(ends)) ?? usualOptions(ends)) !==
  JSON.stringify(usualOptions(ends));

/** @param {Ends} ends */
export const disconnect = (ends) => change("disconnect", ends, () => null);

/** @param {Ends} ends @param {(now: Options) => Partial<Options>} edit */
export const adjust = (ends, edit) =>
  change("change", ends, (now) => {
    if (!now) throw new Refusal("That connection is no longer there.");
    return { ...now, ...edit(now) };
  });

/** One at a time, so that each of two quick taps starts from what the other has left.
 * @param {string} verb @param {Ends} ends @param {(now: Options | null) => Options | null} edit */
function change(verb, ends, edit) {
  underWay = [...underWay, keyOf(ends)];
  const done = lastChange.then(async () => {
    const before = optionsAt(ends);
    const notes = await put(ends, edit(before));
    const after = optionsAt(ends);
    canUndo(`${verb} ${routeOf(ends)}`, () => {
      checkUnchanged(optionsAt(ends), after);
      return put(ends, before);
    });
    if (verb === "connect") refuseAny(notes);
  });
  lastChange = done.catch(() => {}).then(() => ((underWay = underWay.slice(1)), redraw()));
  return done;
}

/** @param {Ends} ends @param {Options | null} options @returns {Promise<string[]>} why it waits */
async function put({ source, destination }, options) {
  if (!options) {
    const before = optionsAt({ source, destination });
    await ask("disconnect", { source, destination });
    if (before) formerOptions.set(keyOf({ source, destination }), before);
    for (const key of [...formerOptions.keys()].slice(0, -MOST_REMEMBERED))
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
  const options = Object.entries(found).filter(([name]) => name in PLAIN);
  return { ...PLAIN, ...Object.fromEntries(options) };
}

/** An instrument has no use for a component's settings.
 * @param {Ends} ends */
function usualOptions({ source }) {
  return { ...PLAIN, no_settings: Boolean(clientAt(source)?.component) };
}

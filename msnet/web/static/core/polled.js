// Polling for what the server does not push, such as settings and files, while a view shows it.

import { redraw } from "./frame.js";
import { UserError, read } from "./socket.js";

export const SELDOM_MS = 600_000; // for what has a mark
const POLL_MS = 250;
const RETRY_MS = 1000;
const UNUSED_MS = 2000;

/**
 * @typedef {object} Poll
 * @property {any} value undefined until the first answer
 * @property {string} error
 * @property {string} command
 * @property {() => Promise<void>} refresh
 * @property {boolean} isDue
 * @property {number} shownAt
 * @property {unknown} mark
 */

/** @type {Map<string, Poll>} */
const polls = new Map();

/**
 * Returns the latest answer. It is asked again after `everyMs`, and at once when `mark` changes.
 * @param {string} command @param {object} fields
 * @param {{host?: string | null, everyMs?: number, mark?: unknown}} options
 */
export function polled(command, fields = {}, { host = null, everyMs = POLL_MS, mark } = {}) {
  const key = JSON.stringify([command, fields, host]);
  const poll = polls.get(key) ?? newPoll(command, fields, host);
  polls.set(key, poll);
  poll.shownAt = performance.now();
  if (poll.isDue) {
    poll.isDue = false;
    const again = () => ((poll.isDue = true), redraw());
    poll
      .refresh()
      .then(() => setTimeout(again, poll.error ? Math.min(everyMs, RETRY_MS) : everyMs));
  } else if (mark !== poll.mark) poll.refresh();
  poll.mark = mark;
  return poll;
}

/** Drops the polls that no view shows, so that a view that returns never starts from old values. */
export function dropUnusedPolls() {
  for (const [key, { shownAt }] of polls) {
    if (performance.now() - shownAt > UNUSED_MS) polls.delete(key);
  }
}

/** Polls again what has failed, since the line to the server is back. */
export function retryPolls() {
  for (const poll of polls.values()) if (poll.error) poll.refresh();
}

/** Polls now, so that a change shows before it is reported done. @param {string} command */
export async function pollAgain(command) {
  await Promise.all([...polls.values()].map((poll) => poll.command === command && poll.refresh()));
}

/** @param {string} command @param {object} fields @param {string | null} host @returns {Poll} */
function newPoll(command, fields, host) {
  let [asked, answered] = [0, 0];
  /** @type {Poll} */
  const poll = { value: undefined, error: "", command, refresh, isDue: true, shownAt: 0, mark: 0 };

  async function refresh() {
    const turn = ++asked;
    const answer = await read(command, fields, host).then(
      (value) => ({ value, error: "" }),
      (error) => (error instanceof UserError ? { error: error.message } : Promise.reject(error)),
    );
    if (turn > answered) Object.assign(poll, answer);
    answered = Math.max(answered, turn);
    redraw();
  }

  return poll;
}

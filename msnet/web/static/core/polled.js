// Polling for what the server does not push, such as settings and files, while a view shows it.

import { redraw } from "./frame.js";
import { UserError, ask } from "./socket.js";

const POLL_MS = 250;
const UNUSED_MS = 2000;

/**
 * @typedef {object} Poll
 * @property {any} value undefined until the first answer
 * @property {string} error
 * @property {string} command
 * @property {() => Promise<void>} refresh
 * @property {boolean} isDue
 * @property {number} shownAt
 */

/** @type {Map<string, Poll>} */
const polls = new Map();

/** @param {string} command @param {object} fields @param {string | null} host */
export function polled(command, fields, host = null, everyMs = POLL_MS) {
  const [key, now] = [JSON.stringify([command, fields, host]), performance.now()];
  const poll = polls.get(key) ?? newPoll(command, fields, host);
  polls.set(key, poll);
  poll.shownAt = now;
  if (poll.isDue) {
    poll.isDue = false;
    poll.refresh().then(() => setTimeout(() => ((poll.isDue = true), redraw()), everyMs));
  }
  return poll;
}

/** Drops the polls that no view shows, so that a view that returns never starts from old values. */
export function dropUnusedPolls() {
  for (const [key, { shownAt }] of polls) {
    if (performance.now() - shownAt > UNUSED_MS) polls.delete(key);
  }
}

/** Polls now, so that a change shows before it is reported done. @param {string} command */
export async function pollAgain(command) {
  await Promise.all([...polls.values()].map((poll) => poll.command === command && poll.refresh()));
}

/** @param {string} command @param {object} fields @param {string | null} host @returns {Poll} */
function newPoll(command, fields, host) {
  let [asked, answered] = [0, 0];
  const poll = { value: undefined, error: "", command, refresh, isDue: true, shownAt: 0 };

  async function refresh() {
    const turn = ++asked;
    const answer = await ask(command, fields, host).then(
      (value) => ({ value, error: "" }),
      (error) => (error instanceof UserError ? { error: error.message } : Promise.reject(error)),
    );
    if (turn > answered) Object.assign(poll, answer);
    answered = Math.max(answered, turn);
    redraw();
  }

  return poll;
}

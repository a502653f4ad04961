// The undo stack of this page's own changes.

import { UserError } from "./socket.js";

const MAX_STEPS = 20;

/** @type {{label: string, revert: () => Promise<unknown>, hasFailed?: boolean}[]} */
const steps = [];

/** @param {string} label what was done @param {() => Promise<unknown>} revert */
export function pushUndo(label, revert) {
  steps.push({ label, revert });
  if (steps.length > MAX_STEPS) steps.shift();
}

/** Pushes an undo step that works only while `read` returns what it returns now.
 * @param {string} label @param {() => unknown} read @param {() => Promise<unknown>} revert */
export async function pushGuardedUndo(label, read, revert) {
  const expected = await read();
  pushUndo(label, async () => {
    checkUnchanged(await read(), expected);
    await revert();
  });
}

export const clearUndo = () => void steps.splice(0);

export const lastChange = () => steps.at(-1)?.label;

export async function undo() {
  const step = steps.pop();
  if (!step) return;
  try {
    await step.revert();
  } catch (error) {
    // It may work once a host is back. But it must not bar the earlier steps for ever.
    if (!(error instanceof ChangedSince || step.hasFailed))
      steps.push({ ...step, hasFailed: true });
    throw error;
  }
  return `Undone: ${step.label}.`;
}

class ChangedSince extends UserError {}

/** Refuses to undo what somebody else has changed since.
 * @param {unknown} now @param {unknown} expected */
export function checkUnchanged(now, expected) {
  if (JSON.stringify(now) !== JSON.stringify(expected)) {
    throw new ChangedSince("Not undone: it has been changed again since, from elsewhere.");
  }
}

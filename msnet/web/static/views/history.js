// The history view, and the studio's Undo and Redo.

import { action, help, named, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { moreButton, reachOf, rows, timeOf } from "../core/lists.js";
import { readable } from "../core/names.js";
import { notice, outcomeOf, warning } from "../core/notices.js";
import { SELDOM_MS, polled } from "../core/polled.js";
import { UserError, ask, newQueue } from "../core/socket.js";
import { studio } from "../core/studio.js";

const inTurn = newQueue();

/** @type {{entries: Change[], notes: string[]} | undefined} */
let latest;

export function historyView() {
  const limit = reachOf("history");
  const mark = studio.history.mark;
  const { value, error } = polled("history", { limit }, { everyMs: SELDOM_MS, mark });
  latest = value ?? latest;
  return panel(
    "History",
    help("Every change to the studio, from any host, the latest first."),
    [error, ...(latest?.notes ?? [])].map(warning),
    latest
      ? rows(latest.entries.map(changeRow), "Nothing has been changed yet.")
      : help("Looking…"),
    (latest?.entries.length ?? 0) >= limit && moreButton("history"),
  );
}

/** Undoes or redoes the change that the page shows as the latest. Each press counts.
 * @param {"undo" | "redo"} verb */
export const takeLatestStep = (verb) =>
  inTurn(async () => {
    const change = studio.history[verb];
    if (!change) throw new UserError(`There is nothing more to ${verb}.`);
    return takeStep(change, true);
  });

/** @param {Change} change */
function changeRow(change) {
  const [place, what] = [`history ${change.id}`, wordsOf(change)];
  const verb = change.undone ? "Redo" : "Undo";
  return h(
    "li",
    { key: change.id },
    h(
      "div",
      {},
      timeOf(change.time),
      h(change.undone ? "s" : "span", {}, what),
      h("small", {}, `on ${change.host}${change.undone ? ", undone" : ""}`),
    ),
    action(place, verb, () => takeStep(change, false), named(`${verb} ${what}`)),
    notice(place),
  );
}

/** @param {Change} change @param {boolean} only_if_latest */
async function takeStep(change, only_if_latest) {
  const reply = await ask("undo", { id: change.id, is_redo: change.undone, only_if_latest });
  return outcomeOf(reply, `${change.undone ? "Redone" : "Undone"}: ${wordsOf(change)}.`);
}

/** @param {Change} change */
const wordsOf = ({ what }) => readable(what).replaceAll(" -> ", " → ");

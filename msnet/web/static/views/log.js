// The log view: the last day on all hosts, in sentences.

import { button, field, help, panel } from "../core/controls.js";
import { h, memoize } from "../core/dom.js";
import { redraw } from "../core/frame.js";
import { moreButton, reachOf, searchBox, timeOf } from "../core/lists.js";
import { warning } from "../core/notices.js";
import { polled } from "../core/polled.js";
import { goTo, route } from "../core/route.js";

const POLL_MS = 2000;
const TYPING_MS = 200;
const MAX_LINES = 20_000;
const [TROUBLE, LOST] = [2, 3];

/** The least level that each choice shows. It is in the address, so that a trouble can link to it. */
const LEVELS = new Map(Object.entries({ all: 0, "": 1, trouble: TROUBLE, lost: LOST }));

/** @type {Choice[]} */
const CHOICES = [
  ["", "what matters"],
  ["trouble", "only trouble"],
  ["lost", "only lost cues"],
  ["all", "everything"],
];

const asked = { typed: "", words: "", time: "", until: /** @type {number | null} */ (null) };
let timer = 0;

export function logView() {
  const choice = LEVELS.has(route().argument) ? route().argument : "";
  const { words, until } = asked;
  const limit = Math.min(2 * reachOf("log"), MAX_LINES);
  const search = { words, until, limit, level: LEVELS.get(choice) };
  /** @type {{value?: {lines: LogLine[], has_more: boolean, unread_hosts: string[]}, error: string}} */
  const { value, error } = polled("log", search, { everyMs: POLL_MS });
  const unread = value?.unread_hosts.join(", ");
  return panel(
    "Log",
    h(
      "div.tools",
      {},
      searchBox("Filter", asked.typed, filterBy, { maxlength: 500 }),
      field({
        place: "log level",
        label: "Show",
        value: choice,
        choices: CHOICES,
        apply: async (name) => goTo("log", name),
      }),
      field({
        place: "log time",
        label: "Go to time",
        value: asked.time,
        attributes: { type: "time" },
        apply: async (text) => goToTime(text),
      }),
      until !== null && button("Now", () => goToTime("")),
    ),
    warning(error),
    help(unread && `${unread} cannot be reached, so what only it has logged may be missing.`),
    value ? linesOf(value.lines) : !error && help("Looking…"),
    value?.has_more && limit < MAX_LINES && moreButton("log"),
  );
}

const linesOf = memoize((/** @type {LogLine[]} */ lines) =>
  lines.length ? h("ul.entries", {}, lines.map(lineRow)) : help("Nothing of the last day fits."),
);

/** @param {LogLine} line */
const lineRow = ({ time, level, text, hosts }) =>
  h(
    "li",
    { key: `${time} ${text}`, "data-lost": level === LOST },
    timeOf(time),
    h(level >= TROUBLE ? "span.trouble" : "span", {}, text),
    h("small", {}, hosts.join(", ")),
  );

/** @param {string} text */
function filterBy(text) {
  asked.typed = text;
  clearTimeout(timer);
  timer = setTimeout(() => ((asked.words = text), redraw()), TYPING_MS);
}

/** Shows the log up to the end of the last such minute. @param {string} text such as 21:30 */
function goToTime(text) {
  const [date, [hours, minutes]] = [new Date(), text.split(":").map(Number)];
  if (date.setHours(hours, minutes, 0, 0) > Date.now()) date.setDate(date.getDate() - 1);
  Object.assign(asked, { time: text, until: text ? 1000 * (date.getTime() + 60_000) : null });
  redraw();
}

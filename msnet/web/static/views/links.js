// Each link's health, with a plot of how much of the compensation delay is left.

import { help, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { polled } from "../core/polled.js";
import { keyOf, studio } from "../core/studio.js";

const [POINTS, STEP_MS] = [60, 500];
const [WIDTH, HEIGHT] = [300, 36];

/** @type {Map<string, (number | null)[]>} */
let margins = new Map();
let sampledAt = 0;

export function sampleMargins() {
  if (performance.now() - sampledAt < STEP_MS) return;
  sampledAt = performance.now();
  const longer = (/** @type {Link} */ link) => [
    ...(margins.get(keyOf(link)) ?? []),
    link.margin_us,
  ];
  margins = new Map(studio.links.map((link) => [keyOf(link), longer(link).slice(-POINTS)]));
}

export function linksPanel() {
  polled("gauges", {}, { everyMs: STEP_MS }); // the figures come with the next update
  return panel(
    "Links",
    studio.links.map(row),
    help(
      studio.links.length ? "The counts are of the last ten seconds." : "No other host is here.",
    ),
  );
}

/** @param {Link} link */
function row(link) {
  const history = margins.get(keyOf(link)) ?? [];
  const count = (/** @type {number} */ number, /** @type {string} */ word) =>
    h(number ? "span.trouble" : "span", { key: word }, `${number} ${word}`);
  return h(
    "div.link",
    { key: keyOf(link) },
    h("p", {}, h("b", {}, `${link.source} → ${link.destination}`), stateOf(link)),
    history.some((margin) => margin !== null) && plot(history),
    link.is_up &&
      h(
        "p.help",
        {},
        link.round_trip_us !== null &&
          h("span", {}, `round trip ${milliseconds(link.round_trip_us)}`),
        count(link.lost, "packets lost"),
        count(link.late, "late"),
        count(link.dropped, "dropped"),
      ),
  );
}

/** @param {Link} link */
function stateOf({ is_up, margin_us, paths_down }) {
  const trouble = (/** @type {string} */ text) => h("span.trouble", {}, text);
  if (!is_up) return trouble("down");
  if (margin_us !== null && margin_us < 0) return trouble(`${milliseconds(-margin_us)} late`);
  if (paths_down.length) return trouble(`down over ${paths_down.join(", ")}`);
  return h("span", {}, margin_us === null ? "idle" : `${milliseconds(margin_us)} to spare`);
}

/** Plots the margins. Below the dashed line, events are late.
 * @param {(number | null)[]} history */
function plot(history) {
  const top = Math.max(1, ...history.map(Number));
  const y = (/** @type {number} */ margin) =>
    Math.min(HEIGHT - 1, 3 + (HEIGHT - 9) * (1 - margin / top));
  const steps = history.map((margin, index) => {
    const x = (WIDTH * (POINTS - history.length + index)) / (POINTS - 1);
    return margin === null ? "" : `${history[index - 1] == null ? "M" : "L"}${x} ${y(margin)}`;
  });
  const picture = {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": "Time to spare over the last 30 seconds",
  };
  return h(
    "svg",
    picture,
    h("path.zero", { d: `M0 ${y(0)}H${WIDTH}` }),
    h("path", { d: steps.join("") }),
  );
}

/** @param {number} microseconds */
const milliseconds = (microseconds) =>
  `${(microseconds / 1000).toLocaleString("en", { maximumFractionDigits: microseconds < 1e4 ? 2 : 0 })} ms`;

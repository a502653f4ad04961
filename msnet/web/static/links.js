// Each link's health, with a plot of how much of the compensation delay is left.

import { $, element, shape } from "./dom.js";

const POINTS = 120;
const WIDTH = 300;
const HEIGHT = 36;
const statsByHost = new Map();
const margins = new Map();

const milliseconds = (microseconds) => `${(microseconds / 1000).toFixed(microseconds < 10000 ? 2 : 0)} ms`;

export function show(stats, hosts) {
  Object.entries(stats).forEach(([host, found]) => statsByHost.set(host, found));
  const links = hosts.flatMap((to) =>
    Object.entries(statsByHost.get(to)?.peers ?? {})
      .filter(([from, peer]) => peer.present && (peer.packets_received || to === hosts[0] || from === hosts[0]))
      .map(([from, peer]) => link(`${from} → ${to}`, peer, statsByHost.get(from)?.compensation_us)),
  );
  $("#links").replaceChildren(...links);
}

function link(name, peer, compensation) {
  const history = [...(margins.get(name) ?? []), peer.margin_us].slice(-POINTS);
  margins.set(name, history);
  const count = (number, word) => element("span", { className: number ? "warning" : "" }, `${number} ${word}`);
  const left = peer.margin_us === null ? "idle" : `${milliseconds(peer.margin_us)} to spare`;
  return element(
    "div",
    { className: "link" },
    element("p", {}, element("b", {}, name), element("span", {}, left)),
    history.some((margin) => margin !== null) ? plot(history, compensation ?? 0) : "",
    element(
      "p",
      { className: "note" },
      element("span", {}, `round trip ${milliseconds(peer.round_trip_us)}`),
      count(peer.packets_lost, "packets lost"),
      count(peer.events_late, "late"),
    ),
  );
}

// The top is the whole compensation delay, and the dashed line is none: below it, events are late.
function plot(history, compensation) {
  const top = Math.max(compensation, 1, ...history);
  const height = (margin) => Math.min(HEIGHT, 3 + (HEIGHT - 9) * (1 - margin / top));
  const steps = history.map((margin, index) => {
    if (margin === null) return "";
    const x = (WIDTH * (POINTS - history.length + index)) / (POINTS - 1);
    return `${(history[index - 1] ?? null) === null ? "M" : "L"}${x} ${height(margin)}`;
  });
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" });
  svg.ariaLabel = "Compensation left over the last 30 seconds";
  svg.append(shape("path", { d: `M0 ${height(0)}H${WIDTH}`, class: "zero" }), shape("path", { d: steps.join("") }));
  return svg;
}

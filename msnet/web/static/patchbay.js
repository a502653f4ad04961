// Two columns of clients, and the cables between them.

import { $, element, hostOf, readable, shape } from "./dom.js";
import { ask } from "./line.js";

const collapsed = new Set();
const knownHosts = new Set();
const activity = new Map();
const buttons = { sources: new Map(), destinations: new Map() };
let listing = { hosts: [], clients: [], folders: [], connections: [] };
let labels = new Map();
let selected = null;
let onSelect;

export function setUp(selectionListener) {
  onSelect = selectionListener;
  $("#search").oninput = () => show(listing);
  new ResizeObserver(drawCables).observe($("#columns"));
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && selected) select(null);
    if (event.key === "/" && !event.target.matches("input")) {
      event.preventDefault();
      $("#search").focus();
    }
  });
  $("#columns").onkeydown = moveFocus;
}

export function show(newListing) {
  listing = newListing;
  labels = new Map(listing.clients.map(({ address, label }) => [address, label]));
  listing.hosts.forEach((host) => knownHosts.add(host));
  const focused = document.activeElement.id;
  for (const side of ["sources", "destinations"]) {
    buttons[side].clear();
    $(`#${side}`).replaceChildren(...[...knownHosts].sort().flatMap((host) => hostGroup(host, side)));
  }
  $("#hint").textContent = selected
    ? `Pick where ${labelled(selected)} should play, or pick a cable's end to unplug it.`
    : "Pick a client on the left, then one on the right.";
  showConnections();
  drawCables();
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

export function light(counts) {
  for (const [address, now] of Object.entries(counts)) {
    const before = activity.get(address) ?? now;
    activity.set(address, now);
    buttons.sources.get(address)?.classList.toggle("active", now[0] !== before[0]);
    buttons.destinations.get(address)?.classList.toggle("active", now[1] !== before[1]);
  }
}

const search = () => $("#search").value.trim().toLowerCase();
const isWanted = (address) => `${readable(address)}\n${labelled(address)}`.toLowerCase().includes(search());
const labelled = (address) => {
  const label = labels.get(address);
  return label ? readable(address.replace(/[^:/]*$/, "")) + label : readable(address);
};
const stored = () => listing.connections.filter((connection) => !connection.temporary);
const isLinked = (destination) =>
  stored().some((c) => c.source === selected && c.destination === destination && !c.cut);

function hostGroup(host, side) {
  if (!listing.hosts.includes(host)) {
    return element("p", { className: "host gone" }, host, element("small", {}, "gone"));
  }
  const rows = rowsIn(`${host}:`, side);
  return search() && !rows.length ? [] : group(`${host}:`, side, host, "host", rows);
}

function rowsIn(room, side) {
  const isChild = ({ address }) => address.startsWith(room) && !address.slice(room.length).includes("/");
  const label = (address) => readable(address.slice(room.length));
  const clients = listing.clients
    .filter((client) => isChild(client) && client[side === "sources" ? "sends" : "receives"])
    .filter(({ address }) => isWanted(address) || address === selected)
    .map((client) => jack(client.address, side, client.label, client.component || client.role));
  const folders = listing.folders.filter(isChild).flatMap(({ address, hidden }) => {
    const inside = hidden ? [] : rowsIn(`${address}/`, side);
    if (!isWanted(address) && !inside.length) return [];
    const outer = jack(address, side, label(address), hidden ? "hidden folder" : "folder");
    if (hidden) return outer;
    const inner = jack(`${address}/`, side, side === "sources" ? "its input" : "its output", "inner side");
    return [outer, group(`${address}/`, side, `inside ${label(address)}`, "folder", [inner, ...inside])];
  });
  return [...clients, ...folders];
}

function group(room, side, title, kind, rows) {
  const summary = element("summary", { className: kind, id: `${side} group ${room}` }, title);
  summary.onclick = (event) => {
    event.preventDefault();
    collapsed.delete(room) || collapsed.add(room);
    show(listing);
  };
  const open = !collapsed.has(room) || Boolean(search());
  return element("details", { open }, summary, ...(open ? rows : []));
}

function jack(address, side, label, role) {
  const isSource = side === "sources";
  const button = element(
    "button",
    { className: "jack", id: `${side} ${address}`, title: readable(address) },
    element("span", {}, label),
    element("small", {}, role),
    element("i"),
  );
  button.ariaLabel = `${isSource ? "from" : "to"} ${readable(address)}`;
  button.ariaPressed = isSource ? address === selected : isLinked(address);
  button.onclick = () => (isSource ? select(address === selected ? null : address) : toggle(address));
  buttons[side].set(address, button);
  return button;
}

function select(address) {
  selected = address;
  show(listing);
  onSelect(address, listing.clients.find((client) => client.address === address));
}

async function toggle(destination) {
  if (!selected) throw new Error("Pick a client on the left first.");
  await ask(isLinked(destination) ? "disconnect" : "connect", { source: selected, destination });
}

function showConnections() {
  const rows = stored()
    .filter(({ source, destination }) => isWanted(source) || isWanted(destination))
    .map(({ source, destination, active, cut, problem }) => {
      const text = `${labelled(source)} → ${labelled(destination)}`;
      const waiting = problem ? `waiting: ${problem}` : "waiting";
      const onclick = () => ask("disconnect", { source, destination });
      const remove = element("button", { onclick, ariaLabel: `Disconnect ${text}` }, "×");
      const state = element("small", { className: "warning" }, cut ? "cut: feedback" : active ? "" : waiting);
      return element("li", {}, element("span", {}, text), state, remove);
    });
  $("#connections").replaceChildren(...rows);
}

// A cable ends at its client, or at the heading of the collapsed group that hides it.
function heightOf(address, side) {
  const rooms = [`${hostOf(address)}:`, ...[...address.matchAll(/\//g)].map((m) => address.slice(0, m.index + 1))];
  const closed = search() ? null : rooms.find((room) => collapsed.has(room));
  const box = document.getElementById(closed ? `${side} group ${closed}` : `${side} ${address}`)?.getBoundingClientRect();
  return box && box.top + box.height / 2 - $("#cables").getBoundingClientRect().top;
}

function drawCables() {
  const width = $("#cables").clientWidth;
  const paths = listing.connections.flatMap((connection) => {
    const from = heightOf(connection.source, "sources");
    const to = heightOf(connection.destination, "destinations");
    if (!from || !to) return [];
    const kind = connection.cut ? "cut" : !selected ? "" : connection.source === selected ? "chosen" : "faint";
    return shape("path", { d: `M0 ${from}C${width / 2} ${from} ${width / 2} ${to} ${width} ${to}`, class: kind });
  });
  $("#cables").replaceChildren(...paths);
}

function moveFocus(event) {
  const column = event.target.closest("#sources, #destinations");
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const across = { ArrowRight: "#destinations", ArrowLeft: "#sources" }[event.key];
  if (!column || (!step && !across)) return;
  event.preventDefault();
  const stops = [...column.querySelectorAll("button, summary")];
  const target = step
    ? stops[stops.indexOf(event.target) + step]
    : ($(`${across} [aria-pressed=true]`) ?? $(`${across} button`));
  target?.focus();
}

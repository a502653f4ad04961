// The picked connection's options, and the list of connections.

import { action, button, buttons, field, help, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { CHANNELS } from "../core/forms.js";
import { someRows } from "../core/lists.js";
import { UserError } from "../core/socket.js";
import { counted, hostOf, matcher, routeOf } from "../core/names.js";
import { notice, warning } from "../core/notices.js";
import { clientAt, isUnknown, keyOf, studio } from "../core/studio.js";
import { touchesPicked } from "./cables.js";
import { picked, select } from "./selection.js";
import { adjust, connect, disconnect } from "./wiring.js";

const MAX_DELAY_MS = 60_000;

/** @type {Choice[]} */
const PROFILES = [
  ["", "as its host"],
  ["direct", "direct: at once"],
  ["live", "live: 3 ms"],
  ["auto", "auto: as the link needs"],
  ["classic", "classic: 80 ms"],
];

const KINDS = {
  Notes: ["note", "note_on", "note_off"],
  Controllers: ["control_change", "control14", "rpn", "nrpn"],
  Programs: ["program_change"],
  Bend: ["pitchwheel"],
  Pressure: ["aftertouch", "polytouch"],
  Clock: ["clock"],
  Transport: ["start", "continue", "stop", "songpos", "song_select"],
  "Time code": ["quarter_frame"],
  SysEx: ["sysex"],
};

/** @param {Connection} connection */
export function connectionPanel(connection) {
  const title = h("p.title", {}, routeOf(connection));
  if (connection.temporary) {
    return panel("Connection", title, help("A running command made it, and it ends with that."));
  }
  if (isUnknown(connection)) {
    return panel("Connection", title, warning("Its host is absent, so its options are unknown."));
  }
  const place = `patch ${keyOf(connection)}`;
  const isFromComponent = Boolean(clientAt(connection.source)?.component);

  /** @param {"always" | "allow_feedback" | "no_settings" | "reliable"} name
   * @param {string} label */
  const flag = (name, label) =>
    field({
      place: `${place} ${name}`,
      label,
      value: connection[name],
      apply: (value) => adjust(connection, () => ({ [name]: value })),
    });

  return panel(
    "Connection",
    title,
    warning(troubleOf(connection)),
    channelChips(connection, `${place} channels`),
    kindChips(connection, `${place} kinds`),
    field({
      place: `${place} delay`,
      label: "Delay",
      help: "In milliseconds. Or “network”, to sound here together with another host.",
      value: connection.delay_ms,
      apply: (text) => adjust(connection, () => ({ delay_ms: parseDelay(text) })),
    }),
    hostOf(connection.source) !== hostOf(connection.destination) &&
      field({
        place: `${place} profile`,
        label: "Profile",
        value: connection.profile ?? "",
        choices: PROFILES,
        apply: (profile) => adjust(connection, () => ({ profile: profile || null })),
      }),
    flag("always", "Keep in every scene"),
    flag("reliable", "Notes are cues: late rather than never"),
    flag("allow_feedback", "Allow feedback"),
    (isFromComponent || connection.no_settings) && flag("no_settings", "Keep settings out"),
    connection.ports && help(`Only ports ${connection.ports.join(", ")} pass.`),
    buttons(
      connection.cut && action(place, "Connect again", () => connect(connection)),
      action(place, "Disconnect", () => disconnect(connection)),
    ),
    notice(place),
  );
}

export function connectionList() {
  const isWanted = matcher(picked.search);
  const all = studio.patch.connections;
  const own = (picked.source ?? picked.destination) ? all.filter(touchesPicked) : all;
  const found = own.filter((each) => isWanted(each.source) || isWanted(each.destination));
  const row = (/** @type {Connection} */ each) =>
    h(
      "li",
      { key: keyOf(each) },
      button(routeOf(each), () => select(each.source, each.destination), {
        "aria-label": `Edit ${routeOf(each)}${each.active ? "" : ", broken"}`,
      }),
      h(each.active ? "small" : "small.trouble", {}, summaryOf(each)),
    );
  const [shown, more] = someRows("connections", found, row);
  const none = help(own.length ? "None fits the search." : "None.");
  return panel("Connections", shown.length ? h("ul.connections", {}, shown) : none, more);
}

/** @param {Connection} connection @param {string} place */
function channelChips(connection, place) {
  /** @param {number} channel @param {number[] | null} now */
  function toggled(channel, now) {
    const channels = CHANNELS.filter((each) => (now ?? []).includes(each) !== (each === channel));
    if (!channels.length) throw new UserError("One channel must pass. For all 16, press All.");
    return channels;
  }
  const all = () => adjust(connection, () => ({ channels: null }));
  return chips("Channels", place, [
    action(place, "All", all, { "aria-pressed": !connection.channels }),
    CHANNELS.map((channel) =>
      action(
        place,
        String(channel),
        () => adjust(connection, (now) => ({ channels: toggled(channel, now.channels) })),
        { "aria-pressed": Boolean(connection.channels?.includes(channel)) },
      ),
    ),
  ]);
}

/** @param {Connection} connection @param {string} place */
function kindChips(connection, place) {
  /** @param {string[]} group @param {string[] | null} now */
  function toggled(group, now) {
    const others = (now ?? studio.kinds).filter((kind) => !group.includes(kind));
    const kinds = others.length < (now ?? studio.kinds).length ? others : [...others, ...group];
    if (!kinds.length) throw new UserError("Something must pass. To stop it all, disconnect.");
    return kinds.length < studio.kinds.length ? kinds : null;
  }
  const chip = (/** @type {[string, string[]]} */ [label, group]) => {
    const passing = group.filter((kind) => connection.kinds?.includes(kind) ?? true).length;
    const work = () => adjust(connection, (now) => ({ kinds: toggled(group, now.kinds) }));
    const pressed = passing === group.length || (passing > 0 && "mixed");
    return action(place, label, work, { "aria-pressed": pressed });
  };
  return chips("What passes", place, kindGroups().map(chip));
}

function kindGroups() {
  const named = Object.values(KINDS).flat();
  return Object.entries({ ...KINDS, Other: studio.kinds.filter((kind) => !named.includes(kind)) });
}

/** @param {string} title @param {string} place @param {Content} content */
const chips = (title, place, content) =>
  h("fieldset", { key: place }, h("legend", {}, title), h("div.chips", {}, content), notice(place));

/** @param {string} typed */
function parseDelay(typed) {
  const text = typed.normalize("NFKC").trim().toLowerCase();
  if (text === "network") return text;
  const number = Number(text.replace(/(?<=\d)\s*m?s$/, "").replace(/,(?=\d\d?$)/, "."));
  const delay = /\d\s*s$/.test(text) ? 1000 * number : number;
  if (delay >= 0 && delay <= MAX_DELAY_MS) return delay;
  throw new UserError(`The delay is from 0 to ${MAX_DELAY_MS} milliseconds, or “network”.`);
}

/** @param {Connection} connection */
function troubleOf({ active, cut, problem }) {
  if (cut) return "It closed a feedback loop, and was cut. Switch off the instrument's MIDI thru.";
  return active ? "" : `Broken: ${problem ?? "it waits for what is absent"}.`;
}

/** @param {Connection} connection */
function summaryOf(connection) {
  const { active, cut, temporary, channels, kinds, delay_ms, profile } = connection;
  return [
    !active && (cut ? "cut" : "broken"),
    isUnknown(connection) && "options unknown",
    temporary && "temporary",
    channels && `ch ${channels.join(", ")}`,
    kinds && counted(kinds.length, "kind"),
    delay_ms && (delay_ms === "network" ? "network delay" : `${delay_ms} ms`),
    profile,
  ]
    .filter(Boolean)
    .join(" · ");
}

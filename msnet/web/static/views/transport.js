// A host's player and recorder. They are ordinary components, started when they are first needed.

import { action, buttons, field, help, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { clientChoices } from "../core/forms.js";
import { UserError, asOneChange, read } from "../core/socket.js";
import { titleOf } from "../core/names.js";
import { notice, warning } from "../core/notices.js";
import { clientAt, connectionsOf, isPresent } from "../core/studio.js";
import { set, settingsOf } from "../patch/settings.js";
import { connect, disconnect } from "../patch/wiring.js";

const SEVERAL = "several";
const NOT_STARTED = { values: undefined, error: "" };

/** @param {string} host @param {string} component */
const addressOf = (host, component) => `${host}:file ${component}`;

/** @param {string} host @param {string} file */
export async function play(host, file) {
  const address = addressOf(host, "player");
  if (!isPresent(address) || !partnersOf(address, "to").some(isPresent)) {
    throw new UserError("First choose what the player plays to.");
  }
  await set(address, { file, position: 0, running: true });
}

/** Takes a file out of the player, unless it is playing. @param {string} host @param {string} file */
export async function unload(host, file) {
  const address = addressOf(host, "player");
  const now = isPresent(address) && (await read("settings", { address, changes: {} }));
  if (now.file === file && !now.running) await set(address, { file: "" });
}

/** @param {string} host */
export function playerPanel(host) {
  const address = addressOf(host, "player");
  const { values, error } = clientAt(address) ? settingsOf(address) : NOT_STARTED;
  const place = `files ${address}`;
  const apply = (/** @type {Settings} */ changes) => async () => void (await set(address, changes));

  /** @param {string} name @param {string} label @param {Value} value */
  const setting = (name, label, value, hint = "") =>
    field({
      place: `${place} ${name}`,
      label,
      help: hint,
      value,
      apply: (to) => apply({ [name]: to })(),
    });

  return panel(
    "Player",
    partnerField(host, "player", "to", "Plays to"),
    warning(error),
    values?.file
      ? [
          h("p.title", {}, String(values.file)),
          h(
            "p.counter",
            {},
            `${values.running ? "Playing" : "Stopped"} at ${formatTime(Number(values.position))}`,
          ),
          buttons(
            action(place, "To the start", apply({ position: 0 })),
            action(place, values.running ? "Stop" : "Play", apply({ running: !values.running })),
          ),
          notice(place),
          setting("position", "Go to", "", "In seconds, or as 1:30."),
          setting("speed", "Speed", values.speed),
          setting("loop", "Loop", values.loop),
        ]
      : help("Choose an instrument here, then Play beside a file."),
  );
}

/** @param {string} host */
export function recorderPanel(host) {
  const address = addressOf(host, "recorder");
  const { values, error } = clientAt(address) ? settingsOf(address) : NOT_STARTED;
  const place = `files ${address}`;

  async function startOrStop() {
    if (!values?.running && !partnersOf(address, "from").some(isPresent)) {
      throw new UserError("First choose what to record.");
    }
    await set(address, { running: !values?.running });
  }

  return panel(
    "Recorder",
    partnerField(host, "recorder", "from", "Records"),
    warning(error),
    values && [
      field({
        place: `${place} file`,
        label: "Name of the takes",
        value: values.file,
        apply: async (file) => void (await set(address, { file })),
      }),
      h("p.counter", {}, values.running ? "Recording" : "Stopped"),
      buttons(action(place, values.running ? "Stop recording" : "Record", startOrStop)),
      notice(place),
    ],
    help("A take begins with the first note, and appears among the files."),
  );
}

/** @param {string} host @param {string} component @param {Side} side @param {string} label */
function partnerField(host, component, side, label) {
  const address = addressOf(host, component);
  const partners = partnersOf(address, side);
  const endsWith = (/** @type {string} */ other) =>
    side === "to"
      ? { source: address, destination: other }
      : { source: other, destination: address };

  /** @param {string} chosen */
  async function apply(chosen) {
    if (chosen === SEVERAL) return;
    const send = asOneChange(`chose ${chosen || "nothing"} for the ${component} of ${host}`);
    if (chosen && !isPresent(address))
      await send("start_component", { component, address, state: {} });
    if (chosen) await connect(endsWith(chosen), { always: true }, send);
    for (const other of partners) if (other !== chosen) await disconnect(endsWith(other), send);
  }

  const choices = new Map([
    ["", "nothing"],
    ...clientChoices(side).filter(([each]) => each !== address),
  ]);
  for (const each of partners)
    if (!choices.has(each)) choices.set(each, `${titleOf(each)} (absent)`);
  if (partners.length > 1) choices.set(SEVERAL, partners.map(titleOf).join(", "));
  const value = partners.length > 1 ? SEVERAL : (partners[0] ?? "");
  return field({ place: `files ${address} partner`, label, value, choices: [...choices], apply });
}

/** @param {string} address @param {Side} side */
const partnersOf = (address, side) =>
  connectionsOf(address)
    .map(({ source, destination }) => (side === "to" ? destination : source))
    .filter((other) => other !== address);

/** @param {number} seconds */
const formatTime = (seconds) =>
  `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

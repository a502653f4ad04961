// A component's settings: polled, shown as fields, and changed.

import { field } from "../core/controls.js";
import { ask, read } from "../core/socket.js";
import { warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { clientAt } from "../core/studio.js";

const COMPONENTS_POLL_MS = 10_000;

/** @param {string} host @returns {ComponentKind[] | undefined} */
export const componentsOn = (host) =>
  polled("components", {}, { host, everyMs: COMPONENTS_POLL_MS }).value;

/** Returns the settings, with the defaults that a node leaves out. @param {string} address */
export function settingsOf(address) {
  const { host = "", component } = clientAt(address) ?? {};
  const kinds = componentsOn(host)?.find(({ name }) => name === component)?.settings ?? [];
  const { value, error } = polled("settings", { address, changes: {} });
  /** @type {Settings | undefined} */
  const values = value && { ...defaultsOf(kinds), ...value };
  return { kinds, values, error };
}

/** @param {string} address @param {Settings} changes @returns {Promise<Settings>} */
export async function set(address, changes) {
  const values = await ask("settings", { address, changes });
  await pollAgain("settings");
  return values;
}

/** Changes one setting, starting from what it is now.
 * @param {string} address @param {string} name @param {(now: Value) => Value} edit */
export async function changeSetting(address, name, edit) {
  const fallback = defaultsOf(settingsOf(address).kinds)[name];
  const now = (await read("settings", { address, changes: {} }))[name] ?? fallback;
  await set(address, { [name]: edit(now) });
}

/** @param {string} address */
export function settingFields(address) {
  const { kinds, values, error } = settingsOf(address);
  if (!values) return warning(error);
  const fields = kinds.map(({ name, help, choices, low, high }) =>
    field({
      place: `patch ${address} ${name}`,
      label: name,
      help: low === undefined ? help : `${help} From ${low} to ${high}.`,
      value: values[name],
      choices,
      apply: async (value) => void (await set(address, { [name]: value })),
    }),
  );
  return [warning(error), fields];
}

/** @param {SettingKind[]} kinds @returns {Settings} */
const defaultsOf = (kinds) => Object.fromEntries(kinds.map((kind) => [kind.name, kind.default]));

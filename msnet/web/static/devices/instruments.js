// A host's devices, ports and programs, and how msnet treats each.

import { button, buttons, field, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { redraw } from "../core/frame.js";
import { rows, someRows } from "../core/lists.js";
import { labelOf } from "../core/names.js";
import { outcomeOf, warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { ask, read } from "../core/socket.js";
import { hasGone, presentHosts, studio } from "../core/studio.js";

const POLL_MS = 5000;

/** @type {Choice[]} */
const SURFACES = [
  ["auto", "find out"],
  ["on", "yes"],
  ["off", "no"],
];

let opened = "";

/** @param {string} host */
export function instrumentsPanel(host) {
  const own = studio.patch.clients.filter(
    (each) => each.host === host && !["tool", "component"].includes(each.role),
  );
  const [shown, more] = someRows(`instruments ${host}`, own, instrumentRow);
  return panel("Instruments", rows(shown, "Nothing is plugged in."), more);
}

/** @param {Client} client */
function instrumentRow({ address, role }) {
  const [label, isOpen] = [labelOf(address), opened === address];
  const toggle = () => ((opened = isOpen ? "" : address), redraw());
  return h(
    "li",
    { key: address },
    h("div", {}, label, hasGone(address) ? h("small.trouble", {}, "absent") : h("small", {}, role)),
    buttons(
      button("Settings", toggle, { "aria-label": `Settings of ${label}`, "aria-expanded": isOpen }),
    ),
    isOpen && h("div.opened", {}, settingFields(address)),
  );
}

/** @param {string} address */
function settingFields(address) {
  const options = { everyMs: POLL_MS, mark: studio.history.mark };
  const { value, error } = polled("device_settings", { address, changes: {} }, options);

  /** @param {Settings} changes */
  async function change(changes) {
    await ask("device_settings", { address, changes });
    await pollAgain("device_settings");
  }

  /** @param {string} clock_offset */
  async function changeOffset(clock_offset) {
    await change({ clock_offset });
    const asking = presentHosts().map((host) =>
      read("clock_shortfalls", { address }, host).catch(() => []),
    );
    const shortfalls = (await Promise.all(asking)).flat();
    if (shortfalls.length) outcomeOf(shortfalls, "It is stored, but:");
  }

  const found = value?.detected === "none" ? "" : ` It was found to be one: ${value?.detected}.`;
  return [
    warning(error),
    value && [
      field({
        place: `devices ${address} offset`,
        label: "Clock offset",
        help: "Clock and transport come this much after its notes. -8 ms is earlier.",
        value: value.clock_offset,
        apply: changeOffset,
      }),
      field({
        place: `devices ${address} surface`,
        label: "Control surface",
        help: `msnet never moves the faders of one, or puts out its lights.${found}`,
        value: value.surface,
        choices: SURFACES,
        apply: (surface) => change({ surface }),
      }),
    ],
  ];
}

// A host's Ableton Link component.

import { action, buttons, help, panel } from "../core/controls.js";
import { h } from "../core/dom.js";
import { counted, titleOf } from "../core/names.js";
import { notice } from "../core/notices.js";
import { ask } from "../core/socket.js";
import { studio } from "../core/studio.js";
import { removeButton } from "../patch/inspector.js";
import { settingFields, settingsOf } from "../patch/settings.js";

const PLACE = "devices link";

/** @param {string} host */
export function linkPanel(host) {
  const client = studio.patch.clients.find((c) => c.host === host && c.component === "link");
  const start = async () =>
    void (await ask("start_component", { component: "link", address: `${host}:link`, state: {} }));
  const peers = client && settingsOf(client.address).values?.peers;
  return panel(
    "Ableton Link",
    client
      ? [
          peers !== undefined && h("p.counter", {}, counted(Number(peers), "peer")),
          settingFields(client.address),
          help(`Under Patch, connect ${titleOf(client.address)} to what follows its clock.`),
        ]
      : help("It shares tempo and beat with Live and other apps, and sends them as MIDI clock."),
    buttons(client ? removeButton(client, PLACE) : action(PLACE, "Start Link", start)),
    notice(PLACE),
  );
}

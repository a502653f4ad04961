// The devices view: one host's instruments, mirrors, bridges and Ableton Link.

import { h } from "../core/dom.js";
import { chosenHost, hostChoice } from "../core/hosts.js";
import { bridgePanels } from "./bridges.js";
import { instrumentsPanel } from "./instruments.js";
import { linkPanel } from "./link.js";
import { mirrorsPanel } from "./mirrors.js";

export function devicesView() {
  const host = chosenHost();
  if (!host) return null;
  return [
    hostChoice(host),
    h("div.beside", {}, instrumentsPanel(host), mirrorsPanel(host)),
    h("div.beside", {}, bridgePanels(host), linkPanel(host)),
  ];
}

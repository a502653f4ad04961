// The choice of a host, for the views that show one at a time. A reload keeps it.

import { field } from "./controls.js";
import { h } from "./dom.js";
import { warning } from "./notices.js";
import { goTo, route } from "./route.js";
import { presentHosts, studio } from "./studio.js";

export const chosenHost = () => route().argument || studio.hosts[0]?.name;

/** @param {string} host */
export const hostChoice = (host) =>
  h(
    "div.top",
    {},
    field({
      place: "host",
      label: "Host",
      value: host,
      choices: [...new Set([...presentHosts(), host])],
      apply: async (name) => goTo(route().view, name),
    }),
    warning(
      !studio.problem &&
        !presentHosts().includes(host) &&
        `The host ${host} has gone. This is what was last known.`,
    ),
  );

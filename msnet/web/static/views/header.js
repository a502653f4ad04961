// The header: the state of the studio in one line, the views, Undo, Redo and Panic.

import { action, tabs } from "../core/controls.js";
import { h } from "../core/dom.js";
import { counted } from "../core/names.js";
import { notice } from "../core/notices.js";
import { goTo, hrefOf, route } from "../core/route.js";
import { UserError, ask } from "../core/socket.js";
import { studio } from "../core/studio.js";
import { takeLatestStep } from "./history.js";

/** The part or host that each view showed last. @type {Map<string, string>} */
const lastArguments = new Map();

/** @param {string[]} views @param {string} current */
export function header(views, current) {
  lastArguments.set(current, route().argument);
  const titleOf = (/** @type {string} */ name) => name[0].toUpperCase() + name.slice(1);
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) =>
    goTo(target.value, lastArguments.get(target.value));
  const listed = [...new Set([...views, current])];

  /** @param {"undo" | "redo"} verb */
  const stepButton = (verb) =>
    action("header", titleOf(verb), () => takeLatestStep(verb), {
      disabled: !studio.history[verb],
      title: studio.history[verb]?.what,
    });

  return h(
    "header",
    {},
    statusLine(),
    h(
      "div.bar",
      {},
      h("h1", {}, "msnet"),
      tabs(
        "Views",
        views.map((name) => [
          titleOf(name),
          hrefOf(name, lastArguments.get(name)),
          name === current,
        ]),
      ),
      h(
        "select",
        { key: current, "aria-label": "View", onchange },
        listed.map((name) =>
          h("option", { value: name, selected: name === current }, titleOf(name)),
        ),
      ),
      current !== "stage" && [stepButton("undo"), stepButton("redo")],
      action("header", "Panic", panic, { class: "danger" }),
    ),
    notice("header"),
  );
}

function statusLine() {
  const { problem, troubles, hosts } = studio;
  const worst = problem || troubles[0]?.text;
  const more = problem ? 0 : troubles.length - 1;
  const line = h(
    "a",
    { href: hrefOf("health") },
    h("span", {}, worst || `All is well: ${counted(hosts.length, "host")}.`),
    more > 0 && h("b", {}, `+${more} more`),
  );
  return h("div.status", { role: "status", "data-tone": worst ? "refused" : "done" }, line);
}

async function panic() {
  const missed = (await ask("panic")).missed.join(", ");
  if (!missed) return "All notes and pedals are released.";
  throw new UserError(
    `Panic has not reached ${missed}, and will on its return. The rest is silent.`,
  );
}

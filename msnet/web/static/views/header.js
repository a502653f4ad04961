// The header: the state of the studio in one line, the tabs, Undo and Panic.

import { action } from "../core/controls.js";
import { h } from "../core/dom.js";
import { UserError, ask } from "../core/socket.js";
import { counted } from "../core/names.js";
import { notice } from "../core/notices.js";
import { studio } from "../core/studio.js";
import { lastChange, undo } from "../core/undo.js";

/** @param {string[]} views @param {string} current */
export function header(views, current) {
  const tab = (/** @type {string} */ name) =>
    h(
      "a",
      { href: `#${name}`, "aria-current": name === current ? "page" : null },
      name[0].toUpperCase() + name.slice(1),
    );
  const undoing = { disabled: !lastChange(), title: lastChange() };
  return h(
    "header",
    {},
    statusLine(),
    h(
      "div.bar",
      {},
      h("h1", {}, "msnet"),
      h("nav", {}, views.map(tab)),
      current !== "stage" && action("header", "Undo", undo, undoing),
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
    { href: "#health" },
    h("span", {}, worst || `All is well: ${counted(hosts.length, "host")}.`),
    more > 0 && h("b", {}, `+${more} more`),
  );
  return h("div.status", { role: "status", "data-tone": worst ? "refused" : "done" }, line);
}

async function panic() {
  const missed = (await ask("panic")).join(", ");
  if (!missed) return "All notes and pedals are released.";
  throw new UserError(
    `Panic has not reached ${missed}, and will on its return. The rest is silent.`,
  );
}

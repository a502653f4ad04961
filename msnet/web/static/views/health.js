// The health view: current problems, the doctor's findings, and the links.

import { button, buttons, help, link, panel, withCode } from "../core/controls.js";
import { h } from "../core/dom.js";
import { row, rows } from "../core/lists.js";
import { attempt, notice, warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { hrefOf } from "../core/route.js";
import { studio } from "../core/studio.js";
import { linksPanel } from "./links.js";
import { troubleRow } from "./troubles.js";

const DOCTOR_MS = 60_000; // it probes every link

/** @type {Record<string, string>} */
const LINKS = { members: "See the members", log: "See the log" };

export const healthView = () => [
  h(
    "div.beside",
    {},
    panel(
      "Trouble",
      warning(studio.problem),
      rows(studio.troubles.map(troubleRow), studio.problem ? "" : "None."),
    ),
    doctorPanel(),
  ),
  linksPanel(),
];

function doctorPanel() {
  // It looks again when a trouble comes or goes, but not while counts in their texts change.
  const mark = studio.troubles.filter(({ kind }) => !["late", "loss"].includes(kind)).length;
  /** @type {{value?: {cause: string, remedy: string, view: string}[], error: string}} */
  const { value: findings, error } = polled("doctor", {}, { everyMs: DOCTOR_MS, mark });
  const found = findings?.map(({ cause, remedy, view }) =>
    row(
      cause,
      [h("p", {}, withCode(cause)), help(withCode(remedy))],
      LINKS[view] && link(LINKS[view], hrefOf(view)),
    ),
  );
  const lookAgain = () => attempt("health doctor", () => pollAgain("doctor"), "Looking…");
  return panel(
    "Doctor",
    error ? warning(error) : found ? rows(found, "It finds nothing wrong.") : help("Looking…"),
    buttons(button("Look again", lookAgain)),
    notice("health doctor"),
  );
}

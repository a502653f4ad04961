// The health view: current problems, the doctor's findings, hosts, links and the log.

import { button, buttons, field, help, panel } from "../core/controls.js";
import { UNDONE_BY_COMMAND, confirmFirst } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { ask } from "../core/socket.js";
import { readable, titleOf } from "../core/names.js";
import { attempt, notice, warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { connectionsOf, isHealthy, presentHosts, studio } from "../core/studio.js";
import { disconnect } from "../patch/wiring.js";
import { linksPanel } from "./links.js";

const DOCTOR_MS = 60_000; // it probes every link
const LOG_MS = 2000;

let logHost = "";

export const healthView = () => [
  h("div.beside", {}, troublePanel(), doctorPanel(), hostsPanel(), linksPanel()),
  logPanel(),
];

function troublePanel() {
  const row = (/** @type {Trouble} */ trouble) =>
    h("li", { key: trouble.text }, h("span.trouble", {}, trouble.text), forgetButton(trouble));
  return panel(
    "Trouble",
    warning(studio.problem),
    isHealthy() ? help("None.") : h("ul.rows", {}, studio.troubles.map(row)),
  );
}

/** @param {Trouble} trouble */
function forgetButton({ host, client = "" }) {
  if (!host && !client) return null;
  const name = host ?? titleOf(client);

  async function forget() {
    if (host) await ask("forget_host", { name: host });
    else for (const connection of connectionsOf(client)) await disconnect(connection);
  }

  const confirmForget = () =>
    confirmFirst(
      `Forget ${name}?`,
      host
        ? `Its connections are removed, and so is its part in every scene, trigger and spare. ${UNDONE_BY_COMMAND}`
        : "The connections that wait for it are removed.",
      "Forget",
      forget,
    );
  return button("Forget", confirmForget, { "aria-label": `Forget ${name}` });
}

function doctorPanel() {
  /** @type {{value?: {fault: string, cause: string, remedy: string}[], error: string}} */
  const { value: findings, error } = polled("doctor", {}, null, DOCTOR_MS);
  const rows = findings?.map(({ cause, remedy }) =>
    h(
      "li",
      { key: cause },
      h("div", {}, h("p", {}, withCommands(cause)), help(withCommands(remedy))),
    ),
  );
  const summary = rows?.length
    ? h("ul.rows", {}, rows)
    : help(rows ? "It finds nothing wrong." : "Looking…");
  const lookAgain = () => attempt("health doctor", () => pollAgain("doctor"), "Looking…");
  return panel(
    "Doctor",
    error ? warning(error) : summary,
    buttons(button("Look again", lookAgain)),
    notice("health doctor"),
  );
}

function hostsPanel() {
  const row = (/** @type {Host} */ { name, state, version }) =>
    h(
      "li",
      { key: name },
      h("span", {}, name, " ", h("small", {}, version)),
      h(state === "present" ? "small" : "small.trouble", {}, state),
    );
  return panel("Hosts", h("ul.rows", {}, studio.hosts.map(row)));
}

function logPanel() {
  const hosts = presentHosts();
  const host = hosts.includes(logHost) ? logHost : hosts[0];
  if (!host) return null;
  /** @type {{value?: [number, string][], error: string}} */
  const { value: lines, error } = polled("log", { host }, null, LOG_MS);
  const row = (/** @type {[number, string]} */ [time, text]) =>
    h(
      "li",
      { key: time },
      h("time", {}, new Date(time / 1000).toLocaleTimeString("en-GB")),
      h("span", {}, formatLogLine(text)),
    );
  const apply = async (/** @type {string} */ name) => void (logHost = name);
  return panel(
    "Log",
    field({ place: "health log", label: "Host", value: host, choices: hosts, apply }),
    warning(error),
    h("ul.log", {}, lines?.map(row)),
  );
}

/** Shows the `commands` in a doctor's finding as code. @param {string} text */
const withCommands = (text) =>
  text.split("`").map((piece, index) => (index % 2 ? h("code", {}, piece) : piece));

/** Formats a log line, which begins with a word such as `host_gone`. @param {string} line */
function formatLogLine(line) {
  const [what, ...details] = readable(line).replace(" -> ", " → ").split(" ");
  return [h("b", {}, what.replaceAll("_", " ")), " ", details.join(" ").trim()];
}

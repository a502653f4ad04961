// The files view: the files in a host's midi folder.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { confirmFirst } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { chosenHost, hostChoice } from "../core/hosts.js";
import { rows, someRows } from "../core/lists.js";
import { tidied } from "../core/names.js";
import { attempt, notice, outcomeOf, toneAt, warning } from "../core/notices.js";
import { pollAgain, polled } from "../core/polled.js";
import { UserError, ask } from "../core/socket.js";
import { backupPanel, isBackup, restoreDialog } from "./librarian.js";
import { play, playerPanel, recorderPanel, unload } from "./transport.js";

const MAX_MB = 256;

export function filesView() {
  const host = chosenHost();
  if (!host) return null;
  return [
    hostChoice(host),
    panel("Files", fileList(host)),
    h("div.beside", {}, playerPanel(host), recorderPanel(host), backupPanel(host)),
  ];
}

/** @param {string} host */
function fileList(host) {
  /** @type {{value?: StoredFile[], error: string}} */
  const { value: files, error } = polled("files", {}, { host });

  /** @param {{target: HTMLInputElement}} event */
  function onchange({ target }) {
    const [file] = target.files ?? [];
    target.value = "";
    if (!file) return;
    const start = (/** @type {boolean} */ replaces) =>
      void attempt("files upload", () => upload(host, file, replaces), `Uploading ${file.name}…`);
    if (!files?.some(({ name }) => name === tidied(file.name))) return start(false);
    confirmFirst(`Replace ${file.name}?`, `${host} has a file of that name.`, "Replace", async () =>
      start(true),
    );
  }

  const [shown, more] = someRows(`files ${host}`, files ?? [], (file) => row(host, file));
  return [
    h("input", { id: "upload", type: "file", hidden: true, onchange }),
    buttons(button("Upload a file", () => document.getElementById("upload")?.click())),
    notice("files upload"),
    warning(error),
    files
      ? rows(shown, "No files yet. Upload a MIDI or SysEx file, or record one.")
      : help("Looking…"),
    more,
  ];
}

/** @param {string} host @param {StoredFile} file */
function row(host, { name, size }) {
  const place = `files ${host} ${name}`;
  const labelled = (/** @type {string} */ verb) =>
    named(`${verb} ${name}`, toneAt(place) === "busy");

  async function remove() {
    await unload(host, name);
    const notes = await ask("remove_file", { name }, host);
    await pollAgain("files");
    return outcomeOf({ notes });
  }

  const confirmRemove = () =>
    confirmFirst(`Remove ${name}?`, `It goes from ${host}.`, "Remove", remove);
  return h(
    "li",
    { key: name },
    h("div", {}, name, h("small", {}, `${Math.ceil(size / 1000).toLocaleString("en")} kB`)),
    buttons(
      isBackup(name)
        ? button("Restore", () => restoreDialog(host, name, place), labelled("Restore"))
        : action(place, "Play", () => play(host, name), labelled("Play")),
      action(place, "Download", () => download(host, name), labelled("Download")),
      button("Remove", confirmRemove, labelled("Remove")),
    ),
    notice(place),
  );
}

/** Downloads a file, after a trial fetch: a browser would not say why it failed.
 * @param {string} host @param {string} name */
async function download(host, name) {
  const href = urlOf(host, name);
  const answer = await fetch(href).catch(() => null);
  if (!answer?.ok) throw new UserError((await answer?.text()) ?? "The server does not answer.");
  await answer.body?.cancel();
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

/** @param {string} host @param {File} file @param {boolean} replaces */
async function upload(host, file, replaces) {
  if (file.size > MAX_MB * 2 ** 20) throw new UserError(`${file.name} is over ${MAX_MB} MB.`);
  const url = urlOf(host, tidied(file.name)) + (replaces ? "&force" : "");
  const { error } = await fetch(url, { method: "PUT", body: file })
    .then((answer) => answer.json())
    .catch(() => ({ error: "it broke off. Try again." }));
  if (error) throw new UserError(`Not uploaded: ${error}`);
  await pollAgain("files");
  return `${file.name} is on ${host}.`;
}

/** @param {string} host @param {string} name */
const urlOf = (host, name) => `/file?${new URLSearchParams({ host, name })}`;

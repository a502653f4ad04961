// The Save studio and Open studio commands.

import { help } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { contentOf, inputRow, saveAs, selectRow } from "../core/forms.js";
import { outcomeOf } from "../core/notices.js";
import { ask } from "../core/socket.js";

const MAX_MB = 8;

/** @type {Choice[]} */
const MODES = [
  ["add", "add it to this studio"],
  ["replace", "replace this studio"],
];

export async function saveStudio() {
  const { text, problems } = await ask("save");
  saveAs("studio.toml", text, "application/toml");
  if (problems.length) outcomeOf(problems, "The file is not the whole studio.");
}

export function openStudioDialog() {
  openDialog({
    title: "Open a studio",
    verb: "Open",
    body: () => [
      inputRow("File", "file", { type: "file", required: true }),
      selectRow("And", "mode", MODES),
      help("Replacing removes the connections, components and scenes that the file lacks."),
    ],
    async submit({ file, mode }) {
      const content = await contentOf(file, MAX_MB);
      const problems = await ask("open", { name: file.name, content, replace: mode === "replace" });
      return outcomeOf(
        problems,
        `${file.name} is open${problems.length ? ", but not all of it" : ""}.`,
      );
    },
  });
}

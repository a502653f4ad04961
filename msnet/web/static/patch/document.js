// The Save studio and Open studio commands.

import { formRow, help, options } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { UserError, ask } from "../core/socket.js";
import { failIfAny } from "../core/notices.js";
import { pushGuardedUndo } from "../core/undo.js";

const MAX_MB = 8;

/** @type {[string, string][]} */
const MODES = [
  ["add", "add it to this studio"],
  ["replace", "replace this studio"],
];

export async function saveStudio() {
  const { text, problems } = await ask("save");
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  Object.assign(document.createElement("a"), { href, download: "studio.toml" }).click();
  URL.revokeObjectURL(href);
  failIfAny(problems, "The file is not the whole studio.");
}

export function openStudioDialog() {
  openDialog({
    title: "Open a studio",
    verb: "Open",
    body: () => [
      formRow("File", h("input", { name: "file", type: "file", required: true })),
      formRow("And", h("select", { name: "way" }, options(MODES))),
      help("Replacing removes the connections, components and scenes that the file lacks."),
    ],
    async submit({ file, way: mode }) {
      if (file.size > MAX_MB * 2 ** 20) throw new UserError(`${file.name} is over ${MAX_MB} MB.`);
      const before = await ask("save");
      const problems = await open(file, mode === "replace");
      if (!before.problems.length) {
        const earlier = new File([before.text], "the earlier studio");
        const revert = async () => failIfAny(await open(earlier, true));
        await pushGuardedUndo(`open ${file.name}`, () => ask("save"), revert);
      }
      failIfAny(problems, "It is open, but not all of it.");
    },
  });
}

/** @param {File} file @param {boolean} replace @returns {Promise<string[]>} */
async function open(file, replace) {
  const url = await new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.onerror = () => reject(new UserError(`${file.name} cannot be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
  return ask("open", { name: file.name, content: url.split("base64,")[1] ?? "", replace });
}

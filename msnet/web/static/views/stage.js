// The stage view. While it is locked, a touch can only step through the set, or ask a question.

import { action, button, buttons, formRow, help, panel } from "../core/controls.js";
import { UNDONE_BY_COMMAND, confirmFirst, openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { redraw } from "../core/frame.js";
import { UserError, ask } from "../core/socket.js";
import { titleOf } from "../core/names.js";
import { notice, failIfAny } from "../core/notices.js";
import { isPresent, studio } from "../core/studio.js";

const DOUBLE_TAP_MS = 400;

let isUnlocked = false;
let lastStep = { direction: "", at: 0 };

export function lock() {
  isUnlocked = false;
  redraw();
}

export function stageView() {
  const names = studio.scenes.scenes.map(({ name }) => name);
  const { current, setlist } = studio.scenes;
  const running = setlist?.scenes ?? names;
  const number = setlist ? setlist.number : names.indexOf(current ?? "") + 1;
  const nextNumber = setlist ? setlist.next : Number(number) + 1;
  const hasPrevious = setlist ? setlist.previous : Number(number) > 1;
  const next = running[Number(nextNumber) - 1];
  return [
    h(
      "section.cue",
      { "aria-label": "Scene" },
      h("h2", {}, number ? `Now: ${number} of ${running.length}` : "Now"),
      h("p.now", { "aria-live": "polite" }, current ?? "No scene"),
      h("h2", {}, "Next"),
      h("p.next", {}, next ?? (names.length ? "End of the set" : "No scenes yet")),
      h(
        "div.steps",
        {},
        action("stage", "Previous", () => step("previous"), { disabled: !hasPrevious }),
        action("stage", "Next", () => step("next"), { disabled: !next, class: "primary" }),
      ),
      notice("stage"),
    ),
    h(
      "div.beside",
      {},
      studio.spares.length > 0 && panel("Spares", studio.spares.map(spareRow)),
      setList(names),
    ),
  ];
}

/** Goes to the next or previous scene. A double tap is one step. @param {string} direction */
async function step(direction) {
  if (direction === lastStep.direction && performance.now() - lastStep.at < DOUBLE_TAP_MS) return;
  lastStep = { direction, at: performance.now() };
  await go(direction);
}

/** @param {string} scene */
async function go(scene) {
  const { name, problems, is_unchanged } = await ask("go_to_scene", { scene });
  if (is_unchanged) throw new UserError(`There is no scene beyond ${name}.`);
  failIfAny(problems, `${name} plays as far as it can.`);
}

/** @param {Spare} pair */
function spareRow({ main, spare, playing }) {
  const [role, other, otherRole] =
    playing === spare ? ["Spare", main, "main"] : ["Main", spare, "spare"];
  const use = async () => failIfAny((await ask("use_spare", { address: other })).problems);
  const confirmSwitch = () =>
    confirmFirst(`Use the ${otherRole}?`, `${titleOf(other)} will play.`, "Switch", use);
  return h(
    "div.spare",
    { key: main },
    h("p", {}, h(playing === spare ? "b.trouble" : "b", {}, role), ` ${titleOf(playing)}`),
    button(`Use the ${otherRole}`, confirmSwitch, { disabled: !isPresent(other) }),
  );
}

/** @param {string[]} names */
function setList(names) {
  const unlock = () =>
    confirmFirst("Edit the set?", "A touch can then change the patch.", "Unlock", async () => {
      isUnlocked = true;
    });
  const row = (/** @type {string} */ name, /** @type {number} */ index) =>
    h(
      "li",
      { key: name, "aria-current": name === studio.scenes.current },
      h("span", {}, `${index + 1}. ${name}`),
      isUnlocked && sceneButtons(name, index + 1, names.length),
    );
  return panel(
    "Set list",
    isUnlocked
      ? buttons(button("Store a scene", storeSceneDialog), button("Lock", lock))
      : buttons(button("Edit the set", unlock)),
    notice("stage list"),
    names.length
      ? h("ol.rows", {}, names.map(row))
      : help("Patch the first song, then edit the set and store it as a scene."),
  );
}

/** @param {string} scene @param {number} number @param {number} count */
function sceneButtons(scene, number, count) {
  const labelled = (/** @type {string} */ words, disabled = false) => ({
    "aria-label": words,
    disabled,
  });
  const moveTo = async (/** @type {number} */ number) =>
    failIfAny(await ask("move_scene", { scene, number }));
  const remove = async () => failIfAny(await ask("remove_scene", { scene }));
  const confirmRemove = () => confirmFirst(`Remove ${scene}?`, UNDONE_BY_COMMAND, "Remove", remove);
  return buttons(
    action("stage list", "Go", () => go(scene), labelled(`Go to ${scene}`)),
    action("stage list", "↑", () => moveTo(number - 1), labelled(`Move ${scene} up`, number === 1)),
    action(
      "stage list",
      "↓",
      () => moveTo(number + 1),
      labelled(`Move ${scene} down`, number === count),
    ),
    button("Rename", () => renameSceneDialog(scene), labelled(`Rename ${scene}`)),
    button("Remove", confirmRemove, labelled(`Remove ${scene}`)),
  );
}

export function storeSceneDialog() {
  openDialog({
    title: "Store the patch as a scene",
    verb: "Store",
    body: () => [
      formRow("Name", h("input", { name: "name", required: true })),
      formRow("Replace a scene of that name", h("input", { name: "replaces", type: "checkbox" })),
    ],
    async submit({ name, replaces }) {
      const plain = (/** @type {string} */ text) => text.trim().normalize().toLowerCase();
      if (!replaces && studio.scenes.scenes.some((scene) => plain(scene.name) === plain(name))) {
        throw new UserError(
          "That scene exists. Choose another name, or tick the box to replace it.",
        );
      }
      failIfAny((await ask("save_scene", { name: name.trim() })).problems, "It is stored.");
    },
  });
}

/** @param {string} scene */
function renameSceneDialog(scene) {
  openDialog({
    title: `Rename ${scene}`,
    verb: "Rename",
    body: () => formRow("Name", h("input", { name: "name", value: scene, required: true })),
    submit: async ({ name }) => failIfAny(await ask("rename_scene", { scene, name: name.trim() })),
  });
}

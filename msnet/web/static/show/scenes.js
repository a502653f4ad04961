// The list of a part's scenes, in which one at a time is open for editing.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { confirmFirst, openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { nameRow } from "../core/forms.js";
import { drawNow, redraw } from "../core/frame.js";
import { rows, searchBox, someRows } from "../core/lists.js";
import { matcher, tidied } from "../core/names.js";
import { notice, outcomeOf } from "../core/notices.js";
import { ask, newQueue } from "../core/socket.js";
import { listOf, placeIn } from "../core/studio.js";
import { contents } from "./contents.js";
import { storeSceneDialog } from "./storing.js";

const MAX_WITHOUT_SEARCH = 12;
const inTurn = newQueue();

let opened = { part: "", name: "" };
let search = "";

/** @param {SceneList} list */
export function scenesPanel({ part, scenes }) {
  const hasSearch = scenes.length > MAX_WITHOUT_SEARCH;
  const isWanted = matcher(hasSearch ? search : "", (name) => name);
  const found = [...scenes.entries()].filter(([i, { name }]) => isWanted(`${i + 1} ${name}`));
  const [shown, more] = someRows(`scenes ${part}`, found, ([index, scene]) =>
    sceneRow(scene, part, index, scenes.length),
  );
  return panel(
    "Scenes",
    h(
      "div.tools",
      {},
      hasSearch && searchBox("Find a scene", search, (text) => (search = text)),
      button("Store the patch as a scene", () => storeSceneDialog(part)),
    ),
    rows(shown, scenes.length ? "No match." : "Make the first sound under Patch, and store it."),
    more,
  );
}

/** @param {Scene} scene @param {string} part @param {number} index @param {number} count */
function sceneRow(scene, part, index, count) {
  const { name, note, calls = {} } = scene;
  const [place, here] = [`show row ${part} ${name}`, placeIn(part)];
  const isOpen = opened.part === part && opened.name === name;
  const isCurrent = here?.current === name;
  const toggle = () => ((opened = { part, name: isOpen ? "" : name }), redraw());
  const go = async () => outcomeOf(await ask("go_to_scene", { scene: name, part }));
  const moving = (/** @type {string} */ way, /** @type {boolean} */ isAtEnd) => ({
    "aria-label": `Move ${name} ${way}`,
    "aria-disabled": isAtEnd, // a disabled button would lose the focus
  });
  return h(
    "li",
    { key: name, "aria-current": isCurrent },
    h(
      "div",
      {},
      `${index + 1}. ${name}`,
      isCurrent && here.changed && h("small.trouble", {}, "changed by hand"),
      !isOpen && [
        help(note),
        help(
          Object.entries(calls)
            .map((call) => call.join(": "))
            .join(" · "),
        ),
      ],
    ),
    buttons(
      action(place, "Go", go, named(`Go to ${name}`)),
      action(place, "↑", () => move(name, part, -1), moving("up", index === 0)),
      action(place, "↓", () => move(name, part, 1), moving("down", index === count - 1)),
      button("Edit", toggle, { "aria-label": `Edit ${name}`, "aria-expanded": isOpen }),
    ),
    notice(place),
    isOpen && h("div.opened", {}, contents(scene, part), sceneButtons(name, part)),
  );
}

/** @param {string} scene @param {string} part */
function sceneButtons(scene, part) {
  const remove = async () =>
    outcomeOf(await ask("remove_scene", { scene, part }), `${scene} is removed.`);
  const confirmRemove = () =>
    confirmFirst(`Remove ${scene}?`, "What is connected now stays.", "Remove", remove);
  return buttons(
    button("Store the patch over it", () => storeSceneDialog(part, scene)),
    button("Rename", () => renameDialog(scene, part), named(`Rename ${scene}`)),
    button("Remove", confirmRemove, named(`Remove ${scene}`)),
  );
}

/** @param {string} scene @param {string} part @param {number} by */
const move = (scene, part, by) =>
  inTurn(async () => {
    const scenes = listOf(part)?.scenes ?? [];
    const number = scenes.findIndex(({ name }) => name === scene) + 1 + by;
    const pressed = /** @type {HTMLElement | null} */ (document.activeElement);
    if (scenes[number - 1]) outcomeOf(await ask("move_scene", { scene, number, part }));
    drawNow();
    if (document.activeElement === document.body) pressed?.focus(); // a row that moves loses it
  });

/** @param {string} scene @param {string} part */
function renameDialog(scene, part) {
  openDialog({
    title: `Rename ${scene}`,
    verb: "Rename",
    body: () => nameRow(scene),
    async submit({ name }) {
      const problems = await ask("rename_scene", { scene, name, part });
      opened = { part, name: tidied(name) };
      return outcomeOf(problems);
    },
  });
}

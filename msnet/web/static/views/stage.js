// The stage view: one player's current and next scene, large. Nothing here edits the show.

import { button, panel } from "../core/controls.js";
import { confirmFirst } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { scrollToTop } from "../core/frame.js";
import { row, rows, someRows } from "../core/lists.js";
import { attempt, notice, outcomeOf, toneAt } from "../core/notices.js";
import { route } from "../core/route.js";
import { UserError, ask } from "../core/socket.js";
import { listOf, placeIn, studio } from "../core/studio.js";
import { describeSpare, switchButton } from "../show/spares.js";
import { noSuchPart, partTabs } from "../show/view.js";

const DOUBLE_TAP_MS = 400;
const REACTION_MS = 700; // a touch so soon after another's change was meant for the scene before
const OWN_CHANGE_MS = 2000;
const MAX_LARGE_LETTERS = 22; // a longer name is set smaller, so that it is whole

let lastStep = { direction: "", at: -Infinity, from: "" };
let shown = { part: /** @type {string | null} */ (null), place: "", changedAt: -Infinity };

export function stageView() {
  const part = route().argument;
  const [list, place] = [listOf(part), placeIn(part)];
  if (!list || !place) return [partTabs("stage"), noSuchPart()];
  noteChange(part, `${place.number} ${place.current}`);
  const spareRow = (/** @type {Spare} */ pair) =>
    row(pair.spare, describeSpare(pair), switchButton(pair));
  return [
    partTabs("stage"),
    cue(list, place),
    h(
      "div.beside",
      {},
      othersPanel(part),
      studio.spares.length > 0 && panel("Spares", rows(studio.spares.map(spareRow))),
      orderPanel(list, place),
    ),
  ];
}

/** Remembers when someone else changed the scene. @param {string} part @param {string} place */
function noteChange(part, place) {
  if (part === shown.part && place === shown.place) return;
  const isOwn = lastStep.from === shown.place && performance.now() - lastStep.at < OWN_CHANGE_MS;
  const isSeen = part === shown.part && Boolean(document.querySelector(".cue"));
  shown = { part, place, changedAt: isSeen && !isOwn ? performance.now() : -Infinity };
}

/** @param {SceneList} list @param {ScenePlace} place */
function cue({ part, scenes, order }, place) {
  const next = order[(place.next ?? 0) - 1];
  const end = part ? "No more scenes" : "End of the set";
  const noteOf = (/** @type {string | null} */ scene) =>
    scenes.find(({ name }) => name === scene)?.note;
  const title = (/** @type {string} */ selector, /** @type {string} */ text, more = {}) =>
    h(selector, { "data-long": text.length > MAX_LARGE_LETTERS, ...more }, text);
  // A scene may come twice in a set list, and a number tells those apart, unless it is a name too.
  const isRepeated = order.filter((name) => name === place.current).length > 1;
  const isByNumber = isRepeated && !scenes.some(({ name }) => name === String(place.number));
  const seen = isByNumber ? String(place.number) : (place.current ?? "");

  /** @param {string} label @param {boolean} isPossible */
  function stepButton(label, isPossible, more = {}) {
    const direction = label.toLowerCase();
    const isBusy = toneAt("stage") === "busy" && lastStep.direction === direction;
    const state = { disabled: !isPossible, "aria-busy": isBusy, ...more };
    return button(label, () => step(direction, part, seen), state);
  }

  return h(
    "section.cue",
    { "aria-label": "Scene" },
    h(
      "div.names",
      {},
      h(
        "h2",
        {},
        `${part || "Now"}${place.number ? `: ${place.number} of ${order.length}` : ""}`,
        place.changed && h("small.trouble", {}, "changed by hand"),
        studio.problem && h("small.trouble", {}, "not up to date"),
      ),
      title("p.now", place.current ?? "No scene", { "aria-live": "polite" }),
      h("h2", {}, "Next"),
      title("p.next", next ?? (order.length ? end : "No scenes yet")),
    ),
    h(
      "div.steps",
      {},
      stepButton("Previous", Boolean(place.previous)),
      stepButton("Next", Boolean(next), { class: "primary" }),
    ),
    h(
      "div.notes",
      {},
      notice("stage"),
      h("p.note", {}, noteOf(place.current)),
      noteOf(next) && h("p.coming", {}, `Next: ${noteOf(next)}`),
    ),
  );
}

/** Steps from the scene that the user sees, or not at all. A double tap is one step.
 * @param {string} direction @param {string} part @param {string} seen */
function step(direction, part, seen) {
  if (direction === lastStep.direction && performance.now() - lastStep.at < DOUBLE_TAP_MS) return;
  lastStep = { direction, at: performance.now(), from: shown.place };
  attempt("stage", async () => {
    if (lastStep.at - shown.changedAt < REACTION_MS) {
      throw new UserError("Not done: someone else had just changed the scene.");
    }
    await go({ scene: direction, part, only_from: seen });
  });
}

/** @param {object} fields */
async function go(fields) {
  const { name, problems, is_unchanged } = await ask("go_to_scene", fields);
  if (is_unchanged) throw new UserError(`There is no scene beyond ${name}.`);
  if (problems.length) outcomeOf(problems, `${name} plays as far as it can.`);
}

/** @param {string} own */
function othersPanel(own) {
  const others = studio.places.filter(({ part, current }) => part !== own && (part || current));
  const placeRow = (/** @type {ScenePlace} */ { part, current }) =>
    row(part, [`${part || "Main list"}: `, h("b", {}, current ?? "no scene")]);
  return others.length > 0 && panel("The band", rows(others.map(placeRow)));
}

/** @param {SceneList} list @param {ScenePlace} place */
function orderPanel({ part, scenes, order }, { number }) {
  const setList = !part && studio.show.setlists.find(({ in_use }) => in_use)?.name;

  /** @param {string} name @param {number} index */
  function sceneRow(name, index) {
    const [isCurrent, text] = [index + 1 === number, String(index + 1)];

    async function jump() {
      if (listOf(part)?.order[index] !== name) throw new UserError("The list has changed.");
      const isRepeated = order.indexOf(name) !== order.lastIndexOf(name);
      const isByNumber = isRepeated && !scenes.some((each) => each.name === text);
      lastStep = { direction: "", at: performance.now(), from: shown.place };
      await go({ scene: isByNumber ? text : name, part });
      setTimeout(scrollToTop); // once the dialog has given the focus back to the list
    }

    const confirmJump = () => confirmFirst(`Go to ${name}?`, "It sounds at once.", "Go", jump);
    return h(
      "li",
      { key: `${index} ${name}`, "aria-current": isCurrent, "data-reveal": isCurrent },
      button(`${text}. ${name}`, confirmJump, { class: "plain" }),
    );
  }

  const [near, more] = someRows(`stage ${part}`, order, sceneRow, number ?? 0);
  return panel(
    setList ? `Set list ${setList}` : "Scenes",
    h("div.scrolls", {}, rows(near, "Make the scenes under Show."), more),
  );
}

// Set lists: orders of the main list's scenes, of which one is in use.

import { action, button, buttons, help, named, panel } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { controlNamed, nameRow, selectRow } from "../core/forms.js";
import { redraw } from "../core/frame.js";
import { row, rows } from "../core/lists.js";
import { counted, isSameName, tidied } from "../core/names.js";
import { notice, outcomeOf } from "../core/notices.js";
import { UserError, ask } from "../core/socket.js";
import { listOf, studio } from "../core/studio.js";

const PLACE = "show setlists";

/** @param {SceneList} main */
export function setListsPanel(main) {
  /** @param {SetList} setList */
  function setListRow(setList) {
    const { name, scenes, in_use } = setList;
    const use = async () => outcomeOf(await ask("use_setlist", { name: in_use ? null : name }));
    const remove = async () =>
      outcomeOf(await ask("remove_setlist", { name }), `${name} is removed.`);
    const verb = in_use ? "Stop using" : "Use";
    return row(
      name,
      [
        h(in_use ? "b" : "span", {}, name),
        help(counted(scenes.length, "scene") + (in_use ? ", in use" : "")),
      ],
      action(PLACE, verb, use, named(`${verb} ${name}`)),
      button("Edit", () => editDialog(setList), named(`Edit the set list ${name}`)),
      action(PLACE, "Remove", remove, named(`Remove the set list ${name}`)),
    );
  }

  return panel(
    "Set lists",
    rows(studio.show.setlists.map(setListRow), "Put the songs in tonight's order."),
    buttons(button("Add a set list", () => editDialog(), { disabled: !main.scenes.length })),
    notice(PLACE),
  );
}

/** @param {SetList} [seen] */
function editDialog(seen) {
  const order = [...(seen?.scenes ?? [])];
  const all = () => (listOf("")?.scenes ?? []).map(({ name }) => name);

  /** @param {number} start @param {number} count @param {string[]} scenes */
  const splicer =
    (start, count, ...scenes) =>
    () => (order.splice(start, count, ...scenes), redraw());

  /** @param {string} scene @param {number} index */
  function songRow(scene, index) {
    const [title, above, below] = [`${index + 1}. ${scene}`, order[index - 1], order[index + 1]];
    return row(
      String(index),
      title,
      button("↑", splicer(index - 1, 2, scene, above), named(`Move ${title} up`, !above)),
      button("↓", splicer(index, 2, below, scene), named(`Move ${title} down`, !below)),
      button("×", splicer(index, 1), named(`Take out ${title}`)),
    );
  }

  function append() {
    const select = controlNamed("scene");
    if (!select?.value) return;
    order.push(select.value);
    select.value = all()[all().indexOf(select.value) + 1] ?? select.value;
    redraw();
  }

  openDialog({
    title: seen ? `Edit ${seen.name}` : "Add a set list",
    verb: "Save",
    body: () => [
      !seen && nameRow(),
      rows(order.map(songRow), "Append the scenes in their order. One may come twice."),
      h("div.inline", {}, selectRow("Scene", "scene", all()), button("Append", append)),
      !order.length && buttons(button("Append all", splicer(0, 0, ...all()))),
    ],
    async submit({ name = seen?.name }) {
      const now = studio.show.setlists.find((each) => isSameName(each.name, name));
      if (!order.length) throw new UserError("It is empty. Choose a scene, and press Append.");
      if (now && !seen) throw new UserError("That set list exists. Choose another name.");
      if (now && JSON.stringify(now.scenes) !== JSON.stringify(seen?.scenes)) {
        throw new UserError("It has been changed from elsewhere. Close this, and edit it again.");
      }
      const reply = await ask("save_setlist", { name: tidied(name), scenes: order });
      return outcomeOf(reply, now?.in_use ? "" : "It is saved. To follow it, press Use.");
    },
  });
}

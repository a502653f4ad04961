// The players' parts, and the members of one.

import { action, button, buttons, help, link, named, panel } from "../core/controls.js";
import { confirmFirst, openDialog } from "../core/dialog.js";
import { clientChoices, nameRow, selectRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { counted, isSameName, tidied, titleOf } from "../core/names.js";
import { notice, outcomeOf } from "../core/notices.js";
import { goTo, hrefOf } from "../core/route.js";
import { UserError, ask } from "../core/socket.js";
import { studio } from "../core/studio.js";

const PLACE = "show members";

export function partsPanel() {
  const partRow = (/** @type {SceneList} */ { part, members }) =>
    row(part, [part, help(members.map(titleOf).join(", "))], link("Open", hrefOf("show", part)));
  return panel(
    "Parts",
    rows(studio.show.lists.slice(1).map(partRow), "A part gives a player scenes of their own."),
    buttons(button("Add a part", addPartDialog)),
  );
}

/** @param {SceneList} list */
export function membersPanel({ part: name, members, scenes }) {
  const memberRow = (/** @type {string} */ address) => {
    const title = titleOf(address);
    const takeOut = async () => outcomeOf(await ask("remove_part", { name, members: [address] }));
    return row(address, title, action(PLACE, "Take out", takeOut, named(`Take out ${title}`)));
  };

  const addMember = () =>
    openDialog({
      title: `Add to ${name}`,
      verb: "Add",
      body: () => memberChoice("Member"),
      submit: async ({ address }) => outcomeOf(await ask("add_part", { name, members: [address] })),
    });

  async function remove() {
    const reply = await ask("remove_part", { name });
    goTo("show");
    return outcomeOf(reply);
  }

  const warned = `Its ${counted(scenes.length, "scene")} and its triggers go with it.`;
  return panel(
    "Members",
    help("The part's scenes hold the connections from these, and their settings."),
    rows(members.map(memberRow), "None."),
    buttons(
      button("Add a member", addMember),
      button("Remove the part", () => confirmFirst(`Remove ${name}?`, warned, "Remove", remove)),
    ),
    notice(PLACE),
  );
}

function addPartDialog() {
  openDialog({
    title: "Add a part",
    verb: "Add",
    body: () => [
      nameRow(),
      memberChoice("Plays on"),
      help("Afterwards, add the player's other keyboards, and the zones that they play through."),
    ],
    async submit({ name, address }) {
      if (studio.show.lists.some(({ part }) => part && isSameName(part, name))) {
        throw new UserError("That part exists. Choose another name.");
      }
      const reply = await ask("add_part", { name, members: [address] });
      goTo("show", tidied(name));
      return outcomeOf(reply);
    },
  });
}

/** @param {string} label */
function memberChoice(label) {
  /** @type {Choice[]} */
  const folders = studio.patch.folders.map(({ address }) => [
    address,
    `${titleOf(address)} (folder)`,
  ]);
  const choices = [...clientChoices("from"), ...folders];
  return selectRow(label, "address", [["", "choose one"], ...choices], { required: true });
}

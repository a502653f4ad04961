// The show view, where scenes, parts, triggers, set lists and spares are edited.

import { button, buttons, link, panel, tabs } from "../core/controls.js";
import { h } from "../core/dom.js";
import { warning } from "../core/notices.js";
import { hrefOf, route } from "../core/route.js";
import { listOf, studio } from "../core/studio.js";
import { membersPanel, partsPanel } from "./parts.js";
import { replaceDialog } from "./replacing.js";
import { scenesPanel } from "./scenes.js";
import { setListsPanel } from "./setlists.js";
import { sparesPanel } from "./spares.js";
import { triggersPanel } from "./triggers.js";

export function showView() {
  const list = listOf(route().argument);
  if (!list) return [partTabs("show"), noSuchPart()];
  return [
    partTabs("show"),
    h("div.beside", {}, studio.show.overruled.map(warning), scenesPanel(list)),
    h(
      "div.beside",
      {},
      triggersPanel(list),
      list.part && membersPanel(list),
      partsPanel(),
      !list.part && [setListsPanel(list), sparesPanel()],
      panel(
        "The whole show",
        buttons(
          button("Replace an instrument", () => replaceDialog()),
          link("Cue sheet", hrefOf("sheet")),
        ),
      ),
    ),
  ];
}

/** Builds the links to the main list and to each part, if there are parts. @param {string} view */
export const partTabs = (view) =>
  (studio.show.lists.length > 1 || Boolean(route().argument)) &&
  h(
    "div.top",
    {},
    tabs(
      "Parts",
      studio.show.lists.map(({ part }) => [
        part || "Main list",
        hrefOf(view, part),
        part === route().argument,
      ]),
    ),
  );

export const noSuchPart = () =>
  warning(studio.show.lists.length > 0 && `There is no part ${route().argument}.`);

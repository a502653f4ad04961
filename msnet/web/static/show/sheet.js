// The cue sheet: a table for each list, laid out for paper.

import { button, field, help, link } from "../core/controls.js";
import { h, memoize } from "../core/dom.js";
import { saveAs } from "../core/forms.js";
import { readable } from "../core/names.js";
import { warning } from "../core/notices.js";
import { SELDOM_MS, polled } from "../core/polled.js";
import { hrefOf } from "../core/route.js";
import { studio } from "../core/studio.js";

/** @type {["calls" | "sends" | "connections" | "settings", string][]} */
const COLUMNS = [
  ["calls", "Calls"],
  ["sends", "Sends"],
  ["connections", "Connections"],
  ["settings", "Settings"],
];

let hasPatch = true;

export function sheetView() {
  /** @type {{value?: {rows: CueSheetRow[], csv: string}, error: string}} */
  const { value, error } = polled("cue_sheet", {}, { everyMs: SELDOM_MS, mark: studio.show.mark });
  const download = () => saveAs("cue sheet.csv", value?.csv ?? "", "text/csv");
  return [
    h(
      "div.tools",
      {},
      link("Back to the show", hrefOf("show")),
      button("Print", () => print(), { disabled: !value }),
      button("Download as CSV", download, { disabled: !value }),
      field({
        place: "sheet patch",
        label: "With connections and settings",
        value: hasPatch,
        apply: async (isOn) => void (hasPatch = isOn),
      }),
    ),
    warning(error),
    value ? tablesOf(value.rows, hasPatch) : !error && help("Looking…"),
  ];
}

const tablesOf = memoize((/** @type {CueSheetRow[]} */ all, /** @type {boolean} */ isWhole) =>
  [...new Set(all.map(({ part }) => part))].map((part) => {
    const scenes = all.filter((each) => each.part === part);
    const wanted = isWhole ? COLUMNS : COLUMNS.slice(0, 2);
    const columns = wanted.filter(([name]) => scenes.some((each) => each[name].length));
    const setList = !part && studio.show.setlists.find(({ in_use }) => in_use)?.name;
    const sceneRow = (/** @type {CueSheetRow} */ scene) =>
      h(
        "tr",
        {},
        h("td.number", {}, String(scene.number ?? "–")),
        h("th", { scope: "row" }, scene.scene, h("p.remark", {}, scene.note)),
        columns.map(([name]) => h("td", {}, scene[name].map(line))),
      );
    const titles = ["No.", "Scene", ...columns.map(([, title]) => title)];
    return h(
      "table",
      { key: part },
      h("caption", {}, part || setList || "Main list"),
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          titles.map((title) => h("th", { scope: "col" }, title)),
        ),
      ),
      h("tbody", {}, scenes.map(sceneRow)),
    );
  }),
);

/** @param {string} text */
const line = (text) => h("p", {}, readable(text).replace(" -> ", " → "));

import { dialog } from "./core/dialog.js";
import { h, render } from "./core/dom.js";
import { redraw, revealMarked, scrollToTop, startDrawing } from "./core/frame.js";
import { dismissAll, moveOrphanedErrors } from "./core/notices.js";
import { dropUnusedPolls, retryPolls } from "./core/polled.js";
import { route } from "./core/route.js";
import { openSocket } from "./core/socket.js";
import { studio } from "./core/studio.js";
import { devicesView } from "./devices/view.js";
import { drawCables } from "./patch/cables.js";
import { updateLights } from "./patch/columns.js";
import { onKey } from "./patch/keys.js";
import { appendLines, requestMonitor } from "./patch/monitor.js";
import { select } from "./patch/selection.js";
import { patchView } from "./patch/view.js";
import { sheetView } from "./show/sheet.js";
import { showView } from "./show/view.js";
import { filesView } from "./views/files.js";
import { header } from "./views/header.js";
import { healthView } from "./views/health.js";
import { historyView } from "./views/history.js";
import { sampleMargins } from "./views/links.js";
import { logView } from "./views/log.js";
import { membersView } from "./views/members.js";
import { stageView } from "./views/stage.js";

/** @type {Map<string, () => Content>} */
const VIEWS = new Map(
  Object.entries({
    patch: patchView,
    show: showView,
    stage: stageView,
    files: filesView,
    devices: devicesView,
    members: membersView,
    history: historyView,
    log: logView,
    health: healthView,
    sheet: sheetView,
  }),
);
const TABS = [...VIEWS.keys()].filter((name) => name !== "sheet");

function draw() {
  const name = VIEWS.has(route().view) ? route().view : "patch";
  render(document.body, [
    header(TABS, name),
    h(`main.${name}`, { "data-stale": Boolean(studio.problem) }, VIEWS.get(name)?.()),
    dialog(),
  ]);
  drawCables();
  updateLights();
  revealMarked();
  dropUnusedPolls();
  moveOrphanedErrors();
}

/** @param {Update} update */
function applyUpdate({ heard, ...sections }) {
  const countTroubles = () => (studio.problem ? Infinity : studio.troubles.length);
  const before = countTroubles();
  Object.assign(studio, sections);
  const isMended = countTroubles() < before;
  if (isMended) for (const place of ["header", "stage", "board"]) dismissAll(place, ["refused"]);
  if (heard) appendLines(heard);
  sampleMargins();
  redraw();
}

addEventListener("hashchange", () => {
  select(null, null);
  dismissAll("");
  scrollToTop();
});
addEventListener("beforeunload", (event) => {
  if (document.querySelector("textarea[data-edited]")) event.preventDefault();
});
addEventListener("resize", redraw);
addEventListener("keydown", onKey);
openSocket(applyUpdate, () => {
  requestMonitor();
  retryPolls();
});
startDrawing(draw);

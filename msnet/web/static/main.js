import { dialog } from "./core/dialog.js";
import { h, render } from "./core/dom.js";
import { startDrawing, redraw } from "./core/frame.js";
import { openSocket } from "./core/socket.js";
import { dismissAll, moveOrphanedErrors } from "./core/notices.js";
import { dropUnusedPolls } from "./core/polled.js";
import { isHealthy, studio } from "./core/studio.js";
import { clearUndo } from "./core/undo.js";
import { drawCables } from "./patch/cables.js";
import { updateLights } from "./patch/columns.js";
import { onKey } from "./patch/keys.js";
import { appendLines, requestMonitor } from "./patch/monitor.js";
import { select } from "./patch/selection.js";
import { patchView } from "./patch/view.js";
import { filesView } from "./views/files.js";
import { header } from "./views/header.js";
import { healthView } from "./views/health.js";
import { sampleMargins } from "./views/links.js";
import { lock, stageView } from "./views/stage.js";

const VIEWS = new Map([
  ["patch", /** @type {() => Content} */ (patchView)],
  ["stage", stageView],
  ["files", filesView],
  ["health", healthView],
]);

function draw() {
  const name = VIEWS.has(location.hash.slice(1)) ? location.hash.slice(1) : "patch";
  render(document.body, [
    header([...VIEWS.keys()], name),
    h(`main.${name}`, { "data-stale": Boolean(studio.problem) }, VIEWS.get(name)?.()),
    dialog(),
  ]);
  drawCables();
  updateLights();
  dropUnusedPolls();
  moveOrphanedErrors();
}

/** @param {Update} update */
function applyUpdate({ heard, ...sections }) {
  const [wasHealthy, scene] = [isHealthy(), studio.scenes.current];
  Object.assign(studio, sections);
  if (isHealthy() && !wasHealthy) ["header", "stage"].forEach(dismissAll);
  if (studio.scenes.current !== scene) clearUndo(); // they belong to another patch
  if (heard) appendLines(heard);
  sampleMargins();
  redraw();
}

addEventListener("hashchange", () => {
  select(null, null);
  lock();
  dismissAll("");
});
addEventListener("resize", redraw);
addEventListener("keydown", onKey);
openSocket(applyUpdate, requestMonitor);
startDrawing(draw);

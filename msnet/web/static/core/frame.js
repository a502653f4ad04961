// Redraw scheduling: once a frame at most, and not while a pointer is pressed.

const MAX_PRESS_MS = 400;

let draw = () => {};
let isDue = false;
let heldUntil = 0;

/** @param {() => void} drawing */
export function startDrawing(drawing) {
  draw = drawing;
  addEventListener("pointerdown", () => (heldUntil = performance.now() + MAX_PRESS_MS), true);
  for (const end of ["click", "pointercancel"]) addEventListener(end, () => (heldUntil = 0), true);
  redraw();
}

export function redraw() {
  if (!isDue) requestAnimationFrame(onFrame);
  isDue = true;
}

export const drawNow = () => draw();

function onFrame() {
  isDue = false;
  if (performance.now() < heldUntil) redraw();
  else draw();
}

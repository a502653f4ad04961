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

export const scrollToTop = () => document.querySelector("main")?.scrollTo(0, 0);

function onFrame() {
  isDue = false;
  if (performance.now() < heldUntil) redraw();
  else draw();
}

/** @type {WeakMap<Element, Element>} */
const revealed = new WeakMap();

/** Scrolls each `.scrolls` to its element that is marked `data-reveal`, whenever that is another. */
export function revealMarked() {
  for (const element of document.querySelectorAll("[data-reveal]")) {
    const box = element.closest(".scrolls");
    if (!box || revealed.get(box) === element) continue;
    revealed.set(box, element);
    const [inner, outer] = [element.getBoundingClientRect(), box.getBoundingClientRect()];
    box.scrollBy(inner.x - outer.x - outer.width / 2, inner.y - outer.y - outer.height / 3);
  }
}

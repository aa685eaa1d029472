// Turns the mouse, a pen and fingers on a pane into panning, zooming, taps and drags.

import { move, toWorld } from "page/camera.js";
import { distance } from "page/shapes.js";
import { refresh, state } from "page/state.js";
import { beginDrag, tap } from "page/tools.js";

/** A pointer that moves fewer pixels than this has tapped. */
const SLACK = 5;

/** @param {Point} a @param {Point} b @returns {Point} */
function middle(a, b) {
  return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
}

/** @param {HTMLCanvasElement} canvas */
export function listenForGestures(canvas) {
  /** The pixel of each pointer that is down. @type {Map<number, Point>} */
  const pointers = new Map();
  /** Where the one pointer went down, while it may still be a tap. @type {Point | undefined} */
  let pressed;
  /** @type {import("page/tools.js").Drag | undefined} */
  let drag;

  /** @param {MouseEvent} event @returns {Point} */
  const pixelOf = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const abandon = () => {
    drag?.cancel();
    drag = pressed = undefined;
  };

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixelOf(event));
    abandon();
    // Any other button, and a second finger, pan under every tool.
    if (pointers.size === 1 && event.button === 0) pressed = pixelOf(event);
    state.pointer = toWorld(pixelOf(event));
    refresh();
  };

  canvas.onpointermove = (event) => {
    const [pixel, last] = [pixelOf(event), pointers.get(event.pointerId)];
    if (last && !(pressed && distance(pressed, pixel) < SLACK)) {
      if (pressed) drag = beginDrag(toWorld(pressed));
      pressed = undefined;
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      if (drag) {
        drag.move(toWorld(pixel));
      } else if (other) {
        const factor = Math.max(distance(pixel, other), 1) / Math.max(distance(last, other), 1);
        move(middle(last, other), middle(pixel, other), factor);
      } else {
        move(last, pixel);
      }
      pointers.set(event.pointerId, pixel);
    }
    state.pointer = toWorld(pixel);
    refresh();
  };

  canvas.onpointerup = (event) => {
    pointers.delete(event.pointerId);
    if (pressed) tap(toWorld(pressed));
    drag?.end();
    drag = pressed = undefined;
  };

  canvas.onpointercancel = (event) => {
    pointers.delete(event.pointerId);
    abandon();
  };

  canvas.onpointerleave = (event) => {
    // A finger leaves as it lifts, and its values are read after that.
    if (event.pointerType === "mouse") state.pointer = null;
    refresh();
  };

  canvas.oncontextmenu = (event) => event.preventDefault();

  /** @param {WheelEvent} event */
  const onWheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    // A pinch on a touchpad arrives as small steps with the control key.
    const steps = Math.min(Math.max(pixels * (event.ctrlKey ? 0.01 : 0.002), -0.5), 0.5);
    move(pixelOf(event), pixelOf(event), Math.exp(-steps));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

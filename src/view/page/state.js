// What the page shows at present. Whoever changes it calls `refresh`, and all parts follow.

import { find } from "page/dom.js";

/** @type {PageData} */
export const data = JSON.parse(find("data", HTMLScriptElement).text);

export const state = {
  /** The sheet and the layer in each of the one or two panes. */
  panes: [{ sheet: 0, layer: "map" }],
  /** The names of the overlays that are switched off. @type {Set<string>} */
  hidden: new Set(),
  /** @type {Tool} */
  tool: "select",
  /** The edits. Neither the list nor a shape is ever changed in place. */
  shapes: data.edits,
  /** The shape that is being drawn. @type {Shape | null} */
  draft: null,
  /** The index of the selected shape, or -1. */
  selected: -1,
  /** The width of new walls. */
  wallWidth: 0.1,
  /** @type {Point | null} */
  pointer: null,
  /** The arrow for `--initial-pose`. @type {Pose | null} */
  pose: null,
  /** The drive on the timeline, and the time that is pointed at. */
  drive: 0,
  /** @type {number | null} */
  time: null,
};

/** @type {(() => void)[]} */
const listeners = [];
let isDue = false;

/** @param {() => void} listener */
export function onRefresh(listener) {
  listeners.push(listener);
}

/** Brings the page up to date before the next frame. */
export function refresh() {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    for (const listener of listeners) listener();
  });
}

/**
 * The layer that a pane shows.
 * @param {{sheet: number, layer: string}} pane
 */
export function layerOf(pane) {
  const { layers } = data.sheets[pane.sheet];
  return layers.find((layer) => layer.name === pane.layer) ?? layers[0];
}

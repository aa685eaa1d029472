// What a tap or a drag on the map does under each tool. Places are in metres.

import { camera } from "page/camera.js";
import { commit, revert, store } from "page/history.js";
import { ORDER, covers, distance, isComplete, rounded } from "page/shapes.js";
import { refresh, state } from "page/state.js";

/** @typedef {{move: (place: Point) => void, end: () => void, cancel: () => void}} Drag */

/** How near a line or a corner the pointer must be, in metres at the present zoom. */
function reach() {
  return (matchMedia("(pointer: coarse)").matches ? 16 : 7) / camera.scale;
}

/** @param {Tool} tool */
export function chooseTool(tool) {
  finishDraft();
  Object.assign(state, { tool, selected: -1 });
  state.hidden.delete("edits");
  cancelDraft();
}

/** Adds the draft to the edits, if it has enough points. */
export function finishDraft() {
  const { draft } = state;
  if (!draft || !isComplete(draft)) return;
  state.draft = null;
  commit([...state.shapes, draft]);
}

export function cancelDraft() {
  state.draft = null;
  store();
}

export function deleteSelected() {
  const { shapes, selected } = state;
  state.selected = -1;
  if (selected >= 0) commit(shapes.filter((_, index) => index !== selected));
}

/**
 * The edits with a change to the selected shape.
 * @param {Partial<Shape>} change
 */
export function withSelected(change) {
  return state.shapes.map((shape, index) =>
    index === state.selected ? { ...shape, ...change } : shape,
  );
}

/**
 * @param {Kind} kind
 * @param {Point[]} points
 * @returns {Shape}
 */
function newShape(kind, points) {
  return {
    kind,
    points: points.map(rounded),
    width: kind === "walls" ? state.wallWidth : null,
    name: null,
  };
}

/**
 * Selects the topmost shape at a place. Another tap there goes on to the one below it.
 * @param {Point} place
 */
function select(place) {
  const rank = (/** @type {number} */ index) => {
    const { kind } = state.shapes[index];
    return kind === "walls" ? ORDER.length : ORDER.indexOf(kind);
  };
  const hits = [...state.shapes.keys()].filter((index) =>
    covers(state.shapes[index], place, reach()),
  );
  hits.sort((a, b) => rank(b) - rank(a) || b - a);
  const next = hits[(hits.indexOf(state.selected) + 1) % hits.length];
  state.selected = state.hidden.has("edits") ? -1 : (next ?? -1);
  refresh();
}

/** @param {Point} place */
export function tap(place) {
  const { tool, draft } = state;
  if (tool === "select") return select(place);
  if (tool === "pose") return;
  const points = draft?.points ?? [];
  const isAt = (/** @type {Point | undefined} */ point) =>
    point && distance(point, place) < reach();
  // The second click of a double click lands on the last point.
  if (isAt(points.at(-1)) || (tool !== "walls" && isAt(points[0]))) return finishDraft();
  state.draft = newShape(tool, [...points, place]);
  store();
}

/**
 * The drag that begins at a place. Without one, the map is panned.
 * @param {Point} start
 * @returns {Drag | undefined}
 */
export function beginDrag(start) {
  const { tool, draft } = state;
  if (tool === "select") return dragSelected(start);
  if (tool === "pose") return dragPose(start);
  return draft ? undefined : dragNewShape(tool, start);
}

/**
 * Moves a corner of the selected shape, or all of it.
 * @param {Point} start
 * @returns {Drag | undefined}
 */
function dragSelected(start) {
  const shape = state.shapes[state.selected];
  if (!shape) return undefined;
  const corner = shape.points.findIndex((point) => distance(point, start) < reach());
  if (corner < 0 && !covers(shape, start, reach())) return undefined;
  return {
    move([x, y]) {
      const points = shape.points.map((point, index) =>
        corner < 0 || corner === index
          ? rounded([point[0] + x - start[0], point[1] + y - start[1]])
          : point,
      );
      state.shapes = withSelected({ points });
    },
    end: () => (state.shapes.every(isComplete) ? commit(state.shapes) : revert()),
    cancel: revert,
  };
}

/**
 * Draws a straight wall or a rectangle.
 * @param {Kind} kind
 * @param {Point} start
 * @returns {Drag}
 */
function dragNewShape(kind, start) {
  return {
    move(end) {
      state.draft = newShape(
        kind,
        kind === "walls" ? [start, end] : [start, [end[0], start[1]], end, [start[0], end[1]]],
      );
    },
    end() {
      finishDraft();
      cancelDraft();
    },
    cancel: cancelDraft,
  };
}

/**
 * @param {Point} place
 * @returns {Drag}
 */
function dragPose(place) {
  const earlier = state.pose;
  return {
    move: ([x, y]) => (state.pose = { place, yaw: Math.atan2(y - place[1], x - place[0]) }),
    end: refresh,
    cancel: () => (state.pose = earlier),
  };
}

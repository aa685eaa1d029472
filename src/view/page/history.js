// Undo and redo, and keeping the work in the browser's storage so that it survives a reload.

import { digest, editsFile } from "page/edits-file.js";
import { data, refresh, state } from "page/state.js";

/** Work belongs to one map with one set of edits. Once it is applied, the next page starts afresh. */
const KEY = `occfuse ${data.checksum} ${digest(data.command.map + editsFile(data.edits))}`;

/** @type {Shape[][]} */
const past = [];
/** @type {Shape[][]} */
const future = [];
/** The shapes after the last whole step. During a drag they differ from those that are shown. */
let present = data.edits;
/** The digest of the file that was saved last. */
let saved = digest(editsFile(data.edits));

export const work = { isUnsaved: false, isStored: true };

export const canUndo = () => past.length > 0 || state.draft !== null;
export const canRedo = () => future.length > 0;

/** Notes the shapes and the draft in the browser's storage. */
export function store() {
  work.isUnsaved = digest(editsFile(present)) !== saved;
  try {
    localStorage.setItem(KEY, JSON.stringify({ shapes: present, draft: state.draft, saved }));
    work.isStored = true;
  } catch {
    work.isStored = false;
  }
  refresh();
}

/** @param {Shape[]} shapes */
function show(shapes) {
  state.shapes = present = shapes;
  store();
}

/**
 * Makes a step that can be undone.
 * @param {Shape[]} shapes
 */
export function commit(shapes) {
  past.push(present);
  future.length = 0;
  show(shapes);
}

/** Drops what a drag has changed so far. */
export function revert() {
  show(present);
}

/** @param {Shape[][]} from @param {Shape[][]} to */
function step(from, to) {
  const shapes = from.pop();
  if (!shapes) return;
  to.push(present);
  state.selected = -1;
  show(shapes);
}

/** Takes back the last point of a draft, or else the last step. */
export function undo() {
  if (!state.draft) return step(past, future);
  const points = state.draft.points.slice(0, -1);
  state.draft = points.length ? { ...state.draft, points } : null;
  store();
}

export function redo() {
  step(future, past);
}

export function markSaved() {
  saved = digest(editsFile(present));
  store();
}

/** Takes up the work that was left on this page. */
export function restore() {
  addEventListener("beforeunload", (event) => {
    if (work.isUnsaved && !work.isStored) event.preventDefault();
  });
  try {
    const left = JSON.parse(localStorage.getItem(KEY) ?? "null");
    if (!left) return;
    const isChanged = editsFile(left.shapes) !== editsFile(present);
    saved = left.saved;
    state.draft = left.draft;
    state.tool = left.draft?.kind ?? state.tool;
    if (isChanged) commit(left.shapes);
  } catch {
    // Storage that is switched off, or holds something else, leaves the map's own edits.
  }
}

// The tools, the zoom buttons, their keys, and the line that says what to do next.

import { fit, move, zoom } from "page/camera.js";
import { copyable, find, make, whenChanged } from "page/dom.js";
import { canRedo, canUndo, redo, undo } from "page/history.js";
import { isComplete } from "page/shapes.js";
import { onRefresh, state } from "page/state.js";
import { cancelDraft, chooseTool, deleteSelected, finishDraft } from "page/tools.js";

/** @type {Record<Tool, {key: string, hint: string}>} */
const TOOLS = {
  select: { key: "v", hint: "" },
  walls: { key: "w", hint: "Drag a straight wall, or click its corners one by one." },
  free: { key: "f", hint: "Drag over what is to be erased, or click its corners." },
  unknown: { key: "u", hint: "Drag over what is to be unknown, or click its corners." },
  keep_out: { key: "k", hint: "Drag over where the robot must not go, or click the corners." },
  pose: { key: "p", hint: "Drag from where the robot starts to where it faces." },
};
const tools = /** @type {Tool[]} */ (Object.keys(TOOLS));

/** @param {string} id */
const button = (id) => find(id, HTMLButtonElement);

/** @type {Record<string, () => void>} */
const KEYS = {
  ...Object.fromEntries(tools.map((tool) => [TOOLS[tool].key, () => chooseTool(tool)])),
  enter: finishDraft,
  escape: () => (state.draft ? cancelDraft() : chooseTool("select")),
  delete: deleteSelected,
  backspace: () => (state.draft ? undo() : deleteSelected()),
  "+": () => zoom(1.5),
  "=": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
  0: fit,
  arrowleft: () => move([0, 0], [80, 0]),
  arrowright: () => move([80, 0], [0, 0]),
  arrowup: () => move([0, 0], [0, 80]),
  arrowdown: () => move([0, 80], [0, 0]),
  "control z": undo,
  "control shift z": redo,
  "control y": redo,
  "control s": () => button("save").click(),
};

export function setUpToolbar() {
  for (const tool of tools) {
    button(`tool-${tool}`).onclick = () => chooseTool(tool);
    button(`tool-${tool}`).title += ` (${TOOLS[tool].key.toUpperCase()})`;
  }
  const actions = { undo, redo, fit, "zoom-in": KEYS["+"], "zoom-out": KEYS["-"] };
  for (const [id, action] of Object.entries(actions)) button(id).onclick = action;
  addEventListener("keydown", onKey);
  onRefresh(() => {
    for (const tool of tools) button(`tool-${tool}`).ariaPressed = String(tool === state.tool);
    button("undo").disabled = !canUndo();
    button("redo").disabled = !canRedo();
  });
  onRefresh(whenChanged(() => [state.tool, state.draft, state.pose, state.selected], showHint));
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const isTyping =
    event.target instanceof Element && event.target.matches("input:not([type=checkbox]), select");
  if (isTyping || event.altKey || document.querySelector("dialog[open]")) return;
  const control = event.ctrlKey || event.metaKey ? `control ${event.shiftKey ? "shift " : ""}` : "";
  const name = control + event.key.toLowerCase();
  // Without a draft, Enter presses the button that has the focus.
  if (!Object.hasOwn(KEYS, name) || (name === "enter" && !state.draft)) return;
  event.preventDefault();
  KEYS[name]();
}

function showHint() {
  const { tool, draft, pose, selected } = state;
  /** @type {(Node | string)[]} */
  let parts = TOOLS[tool].hint ? [TOOLS[tool].hint] : [];
  if (draft) {
    parts = [
      "Add corners, then finish.",
      make("button", { onclick: finishDraft, disabled: !isComplete(draft) }, "Finish"),
      make("button", { onclick: cancelDraft }, "Cancel"),
    ];
  } else if (tool === "pose" && pose) {
    const flag = `--initial-pose=${pose.place.map((metres) => metres.toFixed(2))},${pose.yaw.toFixed(3)}`;
    parts = [copyable(make("code", { id: "initial-pose" }, flag))];
  } else if (selected >= 0) {
    parts = [
      "Drag the shape, or one of its corners.",
      make("button", { onclick: deleteSelected }, "Delete"),
    ];
  }
  const hint = find("hint", HTMLElement);
  hint.hidden = !parts.length;
  hint.replaceChildren(...parts);
}

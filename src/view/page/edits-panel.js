// The list of edits, and the name and the width of the selected one.

import { goTo } from "page/camera.js";
import { find, make, swatch, whenChanged } from "page/dom.js";
import { commit } from "page/history.js";
import { KINDS, measure } from "page/shapes.js";
import { data, onRefresh, state } from "page/state.js";
import { chooseTool, deleteSelected, withSelected } from "page/tools.js";

/** The list shows this many of the newest edits. The others can be selected on the map. */
const LISTED = 200;

export function setUpEditsPanel() {
  const [name, width] = ["shape-name", "wall-width"].map((id) => find(id, HTMLInputElement));
  // Both apply as they are typed, since a click on the map may select another shape before they lose the focus.
  name.oninput = () => commit(withSelected({ name: name.value.trim() || null }));
  width.oninput = () => {
    if (!width.checkValidity()) return;
    state.wallWidth = width.valueAsNumber;
    if (state.selected >= 0) commit(withSelected({ width: state.wallWidth }));
  };
  const reset = find("reset", HTMLButtonElement);
  reset.onclick = () => {
    state.selected = -1;
    commit(data.edits);
  };

  const show = () => {
    const { shapes, selected, tool } = state;
    /** @type {Shape | undefined} */
    const shape = shapes[selected];
    find("shape-name-row", HTMLElement).hidden = !shape;
    find("wall-width-row", HTMLElement).hidden = (shape?.kind ?? tool) !== "walls";
    if (document.activeElement !== name) name.value = shape?.name ?? "";
    if (document.activeElement !== width)
      width.value = String(shape ? (shape.width ?? "") : state.wallWidth);
    find("no-edits", HTMLElement).hidden = shapes.length > 0;
    reset.hidden = shapes === data.edits;
    find("edit-count", HTMLElement).textContent = shapes.length ? String(shapes.length) : "";
    const first = Math.max(shapes.length - LISTED, 0);
    const rows = shapes.slice(first).map((each, index) => row(each, first + index));
    if (first)
      rows.unshift(make("li", { className: "soft" }, `${first} earlier edits are on the map.`));
    find("edit-list", HTMLElement).replaceChildren(...rows);
  };
  onRefresh(whenChanged(() => [state.shapes, state.selected, state.tool], show));
}

/** @param {Shape} shape @param {number} index */
function row(shape, index) {
  const { noun, stroke } = KINDS[shape.kind];
  /** @param {() => void} action */
  const selecting = (action) => () => {
    chooseTool("select");
    state.selected = index;
    action();
  };
  const entry = make(
    "button",
    {
      className: "entry",
      ariaPressed: String(index === state.selected),
      onclick: selecting(() => goTo(shape.points[0])),
    },
    swatch(stroke, shape.kind === "walls" ? "line" : ""),
    make("span", {}, shape.name ?? noun),
    make("small", {}, measure(shape)),
  );
  const label = `Delete ${shape.name ?? noun}`;
  return make(
    "li",
    {},
    entry,
    make(
      "button",
      { className: "quiet", ariaLabel: label, title: label, onclick: selecting(deleteSelected) },
      "×",
    ),
  );
}

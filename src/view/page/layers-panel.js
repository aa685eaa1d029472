// Choosing what each pane shows, with its legend, and switching overlays on and off.

import { find, make, swatch, whenChanged } from "page/dom.js";
import { OVERLAYS } from "page/overlays.js";
import { UNKNOWN, paletteOf } from "page/palettes.js";
import { data, layerOf, onRefresh, refresh, state } from "page/state.js";

/** @typedef {(typeof state.panes)[number]} Pane */

export function setUpLayersPanel() {
  const sideBySide = find("side-by-side", HTMLInputElement);
  const { sheets } = data;
  find("side-by-side-row", HTMLElement).hidden = sheets.length < 2 && sheets[0].layers.length < 2;
  sideBySide.checked = sheets.length > 1;
  const arrange = () => {
    const [first] = state.panes;
    const other = sheets[0].layers.find(({ name }) => name !== first.layer)?.name ?? first.layer;
    const second =
      sheets.length > 1
        ? { ...first, sheet: (first.sheet + 1) % sheets.length }
        : { sheet: 0, layer: other };
    state.panes = sideBySide.checked ? [first, second] : [first];
    find("pane-choices", HTMLElement).replaceChildren(...state.panes.map(choices));
    refresh();
  };
  sideBySide.onchange = arrange;
  arrange();

  for (const { id, label, colour, form } of OVERLAYS) {
    const box = make("input", { type: "checkbox" });
    box.onchange = () => {
      state.hidden[box.checked ? "delete" : "add"](id);
      refresh();
    };
    onRefresh(
      whenChanged(
        () => [state.hidden.has(id)],
        () => (box.checked = !state.hidden.has(id)),
      ),
    );
    find("overlays", HTMLElement).append(
      make("label", { className: "check" }, box, swatch(colour, form), label),
    );
  }
}

/**
 * The controls and the legend of a pane.
 * @param {Pane} pane
 * @param {number} index
 */
function choices(pane, index) {
  const title = state.panes.length < 2 ? "Layer" : ["First pane", "Second pane"][index];
  const sheet = make("select", { ariaLabel: `${title}: map`, hidden: data.sheets.length < 2 });
  sheet.append(...data.sheets.map(({ name }) => make("option", {}, name)));
  sheet.selectedIndex = pane.sheet;
  const [layers, key] = [make("div", { className: "chips" }), make("div", {})];
  const show = () => {
    for (const chip of layers.children)
      chip.ariaPressed = String(chip.textContent === layerOf(pane).name);
    key.replaceChildren(...legend(layerOf(pane)));
    refresh();
  };
  const offerLayers = () => {
    pane.sheet = sheet.selectedIndex;
    const chips = data.sheets[pane.sheet].layers.map(({ name }) => {
      const onclick = () => {
        pane.layer = name;
        show();
      };
      return make("button", { onclick }, name);
    });
    layers.replaceChildren(...chips);
    show();
  };
  sheet.onchange = offerLayers;
  offerLayers();
  return make("section", {}, make("h2", {}, title), sheet, layers, key);
}

/** @param {Layer} layer */
function legend({ name, finest, resolution }) {
  const { about, stops, ends } = paletteOf(name);
  /** @type {(colour: string, meaning: string) => HTMLElement} */
  const entry = (colour, meaning) => make("span", {}, swatch(colour), meaning);
  const parts = [make("p", { className: "soft" }, about)];
  if (name === "map") {
    const entries = [
      entry(stops[1], "occupied"),
      entry(stops[0], "free"),
      entry(UNKNOWN, "unknown"),
    ];
    parts.push(make("p", { className: "legend" }, ...entries));
  } else {
    const ramp = swatch(`linear-gradient(to right, ${stops})`, "ramp");
    parts.push(make("p", { className: "legend" }, ends[0], ramp, ends[1]));
    parts.push(make("p", { className: "legend" }, entry(UNKNOWN, "never observed")));
  }
  if (finest) {
    const text = `To keep the page small, this layer shows the largest value in each square of ${resolution * 2 ** finest} m.`;
    parts.push(make("p", { className: "soft" }, text));
  }
  return parts;
}

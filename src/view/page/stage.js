// The one or two panes that show the map, and the values under the pointer.

import { drawAxes, drawScale } from "page/axes.js";
import { resize } from "page/camera.js";
import { find, make, surface } from "page/dom.js";
import { listenForGestures } from "page/gestures.js";
import { drawOverlays } from "page/overlays.js";
import { describe } from "page/palettes.js";
import { KINDS, covers } from "page/shapes.js";
import { data, layerOf, onRefresh, refresh, state } from "page/state.js";
import { drawLayer, isUnpacking, valueAt } from "page/tiles.js";

const stage = find("stage", HTMLElement);
const readout = find("readout", HTMLOutputElement);

export function setUpStage() {
  const panes = [0, 1].map(() => {
    const [canvas, caption] = [
      make("canvas", { role: "img", ariaLabel: "The map" }),
      make("figcaption", {}),
    ];
    listenForGestures(canvas);
    return { canvas, caption, figure: make("figure", {}, canvas, caption) };
  });
  find("panes", HTMLElement).append(...panes.map(({ figure }) => figure));
  new ResizeObserver(refresh).observe(stage);

  onRefresh(() => {
    panes[1].figure.hidden = state.panes.length < 2;
    state.panes.forEach((pane, index) => {
      const { canvas, caption } = panes[index];
      const { context, width, height } = surface(canvas);
      resize(width, height);
      drawLayer(context, layerOf(pane));
      drawAxes(context, () => drawOverlays(context));
      if (index === 0) drawScale(context);
      caption.hidden = state.panes.length < 2;
      caption.textContent = `${data.sheets[pane.sheet].name}: ${layerOf(pane).name}`;
    });
    stage.dataset.tool = state.tool;
    showValues();
    stage.ariaBusy = String(isUnpacking());
  });
}

function showValues() {
  const place = state.pointer;
  readout.hidden = !place;
  if (!place) return;
  const values = state.panes.map(layerOf).map((layer) => {
    const value = valueAt(layer, place);
    return `${layer.name}: ${value === undefined ? "…" : describe(layer.name, value)}`;
  });
  const edits = state.shapes.filter((shape) => covers(shape, place, 0));
  const names = edits.slice(0, 2).map((shape) => shape.name ?? KINDS[shape.kind].noun);
  const parts = [`x ${place[0].toFixed(2)} m`, `y ${place[1].toFixed(2)} m`, ...values, ...names];
  readout.replaceChildren(...parts.map((part) => make("span", {}, part, " ")));
}

// The rulers along a pane's edges, the map frame's axes and the scale bar.

import { camera, toScreen, toWorld } from "page/camera.js";
import { INK } from "page/palettes.js";

/** The width of a ruler in pixels. */
const RULER = 18;

/**
 * The least of 1, 2, 5, 10 and so on that is at least this large.
 * @param {number} least
 */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/**
 * The multiples of `step` between two numbers, each with its label.
 * @param {number} from
 * @param {number} to
 * @param {number} step
 */
export function ticks(from, to, step) {
  const [first, decimals] = [Math.ceil(from / step), Math.max(0, -Math.floor(Math.log10(step)))];
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return { value, label: value.toFixed(decimals) };
  });
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {() => void} drawOverlays Draws what lies over the grid lines and under the rulers.
 */
export function drawAxes(context, drawOverlays) {
  const { width, height } = camera;
  const [low, high] = [toWorld([0, height]), toWorld([width, 0])];
  const step = gridStep();
  const [columns, rows] = [0, 1].map((axis) =>
    ticks(low[axis], high[axis], step).map(({ value, label }) => ({
      at: toScreen([value, value])[axis],
      label,
    })),
  );
  context.fillStyle = "#1c253012";
  for (const { at } of columns) context.fillRect(Math.round(at), 0, 1, height);
  for (const { at } of rows) context.fillRect(0, Math.round(at), width, 1);
  drawOverlays();
  drawOrigin(context);

  context.fillStyle = "#f8fafc";
  context.fillRect(0, 0, width, RULER);
  context.fillRect(0, 0, RULER, height);
  Object.assign(context, { fillStyle: INK.soft, textAlign: "center", textBaseline: "middle" });
  context.fillText("m", RULER / 2, RULER / 2);
  for (const { at, label } of columns) if (at > 2 * RULER) context.fillText(label, at, RULER / 2);
  context.save();
  context.rotate(-Math.PI / 2);
  for (const { at, label } of rows) if (at > 2 * RULER) context.fillText(label, -at, RULER / 2);
  context.restore();
}

/** @param {CanvasRenderingContext2D} context */
function drawOrigin(context) {
  const [x, y] = toScreen([0, 0]);
  Object.assign(context, { fillStyle: "#d62728", textAlign: "center", textBaseline: "middle" });
  context.fillRect(x - 1, y - 1, 30, 2);
  context.fillText("x", x + 36, y);
  context.fillStyle = "#15803d";
  context.fillRect(x - 1, y - 29, 2, 30);
  context.fillText("y", x, y - 38);
}

/** The metres from one grid line to the next. */
function gridStep() {
  return roundStep(70 / camera.scale);
}

/** @param {CanvasRenderingContext2D} context */
export function drawScale(context) {
  const metres = gridStep();
  const [length, left, bottom] = [metres * camera.scale, RULER + 18, camera.height - 18];
  context.fillStyle = "#ffffffd9";
  context.fillRect(left - 8, bottom - 20, length + 16, 28);
  context.fillStyle = INK.text;
  context.fillRect(left, bottom, length, 2);
  for (const end of [left, left + length - 2]) context.fillRect(end, bottom - 5, 2, 5);
  context.fillText(`${Number(metres.toPrecision(1))} m`, left + length / 2, bottom - 9);
}

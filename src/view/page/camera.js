// Which part of the map is shown. Panes have the same size, and share one camera.

import { data, refresh } from "page/state.js";

const map = data.sheets[0].layers[0];
/** The map's width and height in metres. */
export const extent = map.size.map((cells) => cells * map.resolution);
/** The lower-left and upper-right corners of the map together with any candidate poses. */
const [low, high] = [Math.min, Math.max].map((pick) =>
  [0, 1].map((axis) => {
    const poses = data.story.candidates.map(({ place }) => place[axis]);
    return pick(map.corner[axis], map.corner[axis] + extent[axis], ...poses);
  }),
);
/** The most pixels that a cell may take. */
const LARGEST_CELL = 80;

export const camera = {
  /** @type {Point} */
  centre: [0, 0],
  /** Pixels to the metre, and a pane's size in pixels. */
  scale: 1,
  width: 1,
  height: 1,
  /** Whether it shows the whole map, and goes on doing so when a pane's size changes. */
  isFitted: true,
};

/** @param {Point} point @returns {Point} */
export function toScreen([x, y]) {
  const { centre, scale, width, height } = camera;
  return [width / 2 + (x - centre[0]) * scale, height / 2 - (y - centre[1]) * scale];
}

/** @param {Point} pixel @returns {Point} */
export function toWorld([x, y]) {
  const { centre, scale, width, height } = camera;
  return [centre[0] + (x - width / 2) / scale, centre[1] - (y - height / 2) / scale];
}

function fittingScale() {
  return 0.88 * Math.min(camera.width / (high[0] - low[0]), camera.height / (high[1] - low[1]));
}

/** @param {number} width @param {number} height */
export function resize(width, height) {
  Object.assign(camera, { width: Math.max(width, 1), height: Math.max(height, 1) });
  if (!camera.isFitted) return;
  camera.centre = [(low[0] + high[0]) / 2, (low[1] + high[1]) / 2];
  camera.scale = fittingScale();
}

export function fit() {
  camera.isFitted = true;
  refresh();
}

/**
 * Zooms by a factor, and brings what was at the pixel `from` to the pixel `to`.
 * @param {Point} from
 * @param {Point} to
 */
export function move(from, to, factor = 1) {
  const held = toWorld(from);
  const [least, most] = [
    fittingScale() / 8,
    Math.max(fittingScale(), LARGEST_CELL / map.resolution),
  ];
  camera.scale = Math.min(Math.max(camera.scale * factor, least), most);
  const reached = toWorld(to);
  const [x, y] = camera.centre;
  camera.centre = [x + held[0] - reached[0], y + held[1] - reached[1]];
  camera.isFitted = false;
  refresh();
}

/** @param {number} factor */
export function zoom(factor) {
  const middle = toScreen(camera.centre);
  move(middle, middle, factor);
}

/**
 * Centres on a place, near enough to see its surroundings.
 * @param {Point} place
 */
export function goTo(place) {
  const near = Math.min(camera.width, camera.height) / 20;
  Object.assign(camera, { centre: place, scale: Math.max(camera.scale, near), isFitted: false });
  refresh();
}

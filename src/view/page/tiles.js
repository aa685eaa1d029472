// Drawing a layer and reading its cells. Tiles are unpacked when they are first needed.

import { camera, toScreen, toWorld } from "page/camera.js";
import { pixelsOf } from "page/palettes.js";
import { refresh } from "page/state.js";

/** @typedef {{values?: Uint8Array, picture?: ImageBitmap}} Tile */

/** So many tiles stay unpacked. One takes a third of a megabyte. */
const KEPT = 800;
const UNKNOWN = 255;

/** The most recently used tile is last. @type {Map<string, Tile>} */
const cache = new Map();
/** @type {Map<Layer, number>} */
const layerNumbers = new Map();
let unpacking = 0;

/** Whether tiles that were asked for are still on their way. */
export function isUnpacking() {
  return unpacking > 0;
}

/**
 * @param {Layer} layer
 * @param {string} packed
 * @returns {Promise<Tile>}
 */
async function unpack(layer, packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Response(bytes).body?.pipeThrough(new DecompressionStream("deflate"));
  const values = new Uint8Array(await new Response(stream).arrayBuffer());
  const [image, colours] = [new ImageData(layer.side, layer.side), pixelsOf(layer.name)];
  const pixels = new Uint32Array(image.data.buffer);
  for (let index = 0; index < values.length; index++) pixels[index] = colours[values[index]];
  return { values, picture: await createImageBitmap(image) };
}

/**
 * A tile, which is empty until it is unpacked. There is none where all cells are unknown.
 * @param {Layer} layer
 * @param {number} level
 * @param {number} column
 * @param {number} row
 */
function tileAt(layer, level, column, row) {
  const packed = layer.levels[level][`${column},${row}`];
  if (!packed) return undefined;
  if (!layerNumbers.has(layer)) layerNumbers.set(layer, layerNumbers.size);
  const key = `${layerNumbers.get(layer)},${level},${column},${row}`;
  const tile = cache.get(key) ?? {};
  if (!cache.delete(key)) {
    unpacking++;
    unpack(layer, packed)
      .then((content) => Object.assign(tile, content))
      .finally(() => {
        unpacking--;
        refresh();
      });
  }
  cache.set(key, tile);
  for (const [oldKey, old] of cache) {
    if (cache.size <= KEPT) break;
    old.picture?.close();
    cache.delete(oldKey);
  }
  return tile;
}

/**
 * The value at a place. It is undefined until its tile is unpacked.
 * @param {Layer} layer
 * @param {Point} place
 */
export function valueAt(layer, place) {
  const { corner, side, finest } = layer;
  const [x, y] = [0, 1].map((axis) =>
    Math.floor((place[axis] - corner[axis]) / layer.resolution / 2 ** finest),
  );
  const tile = tileAt(layer, finest, Math.floor(x / side), Math.floor(y / side));
  return tile ? tile.values?.[(y % side) * side + (x % side)] : UNKNOWN;
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Layer} layer
 */
export function drawLayer(context, layer) {
  const { corner, side } = layer;
  const last = layer.levels.length - 1;
  const cellPixels = layer.resolution * camera.scale;
  const level = Math.min(Math.max(Math.round(-Math.log2(cellPixels)), layer.finest), last);
  const metres = side * layer.resolution * 2 ** level;
  const [low, high] = [toWorld([0, camera.height]), toWorld([camera.width, 0])];
  const [columns, rows] = [0, 1].map((axis) => [
    Math.max(Math.floor((low[axis] - corner[axis]) / metres), 0),
    Math.min((high[axis] - corner[axis]) / metres, layer.size[axis] / side / 2 ** level),
  ]);
  // Corners lie on whole device pixels, so that no seam shows.
  /** @type {(column: number, row: number) => number[]} */
  const pixel = (column, row) =>
    toScreen([corner[0] + column * metres, corner[1] + row * metres]).map((at) =>
      Math.round(at * devicePixelRatio),
    );

  context.save();
  // A tile's first row is its lowest, so y runs upward here.
  context.setTransform(1, 0, 0, -1, 0, 0);
  context.imageSmoothingEnabled = cellPixels * 2 ** level * devicePixelRatio < 2.5;
  const overview = tileAt(layer, last, 0, 0)?.picture;
  for (let row = rows[0]; row < rows[1]; row++) {
    for (let column = columns[0]; column < columns[1]; column++) {
      const tile = tileAt(layer, level, column, row);
      const [[left, bottom], [right, top]] = [pixel(column, row), pixel(column + 1, row + 1)];
      /** @type {[number, number, number, number]} */
      const target = [left, -bottom, right - left, bottom - top];
      if (tile?.picture) {
        context.drawImage(tile.picture, ...target);
      } else if (tile && overview) {
        const part = side / 2 ** (last - level);
        context.drawImage(overview, column * part, row * part, part, part, ...target);
      }
    }
  }
  context.restore();
}

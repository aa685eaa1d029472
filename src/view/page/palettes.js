// The colours of layers and overlays, and what they mean.

/** @typedef {{about: string, stops: string[], ends: [string, string], unit: string}} Palette */

/** The colour of cells that were never observed, which is also the background. */
export const UNKNOWN = "#dbe2ea";

export const INK = {
  text: "#1c2530",
  soft: "#566270",
  line: "#dde3e9",
  accent: "#0b6bcb",
  before: "#e69f00",
  loop: "#009e73",
  warning: "#c2410c",
  pose: "#7c3aed",
  added: "#e69f00",
  removed: "#0072b2",
  changed: "#c026d3",
};

/** The paths of the first drive, the second and so on. */
const DRIVES = ["#0b6bcb", "#cc79a7", "#0f766e", "#854d0e", "#56b4e9", "#4d7c0f"];

/** @param {number} index */
export function driveColour(index) {
  return DRIVES[index % DRIVES.length];
}

/**
 * @param {string} about
 * @param {string[]} stops
 * @returns {Palette}
 */
function percent(about, stops) {
  return { about, stops, ends: ["0%", "100%"], unit: "%" };
}

/** @type {Record<string, Palette>} */
const PALETTES = {
  map: percent("What Nav2 loads.", ["#ffffff", "#1c2530"]),
  probability: percent("The probability that a cell is occupied.", [
    "#f5fbff",
    "#7fb8de",
    "#f4d35e",
    "#d9532c",
    "#4a0d1c",
  ]),
  belief: percent("How much of the evidence says that a cell is occupied.", [
    "#ffffff",
    "#b79ae0",
    "#35106b",
  ]),
  plausibility: percent("How far the evidence allows that a cell is occupied.", [
    "#ffffff",
    "#5cc2b0",
    "#06393a",
  ]),
  ignorance: percent("Plausibility minus belief: what the evidence leaves open.", [
    "#ffffff",
    "#f0aa28",
    "#823c00",
  ]),
  conflict: percent("How strongly recent scans contradict a cell.", ["#ffffff", "#d7193c"]),
  always: percent("What was occupied on every drive.", ["#ffffff", "#14468c"]),
  ever: percent("What was occupied on any drive.", ["#ffffff", "#8c1446"]),
  count: {
    about: "How often a cell was observed.",
    stops: ["#ffffff", "#1446a0"],
    ends: ["0", "100 or more"],
    unit: "",
  },
};

/** @param {string} layer */
export function paletteOf(layer) {
  return Object.hasOwn(PALETTES, layer) ? PALETTES[layer] : percent("", PALETTES.map.stops);
}

/**
 * A cell's value in words. Bytes above 100 are unknown.
 * @param {string} layer
 * @param {number} value
 */
export function describe(layer, value) {
  if (value > 100) return "unknown";
  if (layer === "map" && value % 100 === 0) return value ? "occupied" : "free";
  return `${value}${paletteOf(layer).unit}`;
}

/**
 * The pixel for each byte, as `ImageData` holds it. Unknown cells are transparent.
 * @param {string} layer
 */
export function pixelsOf(layer) {
  const channels = (/** @type {string} */ hex) =>
    [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const stops = paletteOf(layer).stops.map(channels);
  const bytes = new Uint8ClampedArray(4 * 256);
  for (let value = 0; value <= 100; value++) {
    const position = (value / 100) * (stops.length - 1);
    const [low, high] = [stops[Math.floor(position)], stops[Math.ceil(position)]];
    bytes.set(
      [...low.map((part, index) => part + (high[index] - part) * (position % 1)), 255],
      4 * value,
    );
  }
  return new Uint32Array(bytes.buffer);
}

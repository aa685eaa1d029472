// The kinds of edits, and their geometry.

/** @type {Record<Kind, {noun: string, stroke: string, fill: string, fewest: number}>} */
export const KINDS = {
  walls: { noun: "Wall", stroke: "#5b21b6", fill: "#5b21b6", fewest: 2 },
  free: { noun: "Free area", stroke: "#059669", fill: "#f0fdf6e6", fewest: 3 },
  unknown: { noun: "Unknown area", stroke: "#64748b", fill: "#cbd5e1e6", fewest: 3 },
  keep_out: { noun: "Keep-out zone", stroke: "#dc2626", fill: "#dc262640", fewest: 3 },
};

/** The order in which `occfuse edit` draws them. @type {Kind[]} */
export const ORDER = ["free", "unknown", "walls", "keep_out"];

/** @param {Point} a @param {Point} b */
export function distance(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

/**
 * The point to the nearest millimetre.
 * @param {Point} point
 * @returns {Point}
 */
export function rounded([x, y]) {
  return [Math.round(x * 1000) / 1000, Math.round(y * 1000) / 1000];
}

/** @param {Shape} shape */
function edges({ kind, points }) {
  const ends = kind === "walls" ? points.slice(1) : [...points.slice(1), points[0]];
  return ends.map((end, index) => [points[index], end]);
}

/**
 * Positive if `point` is to the left of the line from `a` to `b`.
 * @param {Point} a
 * @param {Point} b
 * @param {Point} point
 */
function side(a, b, point) {
  return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0]);
}

/**
 * Whether `occfuse edit` takes it: it has enough points, and a polygon's are not on one line.
 * @param {Shape} shape
 */
export function isComplete({ kind, points }) {
  if (points.length < KINDS[kind].fewest) return false;
  const second = points.find((point) => distance(point, points[0]) > 0) ?? points[0];
  return (
    kind === "walls" || points.some((point) => Math.abs(side(points[0], second, point)) > 1e-8)
  );
}

/**
 * Whether a place is in the shape, or within `reach` of its line.
 * @param {Shape} shape
 * @param {Point} place
 * @param {number} reach
 */
export function covers(shape, place, reach) {
  let winding = 0;
  for (const [a, b] of edges(shape)) {
    const [x, y] = [b[0] - a[0], b[1] - a[1]];
    const along = ((place[0] - a[0]) * x + (place[1] - a[1]) * y) / (x * x + y * y || 1);
    const share = Math.min(Math.max(along, 0), 1);
    const off = distance(place, [a[0] + share * x, a[1] + share * y]);
    if (off <= reach + (shape.width ?? 0) / 2) return true;
    const crosses = a[1] > place[1] !== b[1] > place[1];
    if (crosses && side(a, b, place) * y > 0) winding += Math.sign(y);
  }
  return shape.kind !== "walls" && winding !== 0;
}

/**
 * A wall's length, or a polygon's area, in words.
 * @param {Shape} shape
 */
export function measure(shape) {
  const isWall = shape.kind === "walls";
  const parts = edges(shape).map(([a, b]) =>
    isWall ? distance(a, b) : side(shape.points[0], a, b) / 2,
  );
  const size = Math.abs(parts.reduce((sum, part) => sum + part, 0));
  return `${size.toFixed(size < 10 ? 2 : 1)} ${isWall ? "m" : "m²"}`;
}

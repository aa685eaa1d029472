// What is drawn over a layer: paths, marks and edits.

import { camera, toScreen } from "page/camera.js";
import { INK, driveColour } from "page/palettes.js";
import { KINDS, ORDER, distance } from "page/shapes.js";
import { data, state } from "page/state.js";
import { poseAt, warnings } from "page/story.js";

/** @typedef {CanvasRenderingContext2D} Context */

const { drives, changes, candidates } = data.story;
const paths = drives.map((drive) =>
  drive.stretches.map((rows) => rows.map(([, x, y]) => /** @type {Point} */ ([x, y]))),
);

/**
 * The overlays that this page has, from the lowest up. Each can be switched off.
 * @type {{id: string, label: string, colour: string, form: string, draw: (context: Context) => void}[]}
 */
export const OVERLAYS = [];

/**
 * @param {unknown[]} items The overlay is left out if there are none.
 * @param {string} label
 * @param {string} colour
 * @param {string} form The form of its swatch.
 * @param {(context: Context) => void} draw
 */
function offer(items, label, colour, form, draw, id = String(OVERLAYS.length)) {
  if (items.length) OVERLAYS.push({ id, label, colour, form, draw });
}

offer([true], "Edits", KINDS.keep_out.stroke, "", drawEdits, "edits");
drives.forEach(({ name, before, loops }, index) => {
  const of = drives.length > 1 ? ` of ${name}` : "";
  offer(before, `Path${of} as recorded`, INK.before, "line", (context) =>
    line(context, before, INK.before, 1.2),
  );
  offer(paths[index], `Path${of}`, driveColour(index), "line", (context) => {
    for (const path of paths[index]) line(context, path, driveColour(index), 1.4);
  });
  offer(loops, `Loops${of}`, INK.loop, "ring", (context) => {
    for (const place of loops) ring(context, place, 5, INK.loop);
  });
});
for (const kind of /** @type {const} */ (["added", "removed", "changed"])) {
  const ofKind = changes.filter((change) => change.kind === kind);
  offer(ofKind, `What was ${kind}`, INK[kind], "ring", (context) => {
    for (const { place, radius } of ofKind)
      ring(context, place, Math.max(radius * camera.scale, 8), INK[kind]);
  });
}
offer(candidates, "Candidate poses", INK.accent, "dot", (context) => {
  for (const pose of candidates) arrow(context, pose, INK.accent);
  badges(
    context,
    candidates.map(({ place }) => toScreen(place)),
    INK.accent,
  );
});
offer(
  warnings.filter(({ place }) => place),
  "Warnings",
  INK.warning,
  "dot",
  (context) => {
    badges(
      context,
      warnings.map(({ place }) => place && toScreen(place)),
      INK.warning,
    );
  },
);

/** @param {Context} context */
export function drawOverlays(context) {
  for (const { id, draw } of OVERLAYS) if (!state.hidden.has(id)) draw(context);
  const { draft, pointer, pose, time } = state;
  if (draft) {
    drawShape(context, draft);
    if (pointer)
      line(context, [...draft.points.slice(-1), pointer], `${KINDS[draft.kind].stroke}80`, 1.5);
  }
  const handled = draft ?? state.shapes[state.selected];
  for (const point of handled?.points ?? []) ring(context, point, 4.5, INK.accent, "#fff");
  if (pose) arrow(context, pose, INK.pose);
  const robot = time === null ? undefined : poseAt(state.drive, time);
  if (robot) arrow(context, robot, INK.text);
}

/** @param {Context} context */
function drawEdits(context) {
  for (const kind of ORDER) {
    for (const shape of state.shapes) if (shape.kind === kind) drawShape(context, shape);
  }
}

/** @param {Context} context @param {Shape} shape */
function drawShape(context, { kind, points, width }) {
  const { stroke, fill } = KINDS[kind];
  if (kind === "walls") {
    const metres = width ?? data.sheets[0].layers[0].resolution;
    return line(context, points, stroke, Math.max(metres * camera.scale, 2.5));
  }
  trace(context, [...points, points[0]]);
  Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: 1.5 });
  context.fill();
  context.stroke();
}

/**
 * Begins a path through the points, without those that add less than a pixel or two.
 * @param {Context} context
 * @param {Point[]} points
 */
function trace(context, points) {
  context.beginPath();
  /** @type {Point} */
  let last = [Infinity, 0];
  points.forEach((point, index) => {
    const pixel = toScreen(point);
    if (distance(pixel, last) > 1.5 || index === points.length - 1)
      context.lineTo(...(last = pixel));
  });
}

/** @param {Context} context @param {Point[]} points @param {string} colour @param {number} width */
function line(context, points, colour, width) {
  trace(context, points);
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.stroke();
}

/** @param {Context} context @param {Point} place @param {number} radius @param {string} colour */
function ring(context, place, radius, colour, fill = `${colour}22`) {
  context.beginPath();
  context.arc(...toScreen(place), radius, 0, 2 * Math.PI);
  Object.assign(context, { fillStyle: fill, strokeStyle: colour, lineWidth: 2 });
  context.fill();
  context.stroke();
}

/**
 * The numbers from 1 up in discs, for those that have a pixel. One that would hide another is put beside it.
 * @param {Context} context
 * @param {(Point | null)[]} pixels
 * @param {string} colour
 */
export function badges(context, pixels, colour) {
  /** @type {Point[]} */
  const taken = [];
  pixels.forEach((pixel, index) => {
    if (!pixel) return;
    while (taken.some((other) => distance(other, pixel) < 8)) pixel[0] += 18;
    taken.push(pixel);
    context.beginPath();
    context.arc(...pixel, 9, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 3 });
    context.stroke();
    context.fill();
    Object.assign(context, { fillStyle: "#fff", textAlign: "center", textBaseline: "middle" });
    context.fillText(String(index + 1), pixel[0], pixel[1] + 0.5);
  });
}

/** @param {Context} context @param {Pose} pose @param {string} colour */
function arrow(context, { place, yaw }, colour) {
  const outline = new Path2D("M4 -2H28V-8L44 0L28 8V2H4A5 5 0 1 1 4 -2Z");
  context.save();
  context.translate(...toScreen(place));
  context.rotate(-yaw);
  Object.assign(context, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 3 });
  context.stroke(outline);
  context.fill(outline);
  context.restore();
}

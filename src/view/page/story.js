// Where the robot was at a time, and where and when each warning arose.

import { distance } from "page/shapes.js";
import { data } from "page/state.js";

/** A warning's stamp may lie this many seconds outside its drive's poses. */
const SLACK = 60;

const rows = data.story.drives.map((drive) => drive.stretches.flat());

/**
 * The first and the last time of a drive. It has none without poses.
 * @param {number} drive
 */
export function spanOf(drive) {
  const all = rows[drive] ?? [];
  return all.length ? [all[0][0], all[all.length - 1][0]] : undefined;
}

/**
 * The entry with the least cost.
 * @template T
 * @param {T[]} entries
 * @param {(entry: T) => number} cost
 */
export function nearest(entries, cost) {
  return entries.length
    ? entries.reduce((best, entry) => (cost(entry) < cost(best) ? entry : best))
    : undefined;
}

/**
 * The known pose that is nearest in time.
 * @param {number} drive
 * @param {number} time
 * @returns {Pose | undefined}
 */
export function poseAt(drive, time) {
  const row = nearest(rows[drive] ?? [], ([stamp]) => Math.abs(stamp - time));
  return row && { place: [row[1], row[2]], yaw: row[3] };
}

/** The warnings, each with the place or the time that follows from the other. @type {Warning[]} */
export const warnings = data.story.warnings.map((warning) => {
  const { drive, place, time } = warning;
  const span = spanOf(drive);
  if (span && time !== null && time > span[0] - SLACK && time < span[1] + SLACK) {
    return { ...warning, place: place ?? poseAt(drive, time)?.place ?? null };
  }
  const passed = place && nearest(rows[drive] ?? [], ([, x, y]) => distance([x, y], place));
  return { ...warning, time: passed?.[0] ?? null };
});

// What the run has found: warnings, candidate poses, changes, and each drive with its calibration.

import { goTo } from "page/camera.js";
import { copyable, find, make, swatch } from "page/dom.js";
import { INK, driveColour } from "page/palettes.js";
import { distance } from "page/shapes.js";
import { data, refresh, state } from "page/state.js";
import { spanOf, warnings } from "page/story.js";

/** @param {string} text */
const sentence = (text) => (/^[a-z]+ /.test(text) ? text[0].toUpperCase() + text.slice(1) : text);
/** @param {Point} place */
const words = ([x, y]) => `(${x.toFixed(1)}, ${y.toFixed(1)})`;

/** @param {number} index @param {string} colour */
function number(index, colour) {
  const disc = swatch(colour, "number");
  disc.append(String(index + 1));
  return disc;
}

/**
 * An entry that shows its place on the map when it is clicked, if it has one.
 * @param {Point | null} place
 * @param {...(Node | string)} content
 */
function entry(place, ...content) {
  if (!place) return make("div", { className: "entry" }, ...content);
  return make(
    "button",
    { className: "entry", title: "Show on the map", onclick: () => goTo(place) },
    ...content,
  );
}

/** @param {Warning} warning @param {number} index */
function warningEntry({ text, place, time, drive }, index) {
  const element = entry(place, number(index, INK.warning), make("span", {}, sentence(text)));
  element.addEventListener("click", () => {
    if (time !== null) Object.assign(state, { drive, time });
    refresh();
  });
  return element;
}

/** @param {Drive} drive @param {number} index */
function driveEntry({ name, stretches, loops, calibration }, index) {
  let metres = 0;
  for (const rows of stretches) {
    /** @type {Point} */
    let last = [rows[0][1], rows[0][2]];
    for (const [, x, y] of rows) {
      // Shorter steps are mostly the noise of the poses.
      if (distance(last, [x, y]) < 0.2) continue;
      metres += distance(last, [x, y]);
      last = [x, y];
    }
  }
  const span = spanOf(index);
  const facts = [
    span ? `${metres.toFixed(0)} m in ${(span[1] - span[0]).toFixed(0)} s` : "Not localised",
  ];
  if (loops.length)
    facts.push(loops.length === 1 ? "1 loop closed" : `${loops.length} loops closed`);
  const lines = [facts.join(", "), ...calibration].map((line) =>
    make("p", { className: "soft" }, sentence(line)),
  );
  return entry(null, swatch(driveColour(index), "line"), make("span", {}, name, ...lines));
}

export function setUpReportPanel() {
  const { candidates, changes, drives, notes } = data.story;
  const sections = Object.entries({
    Warnings: warnings.map(warningEntry),
    "Candidate poses": candidates.flatMap(({ place, flags }, index) => [
      entry(place, number(index, INK.accent), make("span", {}, `At ${words(place)}`)),
      copyable(make("code", {}, flags)),
    ]),
    Changes: changes.map(({ kind, place, size }) =>
      entry(
        place,
        swatch(INK[kind], "ring"),
        make(
          "span",
          {},
          sentence(`${kind} at ${words(place)}`),
          make("p", { className: "soft" }, size),
        ),
      ),
    ),
    "Drives and calibration": drives.map(driveEntry),
    Notes: notes.map((note) => make("p", { className: "soft" }, sentence(note))),
  }).filter(([, entries]) => entries.length);
  find("warning-count", HTMLElement).textContent = warnings.length ? String(warnings.length) : "";
  find("tab-report", HTMLElement).hidden = !sections.length;
  find("panel-report", HTMLElement).append(
    ...sections.map(([title, entries]) => make("section", {}, make("h2", {}, title), ...entries)),
  );
}

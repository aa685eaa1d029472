// The text of an edits file, in the form that `src/edits/writing.rs` gives it.

import { KINDS } from "page/shapes.js";
import { data } from "page/state.js";

/**
 * A name in double quotes. Beyond ASCII, all but letters and digits is escaped, for any YAML reader.
 * @param {string} name
 */
function quoted(name) {
  /** @param {string} letter */
  const escaped = (letter) => {
    const code = letter.codePointAt(0) ?? 0;
    return /[\p{L}\p{N}]/u.test(letter) ? letter : `\\U${code.toString(16).padStart(8, "0")}`;
  };
  return JSON.stringify(name.replace(/\p{Surrogate}/gu, "")).replace(/[^ -~]/gu, escaped);
}

/** @param {Shape[]} shapes */
export function editsFile(shapes) {
  const lines = [
    "# Edits for `occfuse edit`, in metres in the map's frame.",
    `# Drawn on map ${data.checksum}`,
  ];
  for (const kind of Object.keys(KINDS)) {
    const entries = shapes.filter((shape) => shape.kind === kind);
    lines.push(entries.length ? `${kind}:` : `${kind}: []`);
    for (const { points, width, name } of entries) {
      lines.push(`  - points: [${points.map(([x, y]) => `[${x}, ${y}]`).join(", ")}]`);
      if (width) lines.push(`    width: ${width}`);
      if (name) lines.push(`    name: ${quoted(name)}`);
    }
  }
  return lines.join("\n") + "\n";
}

/**
 * Six digits that tell texts apart, from their FNV-1a hash.
 * @param {string} text
 */
export function digest(text) {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) {
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  }
  return (hash >>> 8).toString(16).padStart(6, "0");
}

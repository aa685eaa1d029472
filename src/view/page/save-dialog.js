// Saving the edits file, and the one command that applies it.

import { copyable, find, make } from "page/dom.js";
import { digest, editsFile } from "page/edits-file.js";
import { markSaved, work } from "page/history.js";
import { data, onRefresh, state } from "page/state.js";
import { finishDraft } from "page/tools.js";

/** @param {string} id */
const input = (id) => find(id, HTMLInputElement);

/**
 * A path as a POSIX shell takes it. A leading `~/` stays outside the quotes, so that it is expanded.
 * @param {string} path
 */
function quoted(path) {
  const home = path.startsWith("~/") ? "~/" : "";
  const rest = path.slice(home.length).replace(/^-/, "./-");
  return home + (/^[\w./-]+$/.test(rest) ? rest : `'${rest.replaceAll("'", "'\\''")}'`);
}

/**
 * The name follows from the content. A browser renames a second download of one name, and the command
 * would then apply the first.
 * @param {string} text
 */
function fileName(text) {
  return `${data.title.replace(/[^\w-]+/g, "_").slice(0, 60)}_edits_${digest(text)}.yaml`;
}

/** @param {string} file */
function command(file) {
  const folder = input("folder").value.trim().replace(/\/?$/, "/").replace(/^\/$/, "./");
  const [degrees, x, y] = ["rotate", "origin-x", "origin-y"].map(
    (id) => input(id).valueAsNumber || 0,
  );
  const words = [
    `occfuse edit ${data.command.map} --edits ${quoted(folder + file)}`,
    input("straighten").checked && "--straighten",
    degrees && `--rotate-degrees=${degrees}`,
    (x || y) && `--origin=${x},${y}`,
    input("crop").checked && "--crop",
    `-o ${data.command.output}`,
  ];
  return words.filter(Boolean).join(" ");
}

export function setUpSaveDialog() {
  const dialog = find("save-dialog", HTMLDialogElement);
  const link = find("download", HTMLAnchorElement);
  const code = make("code", { id: "command" });
  find("command-box", HTMLElement).append(copyable(code));
  dialog.oninput = () => (code.textContent = command(link.download));
  find("save", HTMLButtonElement).onclick = () => {
    finishDraft();
    const text = editsFile(state.shapes);
    URL.revokeObjectURL(link.href);
    link.href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
    link.textContent = link.download = fileName(text);
    code.textContent = command(link.download);
    dialog.showModal();
    link.click();
    markSaved();
  };
  onRefresh(() => {
    const status = work.isStored ? "Unsaved edits" : "Unsaved edits, which a reload would lose";
    find("status", HTMLElement).textContent = work.isUnsaved ? status : "";
  });
}

// Puts the page together.

import { extent } from "page/camera.js";
import { find, whenChanged } from "page/dom.js";
import { setUpEditsPanel } from "page/edits-panel.js";
import { restore } from "page/history.js";
import { setUpLayersPanel } from "page/layers-panel.js";
import { setUpReportPanel } from "page/report-panel.js";
import { setUpSaveDialog } from "page/save-dialog.js";
import { setUpStage } from "page/stage.js";
import { data, onRefresh, refresh, state } from "page/state.js";
import { setUpTimeline } from "page/timeline.js";
import { setUpToolbar } from "page/toolbar.js";

const TABS = ["layers", "edits", "report"];
const side = find("side", HTMLElement);

/** @param {string} chosen */
function showTab(chosen) {
  for (const name of TABS) {
    find(`tab-${name}`, HTMLElement).ariaSelected = String(name === chosen);
    find(`panel-${name}`, HTMLElement).hidden = name !== chosen;
  }
}

function setUpTabs() {
  for (const name of TABS) {
    const tab = find(`tab-${name}`, HTMLElement);
    tab.onclick = () => {
      // On a phone the panel covers half of the map, so its own tab closes it again.
      side.classList.toggle(
        "open",
        tab.ariaSelected !== "true" || !side.classList.contains("open"),
      );
      showTab(name);
    };
  }
  const { warnings, candidates, changes } = data.story;
  showTab(warnings.length + candidates.length + changes.length ? "report" : "layers");
  const isEditing = () => state.selected >= 0 || !["select", "pose"].includes(state.tool);
  onRefresh(
    whenChanged(
      () => [isEditing()],
      () => isEditing() && showTab("edits"),
    ),
  );
}

const { resolution } = data.sheets[0].layers[0];
find("title", HTMLElement).textContent = data.title;
find("size", HTMLElement).textContent =
  `${extent.map((metres) => metres.toFixed(1)).join(" × ")} m, cells of ${Number((100 * resolution).toFixed(2))} cm`;
find("version", HTMLElement).textContent = `Made by occfuse ${data.version}`;
restore();
setUpTabs();
setUpLayersPanel();
setUpEditsPanel();
setUpReportPanel();
setUpToolbar();
setUpSaveDialog();
setUpTimeline();
setUpStage();
refresh();

// A drive over time: its agreement with the map, where it had no pose, and its warnings.

import { roundStep, ticks } from "page/axes.js";
import { goTo } from "page/camera.js";
import { find, make, surface, whenChanged } from "page/dom.js";
import { badges } from "page/overlays.js";
import { INK, driveColour } from "page/palettes.js";
import { data, onRefresh, refresh, state } from "page/state.js";
import { nearest, poseAt, spanOf, warnings } from "page/story.js";

const canvas = find("timeline-plot", HTMLCanvasElement);
/** The pixels around the plot. */
const [LEFT, RIGHT, TOP, BOTTOM] = [44, 16, 12, 18];

export function setUpTimeline() {
  const { drives } = data.story;
  const shown = [...drives.keys()].filter(spanOf);
  if (!shown.length) return;
  state.drive = shown[0];
  const section = find("timeline", HTMLElement);
  section.hidden = false;
  section.classList.toggle(
    "plain",
    drives.every((drive) => !drive.agreement.length),
  );
  const choice = find("timeline-drive", HTMLSelectElement);
  choice.append(
    ...shown.map((index) => make("option", { value: String(index) }, drives[index].name)),
  );
  choice.hidden = shown.length < 2;
  choice.onchange = () => {
    Object.assign(state, { drive: Number(choice.value), time: null });
    refresh();
  };

  canvas.onpointerdown = canvas.onpointermove = (event) => {
    const [first, last] = span();
    const share = (event.offsetX - LEFT) / (canvas.clientWidth - LEFT - RIGHT);
    state.time = first + Math.min(Math.max(share, 0), 1) * (last - first);
    refresh();
  };
  canvas.onclick = () => {
    const pose = poseAt(state.drive, state.time ?? 0);
    if (pose) goTo(pose.place);
  };
  const inputs = () => [state.drive, state.time, canvas.clientWidth];
  onRefresh(
    whenChanged(inputs, () => {
      choice.value = String(state.drive);
      describeTime();
      draw();
    }),
  );
}

/** The times at the plot's two ends. */
function span() {
  const [first, last] = spanOf(state.drive) ?? [0, 0];
  const times = warnings.flatMap(({ drive, time }) =>
    drive === state.drive && time !== null ? [time] : [],
  );
  return [Math.min(first, ...times), Math.max(last, first + 1, ...times)];
}

function describeTime() {
  const { time } = state;
  const { agreement, stretches } = data.story.drives[state.drive];
  find("timeline-title", HTMLElement).textContent = agreement.length
    ? "Agreement with the map"
    : "The drive";
  let text = "Point at a time";
  if (time !== null) {
    const hasPose = stretches.some(
      (rows) => rows[0][0] <= time && time <= rows[rows.length - 1][0],
    );
    const share = nearest(agreement, ([stamp]) => Math.abs(stamp - time))?.[1];
    const value = !hasPose
      ? ": no pose"
      : share === undefined
        ? ""
        : `: ${Math.round(100 * share)}%`;
    text = `${(time - span()[0]).toFixed(1)} s (stamp ${time.toFixed(1)})${value}`;
  }
  find("timeline-value", HTMLElement).textContent = text;
}

function draw() {
  const { context, width, height } = surface(canvas);
  const { agreement, stretches } = data.story.drives[state.drive];
  const [first, last] = span();
  const [across, up] = [Math.max(width - LEFT - RIGHT, 1), height - TOP - BOTTOM];
  const x = (/** @type {number} */ time) => LEFT + ((time - first) / (last - first)) * across;
  const y = (/** @type {number} */ share) => TOP + (1 - share) * up;

  context.fillStyle = `${INK.warning}30`;
  context.fillRect(LEFT, TOP, across, up);
  for (const rows of stretches) {
    const [from, to] = [rows[0][0], rows[rows.length - 1][0]];
    context.fillStyle = "#e6effa";
    context.fillRect(x(from), TOP, Math.max(x(to) - x(from), 1), up);
    context.beginPath();
    for (const [time, share] of agreement)
      if (from <= time && time <= to) context.lineTo(x(time), y(share));
    Object.assign(context, { strokeStyle: driveColour(state.drive), lineWidth: 1.5 });
    context.stroke();
  }

  Object.assign(context, { fillStyle: INK.soft, textAlign: "right", textBaseline: "middle" });
  if (agreement.length)
    for (const share of [0, 1]) context.fillText(`${100 * share}%`, LEFT - 6, y(share));
  context.textAlign = "center";
  for (const { value, label } of ticks(
    0,
    last - first,
    roundStep(((last - first) * 70) / across),
  )) {
    context.fillText(`${label} s`, x(first + value), height - BOTTOM / 2);
  }
  context.fillStyle = INK.text;
  if (state.time !== null) context.fillRect(x(state.time), TOP, 1, up);
  /** @type {(warning: Warning) => Point | null} */
  const pixel = ({ drive, time }) =>
    drive === state.drive && time !== null ? [x(time), TOP + up / 2] : null;
  badges(context, warnings.map(pixel), INK.warning);
}

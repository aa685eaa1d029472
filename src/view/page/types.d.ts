// The data that `src/view` writes into the page. Lengths are metres in the map's frame, angles are
// radians, and times are stamps in seconds.

type Point = [x: number, y: number];
type Kind = "walls" | "free" | "unknown" | "keep_out";
type Tool = Kind | "select" | "pose";

interface Shape {
  kind: Kind;
  points: Point[];
  width: number | null;
  name: string | null;
}

interface Layer {
  name: string;
  corner: Point;
  resolution: number;
  /** In cells, as is the side of a tile. */
  size: [columns: number, rows: number];
  side: number;
  /** The first of the levels that has its tiles. */
  finest: number;
  levels: Record<string, string>[];
}

interface Sheet {
  name: string;
  layers: Layer[];
}

type Row = [time: number, x: number, y: number, yaw: number];

interface Drive {
  name: string;
  before: Point[];
  stretches: Row[][];
  loops: Point[];
  calibration: string[];
  agreement: [time: number, share: number][];
}

interface Pose {
  place: Point;
  yaw: number;
}

interface Warning {
  text: string;
  place: Point | null;
  time: number | null;
  drive: number;
}

interface Story {
  drives: Drive[];
  warnings: Warning[];
  notes: string[];
  changes: { kind: "added" | "removed" | "changed"; place: Point; radius: number; size: string }[];
  candidates: (Pose & { flags: string })[];
}

interface PageData {
  title: string;
  version: string;
  checksum: string;
  /** Words that are already quoted for a shell. */
  command: { map: string; output: string };
  edits: Shape[];
  story: Story;
  sheets: Sheet[];
}

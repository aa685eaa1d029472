//! `occfuse info` for a state or a Nav2 map.

use std::fmt::Write;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::terminal;
use crate::edits::{Edits, FREE, Grid, Kind, OCCUPIED, Shape};
use crate::files::read_yaml;
use crate::grid::Point;
use crate::intake::seconds;
use crate::map_files::{EDITS, EditedMap};
use crate::mapping::{Layer, Mapper, UNKNOWN};
use crate::settings::{Settings, Table};

/// The text lists up to this many edits, and the JSON all.
const LISTED_EDITS: usize = 40;

/// A rosbag2 may be given by its `metadata.yaml`, which names no image.
pub(super) fn is_map(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let names_image = || read_yaml(path).is_ok_and(|keys| !keys["image"].is_badvalue());
    let is_yaml = extension == "yaml" || extension == "yml";
    !path.is_dir() && (extension == "occ" || extension == "pgm" || (is_yaml && names_image()))
}

pub(super) fn run(path: &Path, is_json: bool) -> anyhow::Result<()> {
    let map = EditedMap::open(path, None)?;
    let grid = map.edits.drawn_on(&map.unedited);
    let angle = map.unedited.main_walls_angle().map(f64::to_degrees);
    let layers: Vec<_> = match &map.state {
        Some(state) => state.view().layers(),
        None => [Layer::Map]
            .into_iter()
            .chain(map.saved_layers().map(|(layer, _)| layer))
            .collect(),
    };
    let layers = Vec::from_iter(layers.into_iter().map(Layer::name));
    let [free, occupied, unknown] =
        [FREE, OCCUPIED, UNKNOWN].map(|it| grid.area(|value| value == it));
    let (format, in_json) = match map.state {
        Some(_) => ("occfuse map (.occ)", "occfuse state"),
        None => ("Nav2 map", "Nav2 map"),
    };
    if is_json {
        let mut info = geometry(&grid);
        info["format"] = in_json.into();
        info["area"] = json!({"free": free, "occupied": occupied, "unknown": unknown});
        info["main_walls_degrees"] = json!(angle);
        info["layers"] = json!(layers);
        info["state"] = json!(map.state.as_ref().map(state_json));
        info["edits"] = edits_json(&map.edits);
        info["warnings"] = json!(map.warnings);
        return terminal::print_json(&info);
    }

    map.warnings.iter().for_each(terminal::warn);
    let (Point { x, y }, [width, height]) = (grid.corner(), grid.size());
    let walls = angle.map(|degrees| {
        format!(
            "at {} degrees to the axes",
            (10.0 * degrees).round() / 10.0 + 0.0
        )
    });
    let mut text = format!(
        "Format: {format}\nSize: {}\nExtent: x from {x:.2} to {:.2} m, y from {y:.2} to {:.2} m\n\
         Area: {free:.1} m² free, {occupied:.1} m² occupied, {unknown:.1} m² unknown\n\
         Main walls: {}\nLayers: {}\n",
        size(&grid),
        x + width,
        y + height,
        walls.as_deref().unwrap_or("no direction stands out"),
        layers.join(", "),
    );
    text.extend(map.state.as_ref().map(state_text));
    let _ = write!(text, "Edits: {}", map.edits.summary());
    for shape in map.edits.shapes.iter().take(LISTED_EDITS) {
        let _ = write!(text, "\n  {shape}, {} points", shape.points.len());
    }
    if !map.edits.shapes.is_empty() {
        let file = map.names.with(EDITS);
        let _ = write!(
            text,
            "\nAll are in {}. To remove one, delete it there or in `occfuse view`, and run \
             `occfuse edit`.",
            file.display()
        );
    }
    terminal::print(text)
}

/// A map's size in words.
pub(super) fn size(grid: &Grid) -> String {
    let ([width, height], rect) = (grid.size(), grid.cells.rect);
    let (columns, rows, resolution) = (rect.width(), rect.height(), grid.lattice.resolution);
    format!("{width:.1} x {height:.1} m in {columns} x {rows} cells of {resolution} m")
}

/// The keys that an `OccupancyGrid` has for the same.
pub(super) fn geometry(grid: &Grid) -> Value {
    json!({
        "resolution": grid.lattice.resolution,
        "width": grid.cells.rect.width(),
        "height": grid.cells.rect.height(),
        "origin": [grid.corner().x, grid.corner().y],
    })
}

/// The lists of an edits file.
pub(super) fn edits_json(edits: &Edits) -> Value {
    let entry = |shape: &Shape| {
        let mut entry =
            json!({"points": Vec::from_iter(shape.points.iter().map(|it| [it.x, it.y]))});
        shape.width.inspect(|width| entry["width"] = json!(width));
        shape
            .name
            .as_ref()
            .inspect(|name| entry["name"] = json!(name));
        entry
    };
    let list = |kind: Kind| (kind.key().into(), edits.of_kind(kind).map(entry).collect());
    Map::from_iter(Kind::ALL.map(list)).into()
}

/// The stored settings that are not the defaults, as YAML values.
fn changed_settings(state: &Mapper) -> Vec<(String, String)> {
    let defaults = Settings::default();
    let mut values = state.settings().values();
    // The two limits are not stored.
    values.retain(|(name, value)| {
        defaults.get(name).as_ref() != Some(value)
            && !["max_cells", "max_memory"].contains(&name.as_str())
    });
    Vec::from_iter(
        values
            .into_iter()
            .map(|(name, value)| (name, value.to_string())),
    )
}

fn backends(state: &Mapper) -> Vec<&str> {
    state.views().map(|view| view.name()).collect()
}

fn state_json(state: &Mapper) -> Value {
    let settings = changed_settings(state).into_iter().map(|(name, value)| {
        let typed = serde_json::from_str(&value).unwrap_or(Value::String(value));
        (name, typed)
    });
    json!({
        "frame": state.settings().frame(),
        "backends": backends(state),
        "scans": state.scans(),
        "stamp": state.stamp().map(seconds),
        "settings": Map::from_iter(settings),
    })
}

fn state_text(state: &Mapper) -> String {
    let newest = state
        .stamp()
        .map(|it| format!(", the newest at {:.3} s", seconds(it)));
    let mut text = format!(
        "Frame: {}\nBackends: {}\nScans: {}{}\n",
        state.settings().frame(),
        backends(state).join(", "),
        state.scans(),
        newest.unwrap_or_default()
    );
    for (index, (name, value)) in changed_settings(state).iter().enumerate() {
        let heading = if index == 0 {
            "Settings that are not the defaults:\n"
        } else {
            ""
        };
        let _ = writeln!(text, "{heading}  {name}: {value}");
    }
    text
}

//! One HTML page on which to look at a map and draw on it. It needs no server, network or other file.
//!
//! A command fills a [`MapPage`] with a [`Sheet`] for each map or backend, and with a [`Story`] of how
//! the map came about. The page's script is in `page/`, as modules that the browser loads unbundled.

mod document;
mod sheet;
mod story;
mod tiles;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::edits::{Edits, Grid, Shape};
use crate::files::{FileError, Staged, quoted};
use crate::map_files::{EDITS, Names};

pub(crate) use sheet::Sheet;
pub(crate) use story::{Candidate, Change, ChangeKind, Drive, Story, Warning};

/// The suffix of a page.
pub(crate) const PAGE: &str = ".html";

pub(crate) struct MapPage {
    pub title: String,
    /// The first is the map that is drawn on. Any other can be shown beside it.
    pub sheets: Vec<Sheet>,
    /// The edits that the map has so far. The first sheet holds its cells without them.
    pub edits: Edits,
    pub story: Story,
    /// What an earlier page told of the same map.
    earlier_story: Option<Value>,
    /// The file that the commands on the page name, and the checksum of its unedited cells.
    map: PathBuf,
    checksum: u32,
}

impl MapPage {
    /// A page for the state or the Nav2 map `map`, whose cells without edits are `unedited`. The file
    /// need not exist yet.
    pub fn new(map: &Path, unedited: &Grid, sheets: Vec<Sheet>) -> Self {
        Self {
            title: map.file_stem().unwrap_or_default().to_string_lossy().into(),
            sheets,
            edits: Edits::default(),
            story: Story::default(),
            earlier_story: None,
            map: std::path::absolute(map).unwrap_or_else(|_| map.into()),
            checksum: unedited.checksum(),
        }
    }

    /// Carries on the story of the page at `path`, if that shows the same map. A run's loops and
    /// warnings are on its page alone, and would be lost when the page is written again.
    pub fn keep_story_of(&mut self, path: &Path) {
        let html = is_page(path).then(|| std::fs::read_to_string(path).ok());
        let data = html.flatten().and_then(|html| document::data_of(&html));
        let mut data = data.filter(|data| data["checksum"] == self.checksum_text().as_str());
        self.earlier_story = data
            .as_mut()
            .and_then(|data| data.get_mut("story"))
            .map(Value::take);
        self.earlier_story
            .take_if(|story| story["is_of_a_run"] != true);
    }

    /// The page as a file to commit, alone or with others. Refuses to replace a file that is no page.
    pub fn stage(mut self, path: &Path) -> Result<Staged, FileError> {
        if path.exists() && !is_page(path) {
            let problem = "is not a page that occfuse has written, so it is not replaced; move \
                           it, or choose another -o";
            return Err(FileError::new(path, problem));
        }
        let story = self.story.json(self.earlier_story.take());
        sheet::fit(
            &mut self.sheets,
            document::room_for_tiles(&story, &self.edits),
        );
        let data = json!({
            "title": self.title,
            "version": env!("CARGO_PKG_VERSION"),
            "checksum": self.checksum_text(),
            "command": self.command(),
            "edits": Vec::from_iter(self.edits.shapes.iter().map(shape_json)),
            "story": story,
            "sheets": Vec::from_iter(self.sheets.iter().map(Sheet::json)),
        });
        Staged::of(path, document::html(&self.title, &data).as_bytes())
    }

    fn checksum_text(&self) -> String {
        format!("{:08x}", self.checksum)
    }

    /// The words of the commands that the page gives, as a shell takes them.
    fn command(&self) -> Value {
        let names = Names::new(&self.map.with_extension("yaml"));
        // Only a map that has been edited before is edited in place.
        let is_edited = names.with(EDITS).exists();
        let output = names.with(if is_edited { "" } else { "_edited" });
        json!({"map": quoted(&self.map), "output": quoted(&output)})
    }
}

fn shape_json(shape: &Shape) -> Value {
    let points = Vec::from_iter(shape.points.iter().map(|point| [point.x, point.y]));
    json!({"kind": shape.kind.key(), "points": points, "width": shape.width, "name": shape.name})
}

fn is_page(path: &Path) -> bool {
    let mut start = Vec::new();
    path.is_file()
        && File::open(path).is_ok_and(|file| file.take(400).read_to_end(&mut start).is_ok())
        && String::from_utf8_lossy(&start).contains(document::GENERATOR)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Cell, CellRect};
    use crate::mapping::Raster;
    use crate::settings::Settings;

    #[test]
    fn a_runs_story_stays_on_the_page_as_long_as_the_map_does() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lab.html");
        let write = |side: usize, note: Option<&str>| {
            let grid = Grid {
                lattice: Settings::default().lattice(),
                cells: Raster::unknown(CellRect::new(Cell::default(), side, side)),
            };
            let sheets = vec![Sheet::new("lab", grid.lattice, &grid.cells)];
            let mut page = MapPage::new(&path.with_extension("occ"), &grid, sheets);
            page.story.is_of_a_run = note.is_some();
            page.story.notes.extend(note.map(String::from));
            page.keep_story_of(&path);
            Staged::commit(vec![page.stage(&path).unwrap()]).unwrap();
            let html = std::fs::read_to_string(&path).unwrap();
            document::data_of(&html).unwrap()["story"]["notes"].take()
        };
        write(2, Some("calibrated"));
        assert_eq!(write(2, None), json!(["calibrated"]));
        assert_eq!(write(3, None), json!([]));
    }
}

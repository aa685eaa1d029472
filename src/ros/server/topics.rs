//! The thread that publishes the layers, their updates, and the answers to `~/get_map`.

use std::time::{Duration, Instant};

use r2r::map_msgs::msg::OccupancyGridUpdate;
use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid};
use r2r::nav_msgs::srv::GetMap;
use r2r::visualization_msgs::msg::MarkerArray;
use r2r::{Publisher, QosProfile, ServiceRequest};

use super::canvas::Canvas;
use super::engine::Engine;
use super::{Duty, is_past, side_by_side};
use crate::grid::CellRect;
use crate::mapping::settings::node::NodeSettings;
use crate::mapping::{BackendKind, Layer, Mapper};
use crate::ros::messages::pose_at;
use crate::ros::node::{LATCHED, Log, Node, subscribers};

/// Nav2 refuses a map with a longer side, in cells.
const NAV2_LONGEST_SIDE: usize = i16::MAX as usize;
/// A map that does not change is sent again after this many intervals.
const REPEAT_AFTER: f64 = 5.0;
/// Updates pause when the map grows. Their readers wait no longer than this for the full map.
const GROWTH_SECONDS: f64 = 1.0;

/// Fast DDS passes messages through 512 kB of shared memory, and repeats what did not fit only
/// seconds later. So after a grid of more cells than this, its readers get time to take it.
const LARGE_GRID: usize = 50_000;
const BREATH: Duration = Duration::from_millis(10);

/// One topic that shows a sheet.
struct Outlet {
    sheet: usize,
    /// For a viewing copy, its place among the others. It is sent only while somebody looks.
    place: Option<usize>,
    publisher: Publisher<OccupancyGrid>,
    subscribers: usize,
    is_owed: bool,
}

pub(super) struct Topics {
    engine: Engine,
    log: Log,
    canvas: Canvas,
    /// The first is `map`.
    outlets: Vec<Outlet>,
    metadata: Publisher<MapMetaData>,
    updates: Publisher<OccupancyGridUpdate>,
    labels: Option<Publisher<MarkerArray>>,
    drawn: Option<Instant>,
    /// When all topics were last sent, and how long that took.
    sent: Option<Instant>,
    effort: Duration,
    /// Whether the canvas has changed since then.
    is_ahead: bool,
    /// Whether it has changed in a way that updates cannot express.
    needs_full_map: bool,
}

impl Topics {
    pub fn new(
        node: &mut Node,
        map: &Mapper,
        engine: Engine,
        compare: &[BackendKind],
    ) -> anyhow::Result<Self> {
        let canvas = Canvas::new(map);
        let names: Vec<_> = map.views().map(|view| view.name()).collect();
        let mut outlets = Vec::new();
        for (index, sheet) in canvas.sheets.iter().enumerate() {
            let backend = names[sheet.backend];
            let topic = match sheet.layer {
                Layer::Map => "map".into(),
                layer => format!("map/{}", layer.name()),
            };
            let mut topics = Vec::from_iter((sheet.backend == 0).then(|| (topic.clone(), None)));
            if let Some(place) = compare.iter().position(|kind| kind.name() == backend) {
                topics.push((format!("{backend}/{topic}"), None));
                topics.push((format!("view/{backend}/{topic}"), Some(place)));
            }
            for (topic, place) in topics {
                let publisher = node.publisher(&topic, LATCHED)?;
                outlets.push(Outlet {
                    sheet: index,
                    place,
                    publisher,
                    subscribers: 0,
                    is_owed: false,
                });
            }
        }
        // Readers derive this name from the map's, so it follows a remapping of `map` alone.
        let is_remapped = !node.resolve("map_updates").ends_with("/map_updates");
        let updates = if is_remapped {
            "map_updates".into()
        } else {
            node.resolve("map") + "_updates"
        };
        let labels = (!compare.is_empty()).then(|| node.publisher("view/labels", LATCHED));
        Ok(Self {
            labels: labels.transpose()?,
            metadata: node.publisher("map_metadata", LATCHED)?,
            updates: node.publisher(&updates, QosProfile::default().keep_last(20))?,
            log: node.log.clone(),
            engine,
            canvas,
            outlets,
            drawn: None,
            sent: None,
            effort: Duration::ZERO,
            is_ahead: false,
            needs_full_map: true,
        })
    }

    /// Brings the canvas up to date, and tells the readers of updates.
    fn draw(&mut self, settings: &NodeSettings) {
        let Some(snapshot) = self.engine.snapshot() else {
            return;
        };
        if snapshot.version == self.canvas.version && !self.is_withheld(snapshot.map.bounds()) {
            return;
        }
        self.drawn = Some(Instant::now());
        if snapshot
            .map
            .bounds()
            .is_some_and(|bounds| bounds.area() > settings.max_published_cells)
        {
            return self.canvas.skip(snapshot.version);
        }
        let patches = self.canvas.draw(&snapshot, self.engine.giving_way());
        // Fusion copies each tile that it changes while a snapshot holds it.
        drop(snapshot);
        self.is_ahead = true;
        self.needs_full_map |= patches.is_none();
        if let (Some(bounds), false) = (self.canvas.bounds, self.needs_full_map) {
            for patch in patches.into_iter().flatten() {
                let update = OccupancyGridUpdate {
                    header: self.canvas.sheets[0].grid.header.clone(),
                    x: patch.min.x - bounds.min.x,
                    y: patch.min.y - bounds.min.y,
                    width: patch.width() as u32,
                    height: patch.height() as u32,
                    data: self.canvas.cut(patch),
                };
                self.log.sent("map_updates", self.updates.publish(&update));
            }
        }
    }

    /// Whether the canvas is smaller than a map with these bounds.
    fn is_withheld(&self, bounds: Option<CellRect>) -> bool {
        bounds.is_some() && bounds != self.canvas.bounds
    }

    fn send(&mut self, compare: &[BackendKind]) {
        let first = &self.canvas.sheets[0].grid;
        if self.outlets[0].is_owed {
            self.log
                .sent("map_metadata", self.metadata.publish(&first.info));
            if let Some(labels) = &self.labels {
                self.log.sent(
                    "view/labels",
                    labels.publish(&side_by_side::labels(first, compare)),
                );
            }
            self.needs_full_map = false;
        }
        for outlet in &mut self.outlets {
            let is_wanted = outlet.place.is_none() || outlet.subscribers > 0;
            if !(std::mem::take(&mut outlet.is_owed) && is_wanted) {
                continue;
            }
            let grid = &mut self.canvas.sheets[outlet.sheet].grid;
            let origin = grid.info.origin.clone();
            if let Some(place) = outlet.place {
                grid.info.origin = pose_at(side_by_side::origin(grid, place));
            }
            self.log.sent("a map", outlet.publisher.publish(grid));
            grid.info.origin = origin;
            if outlet.subscribers > 0 && grid.data.len() > LARGE_GRID {
                std::thread::sleep(BREATH);
            }
        }
    }

    /// Warns of a map that is too large. False if it is too large to publish.
    fn check_size(&self, bounds: CellRect, settings: &NodeSettings) -> bool {
        let (width, height) = (bounds.width(), bounds.height());
        if width.max(height) > NAV2_LONGEST_SIDE {
            self.log.trouble(
                "nav2",
                format_args!(
                    "the map is {width} x {height} cells, but Nav2 refuses a side over \
                 {NAV2_LONGEST_SIDE}; check the poses, or raise resolution"
                ),
            );
        }
        let fits = bounds.area() <= settings.max_published_cells;
        if !fits {
            self.log.trouble(
                "unpublished",
                format_args!(
                    "the map is {width} x {height} cells and is no longer published, though it is \
                 still built and saved; check the poses, or raise max_published_cells or resolution"
                ),
            );
        }
        fits
    }
}

impl Duty for Topics {
    type Request = ServiceRequest<GetMap::Service>;

    fn answer(&mut self, request: Self::Request, settings: &NodeSettings) {
        self.draw(settings);
        let map = self.canvas.sheets[0].grid.clone();
        self.log.sent(
            "the reply of get_map",
            request.respond(GetMap::Response { map }),
        );
    }

    fn tick(&mut self, settings: &NodeSettings) {
        let start = Instant::now();
        let (version, bounds) = {
            let progress = self.engine.progress();
            (progress.version, progress.bounds)
        };
        if bounds.is_some_and(|bounds| !self.check_size(bounds, settings)) {
            return;
        }
        // The latched map may be an interval old, and a volatile subscriber does not get it at all.
        for outlet in &mut self.outlets {
            let before = std::mem::replace(&mut outlet.subscribers, subscribers(&outlet.publisher));
            outlet.is_owed |= outlet.subscribers > before;
        }
        let has_newcomer = self.outlets.iter().any(|outlet| outlet.is_owed);
        let wants_updates = subscribers(&self.updates) > 0;
        // However large the map, this thread rests half of the time.
        let rest = 2.0 * self.effort.as_secs_f64();
        let interval = settings.map_update_interval.max(rest);
        let is_reset = version.resets != self.canvas.version.resets;
        let is_due = is_reset || is_past(self.sent, interval);
        let is_patch_due = wants_updates && is_past(self.drawn, settings.patch_interval);
        let is_behind = version != self.canvas.version || self.is_withheld(bounds);
        if is_behind && (is_due || is_patch_due || has_newcomer) {
            self.draw(settings);
        }
        if self.canvas.bounds.is_none() {
            return self
                .outlets
                .iter_mut()
                .for_each(|outlet| outlet.is_owed = false);
        }
        let is_awaited =
            self.needs_full_map && wants_updates && is_past(self.sent, GROWTH_SECONDS.max(rest));
        let sends_all =
            (self.is_ahead && is_due) || is_awaited || is_past(self.sent, REPEAT_AFTER * interval);
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.is_owed |= sends_all);
        self.send(&settings.compare);
        if sends_all {
            (self.sent, self.effort, self.is_ahead) = (Some(start), start.elapsed(), false);
        }
    }
}

//! The thread that publishes the layers, their updates, and the answers to `~/get_map`.

use std::time::{Duration, Instant};

use r2r::Publisher;
use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid};
use r2r::nav_msgs::srv::GetMap;
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;

use super::fusion_thread::FusionThread;
use super::layer_grids::LayerGrids;
use super::patches::Patches;
use super::view::View;
use crate::grid::{Cell, CellRect};
use crate::mapping::Mapper;
use crate::ros::messages::pose_at;
use crate::ros::node::{LATCHED, Log, Node, Request, Requests, sleep_until, subscribers};
use crate::settings::node::NodeSettings;

/// Nav2 refuses a map with a longer side, in cells.
const NAV2_LONGEST_SIDE: usize = i16::MAX as usize;
/// A map that does not change is sent again after this many intervals.
const REPEAT_AFTER: u32 = 5;
/// Updates pause when the map grows. Their readers wait no longer than this for the full map.
const AFTER_GROWTH: Duration = Duration::from_secs(1);
/// The view shows a scan this often.
const SCAN_INTERVAL: Duration = Duration::from_millis(100);
/// r2r has no event for a new subscriber, so they are counted this often.
const SUBSCRIBER_POLL: Duration = Duration::from_millis(20);

/// Fast DDS passes messages through 512 kB of shared memory, and repeats what did not fit only
/// seconds later. So after a grid of more cells than this, its readers get time to take it.
const LARGE_GRID: usize = 50_000;
const READING_TIME: Duration = Duration::from_millis(10);

/// One topic that shows a layer.
struct GridTopic {
    layer: usize,
    /// For a viewing copy, its place among the others. It is sent only while somebody looks.
    place: Option<usize>,
    publisher: Publisher<OccupancyGrid>,
    subscribers: usize,
    is_owed: bool,
}

pub(super) struct MapPublisher {
    fusion: FusionThread,
    log: Log,
    grids: LayerGrids,
    /// The first is `map`.
    topics: Vec<GridTopic>,
    metadata: Publisher<MapMetaData>,
    patches: Patches,
    view: View,
    resolution: f64,
    started: Instant,
    /// When all topics were last sent, and how long that took.
    sent: Option<Instant>,
    effort: Duration,
    /// Whether the grids have changed since then.
    is_ahead: bool,
}

impl MapPublisher {
    pub fn new(
        node: &mut Node,
        map: &Mapper,
        fusion: FusionThread,
        settings: &NodeSettings,
    ) -> anyhow::Result<Self> {
        let names: Vec<_> = map.views().map(|view| view.name()).collect();
        let mut compared = Vec::new();
        for kind in &settings.compare {
            let index = names.iter().position(|name| *name == kind.name());
            let entry = index.map(|index| (index, kind.name()));
            compared.extend(entry.filter(|entry| !compared.contains(entry)));
        }
        let grids = LayerGrids::new(map, compared.iter().map(|(index, _)| *index).collect());
        let mut topics = Vec::new();
        for (index, grid) in grids.layers.iter().enumerate() {
            let (backend, topic) = (names[grid.backend], grid.content.topic());
            let mut shown = Vec::from_iter((grid.backend == 0).then(|| (topic.clone(), None)));
            if let Some(place) = compared.iter().position(|(_, name)| *name == backend) {
                shown.push((format!("{backend}/{topic}"), None));
                shown.push((format!("view/{backend}/{topic}"), Some(place)));
            }
            for (topic, place) in shown {
                let publisher = node.publisher(&topic, LATCHED)?;
                topics.push(GridTopic {
                    layer: index,
                    place,
                    publisher,
                    subscribers: 0,
                    is_owed: false,
                });
            }
        }
        Ok(Self {
            metadata: node.publisher("map_metadata", LATCHED)?,
            patches: Patches::new(node)?,
            view: View::new(node, map.settings(), settings, compared)?,
            resolution: map.settings().resolution,
            log: node.log.clone(),
            fusion,
            grids,
            topics,
            started: Instant::now(),
            sent: None,
            effort: Duration::ZERO,
            is_ahead: false,
        })
    }

    /// Brings the grids up to date.
    fn draw(&mut self, settings: &NodeSettings) {
        let Some(snapshot) = self.fusion.snapshot() else {
            return;
        };
        let bounds = self.published(snapshot.map.bounds(), settings);
        if snapshot.version == self.grids.version && !self.is_withheld(bounds) {
            return;
        }
        if bounds.is_some_and(|bounds| bounds.area() > settings.max_published_cells) {
            return self.grids.skip(snapshot.version);
        }
        self.view.reconfigure(snapshot.map.settings());
        let changes = self.grids.draw(&snapshot, bounds, self.fusion.giving_way());
        self.patches.add(changes);
        self.is_ahead = true;
    }

    /// The bounds of the grids for a map: whole multiples of `growth_step`, if they may be so large.
    fn published(&self, bounds: Option<CellRect>, settings: &NodeSettings) -> Option<CellRect> {
        let bounds = bounds?;
        let step = ((settings.growth_step / self.resolution).round() as i32).max(1);
        let down = |index: i32| index - index.rem_euclid(step);
        let up = |index: i32| down(index) + step - 1;
        // Goals may lie a little beyond what has been seen.
        let CellRect { min, max } = bounds.padded(step / 4);
        let grown = CellRect {
            min: Cell::new(down(min.x), down(min.y)),
            max: Cell::new(up(max.x), up(max.y)),
        };
        let fits = grown.area() <= settings.max_published_cells
            && grown.width().max(grown.height()) <= NAV2_LONGEST_SIDE;
        Some(if fits { grown } else { bounds })
    }

    /// Whether the grids have other bounds than these, or lack a layer.
    fn is_withheld(&self, bounds: Option<CellRect>) -> bool {
        (bounds.is_some() && bounds != self.grids.bounds) || self.grids.lacks_a_layer()
    }

    fn send(&mut self) {
        let Some(layout) = self.view.layout(&self.grids) else {
            return;
        };
        if self.topics[0].is_owed {
            let info = &self.grids.layers[0].grid.info;
            self.log.sent("map_metadata", self.metadata.publish(info));
            self.view.send(&self.grids, layout);
            self.patches.clear();
        }
        for topic in &mut self.topics {
            let is_wanted = topic.place.is_none() || topic.subscribers > 0;
            let grid = &mut self.grids.layers[topic.layer].grid;
            if !(std::mem::take(&mut topic.is_owed) && is_wanted) || grid.data.is_empty() {
                continue;
            }
            let origin = grid.info.origin.clone();
            if let Some(place) = topic.place {
                grid.info.origin = pose_at(layout.origin(place));
            }
            self.log.sent("a map", topic.publisher.publish(grid));
            grid.info.origin = origin;
            if topic.subscribers > 0 && grid.data.len() > LARGE_GRID {
                std::thread::sleep(READING_TIME);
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

impl MapPublisher {
    /// Publishes whenever it is due or asked for, until `live` closes.
    pub async fn run(
        mut self,
        mut requests: Requests<GetMap::Service>,
        mut live: watch::Receiver<NodeSettings>,
    ) {
        let [mut poll, mut scans] = [SUBSCRIBER_POLL, SCAN_INTERVAL].map(|period| {
            let mut timer = tokio::time::interval(period);
            timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
            timer
        });
        let mut settings = live.borrow().clone();
        loop {
            let bounds = self.fusion.progress().bounds;
            let fits = bounds.is_none_or(|bounds| self.check_size(bounds, &settings));
            tokio::select! {
                biased;
                changed = live.changed() => match changed {
                    Ok(()) => settings.clone_from(&live.borrow()),
                    Err(_) => return,
                },
                () = sleep_until(self.full_maps_due(&settings)), if fits => self.send_all(&settings),
                request = requests.next() => self.answer(request, &settings),
                _ = poll.tick() => if fits {
                    self.send_to_newcomers(&settings);
                },
                _ = scans.tick() => self.view.send_scans(&self.fusion),
                () = sleep_until(self.patches_due(&settings)), if fits => self.send_patches(&settings),
            }
        }
    }

    /// Whether the map has changed since the grids were drawn.
    fn is_behind(&self, settings: &NodeSettings) -> bool {
        let progress = self.fusion.progress();
        progress.version != self.grids.version
            || self.is_withheld(self.published(progress.bounds, settings))
    }

    fn full_maps_due(&self, settings: &NodeSettings) -> Option<Instant> {
        let is_behind = self.is_behind(settings);
        if !is_behind && self.grids.bounds.is_none() {
            return None;
        }
        // However large the map, this thread rests half of the time.
        let rest = 2 * self.effort;
        let interval = Duration::from_secs_f64(settings.map_update_interval).max(rest);
        let mut wait = interval
            * if is_behind || self.is_ahead {
                1
            } else {
                REPEAT_AFTER
            };
        if self.patches.need_full_map() {
            wait = wait.min(AFTER_GROWTH.max(rest));
        }
        let is_reset = self.fusion.progress().version.resets != self.grids.version.resets;
        let sent = self.sent.filter(|_| !is_reset);
        Some(sent.map_or(self.started, |sent| sent + wait))
    }

    fn patches_due(&self, settings: &NodeSettings) -> Option<Instant> {
        (self.patches).due(settings.patch_interval, self.is_behind(settings))
    }

    fn send_patches(&mut self, settings: &NodeSettings) {
        if self.is_behind(settings) {
            self.draw(settings);
        }
        self.patches.send(&self.grids);
    }

    fn send_all(&mut self, settings: &NodeSettings) {
        let start = Instant::now();
        self.count_subscribers();
        self.topics
            .iter_mut()
            .for_each(|topic| topic.is_owed = true);
        if self.draw_and_send(settings) {
            (self.sent, self.effort, self.is_ahead) = (Some(start), start.elapsed(), false);
        }
    }

    /// The latched map may be an interval old, and a volatile subscriber does not get it at all.
    fn send_to_newcomers(&mut self, settings: &NodeSettings) {
        self.count_subscribers();
        if self.topics.iter().any(|topic| topic.is_owed) {
            self.draw_and_send(settings);
        }
    }

    fn count_subscribers(&mut self) {
        for topic in &mut self.topics {
            let before = std::mem::replace(&mut topic.subscribers, subscribers(&topic.publisher));
            topic.is_owed |= topic.subscribers > before;
            // It stays wanted, so that its latched message never grows stale.
            self.grids.layers[topic.layer].is_wanted |= topic.subscribers > 0;
        }
    }

    /// False if there is no map yet.
    fn draw_and_send(&mut self, settings: &NodeSettings) -> bool {
        if self.is_behind(settings) {
            self.draw(settings);
        }
        match self.grids.bounds {
            Some(_) => self.send(),
            None => self
                .topics
                .iter_mut()
                .for_each(|topic| topic.is_owed = false),
        }
        self.grids.bounds.is_some()
    }

    fn answer(&mut self, request: Request<GetMap::Service>, settings: &NodeSettings) {
        self.draw(settings);
        let map = self.grids.layers[0].grid.clone();
        request.reply(GetMap::Response { map });
    }
}

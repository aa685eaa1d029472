//! The map: read from a file and served as Nav2's map server serves it, or taken from a topic.

use std::path::Path;
use std::sync::Arc;

use r2r::Publisher;
use r2r::nav_msgs::msg::OccupancyGrid;
use r2r::nav_msgs::srv::GetMap;

use super::settings::LocalizerConfig;
use crate::edits::Grid;
use crate::files::FileError;
use crate::map_files::SiteMap;
use crate::mapping::Stamp;
use crate::ros::messages::{header, map_of, pose_at};
use crate::ros::node::{Inbox, LATCHED, Log, Node, Requests, path_of};
use crate::settings::Settings;
use crate::slam::FixedMap;

/// A map that is ready to be localised on.
pub(super) struct Loaded {
    pub index: Arc<FixedMap>,
    /// Its cells with three values.
    pub cells: Arc<Grid>,
    /// What tells it from other maps: its file, if it has one, and its cells.
    pub fingerprint: u32,
    /// `None` if it came from the topic.
    grid: Option<OccupancyGrid>,
    warnings: Vec<String>,
}

fn fingerprint(site: &SiteMap, path: Option<&Path>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    let path = path
        .and_then(|path| path.canonicalize().ok())
        .unwrap_or_default();
    hasher.update(format!("{path:?} {:?} {:?}", site.lattice, site.cells.rect).as_bytes());
    site.obstacles()
        .for_each(|cell| hasher.update([cell.x, cell.y].map(i32::to_le_bytes).as_flattened()));
    hasher.finalize()
}

fn three_valued(site: &SiteMap, settings: &Settings) -> Arc<Grid> {
    let mut cells = site.cells.clone();
    (cells.values.iter_mut()).for_each(|it| *it = settings.classify_percent(*it));
    Arc::new(Grid {
        lattice: site.lattice,
        cells,
    })
}

impl Loaded {
    pub fn read(name: &str, settings: &Settings) -> Result<Self, FileError> {
        let path = path_of(name.strip_prefix("file://").unwrap_or(name));
        let mut site = SiteMap::load(&path, settings)?;
        let index = site
            .index(settings)
            .map_err(|error| FileError::new(&path, error))?;
        let (fingerprint, warnings) = (
            fingerprint(&site, Some(&path)),
            std::mem::take(&mut site.warnings),
        );
        site.always = None;
        let classified = three_valued(&site, settings);
        let SiteMap { lattice, cells, .. } = site.into_served(&path)?;
        let mut grid = OccupancyGrid {
            header: header(0, settings.frame()),
            data: cells.values,
            ..OccupancyGrid::default()
        };
        (grid.info.width, grid.info.height) =
            (cells.rect.width() as u32, cells.rect.height() as u32);
        (grid.info.resolution, grid.info.origin) = (
            lattice.resolution as f32,
            pose_at(lattice.corner(cells.rect.min)),
        );
        Ok(Self {
            index: Arc::new(index),
            cells: classified,
            fingerprint,
            grid: Some(grid),
            warnings,
        })
    }

    fn of_message(grid: OccupancyGrid, topic: &str, settings: &Settings) -> Result<Self, String> {
        let name = format!("the map on {topic}");
        let site = SiteMap::of(map_of(&name, grid)?, &name);
        Ok(Self {
            index: Arc::new(
                site.index(settings)
                    .map_err(|error| format!("{name} {error}"))?,
            ),
            cells: three_valued(&site, settings),
            fingerprint: fingerprint(&site, None),
            grid: None,
            warnings: site.warnings,
        })
    }
}

pub(super) struct MapSource {
    pub current: Option<Loaded>,
    topic: String,
    /// `None` once the map comes from a file.
    incoming: Option<Inbox<OccupancyGrid>>,
    /// The publisher and the service, once there is a map to serve.
    outlets: Option<(Publisher<OccupancyGrid>, Requests<GetMap::Service>)>,
    is_published: bool,
    log: Log,
}

impl MapSource {
    pub fn new(node: &mut Node, topic: &str, has_file: bool) -> anyhow::Result<Self> {
        Ok(Self {
            current: None,
            topic: topic.into(),
            incoming: (!has_file)
                .then(|| node.subscribe(topic, LATCHED))
                .transpose()?,
            outlets: None,
            is_published: false,
            log: node.log.clone(),
        })
    }

    pub fn replace(&mut self, node: &mut Node, map: Loaded) -> anyhow::Result<()> {
        map.warnings
            .iter()
            .for_each(|warning| self.log.warn(warning));
        if map.grid.is_some() && self.outlets.is_none() {
            self.outlets = Some((
                node.publisher(&self.topic, LATCHED)?,
                node.service("map_server/map")?,
            ));
            self.incoming = None;
        }
        (self.current, self.is_published) = (Some(map), false);
        Ok(())
    }

    /// A map that has come on the topic, and is not the present one.
    pub fn receive(&mut self, ((settings, _), own): &LocalizerConfig) -> Option<Loaded> {
        let inbox = self.incoming.as_mut()?;
        let grid = std::iter::from_fn(|| inbox.take())
            .last()
            .filter(|_| !own.first_map_only || self.current.is_none())?;
        let map = Loaded::of_message(grid, &self.topic, settings);
        self.log.outcome("map", &map);
        map.ok().filter(|map| {
            self.current
                .as_ref()
                .is_none_or(|old| old.fingerprint != map.fingerprint)
        })
    }

    pub fn grid(&self) -> OccupancyGrid {
        self.current
            .as_ref()
            .and_then(|map| map.grid.clone())
            .unwrap_or_default()
    }

    /// Publishes the map once for each activation, and answers those who ask for it.
    pub fn serve(&mut self, is_active: bool, now: Stamp) {
        while let Some(request) = self
            .outlets
            .as_mut()
            .and_then(|(_, requests)| requests.take())
        {
            request.reply(GetMap::Response { map: self.grid() });
        }
        let was_published = std::mem::replace(&mut self.is_published, is_active);
        let grid = self.current.as_mut().and_then(|map| map.grid.as_mut());
        if let (Some((publisher, _)), Some(grid), true) =
            (&self.outlets, grid, is_active && !was_published)
        {
            grid.header = header(now, &grid.header.frame_id);
            grid.info.map_load_time = grid.header.stamp.clone();
            self.log.sent("the map", publisher.publish(grid));
        }
    }
}

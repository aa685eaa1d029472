//! What RViz shows besides the grids: labels, dots, and its camera's place.
//!
//! All of it is in the map's frame, so RViz needs none of the robot's tf, which a fast replay
//! outruns and which each robot of a fleet has for itself.

use r2r::Publisher;
use r2r::geometry_msgs::msg::Vector3;
use r2r::std_msgs::msg::ColorRGBA;
use r2r::tf2_msgs::msg::TFMessage;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::fusion_thread::FusionThread;
use super::layer_grids::{Content, LayerGrids};
use super::side_by_side::Layout;
use crate::grid::Point;
use crate::intake::Transform;
use crate::intake::agreement::Returns;
use crate::mapping::Layer;
use crate::ros::messages::{header, pose_at, text, transform_message};
use crate::ros::node::{LATCHED, Log, Node, subscribers};
use crate::settings::Settings;
use crate::settings::node::NodeSettings;

/// How a kind of dot looks: its side in pixels while the whole map is in view, and its colour.
#[derive(Clone, Copy)]
struct Style(f64, [f32; 3]);

const SCAN: Style = Style(4.0, [0.0, 0.75, 0.1]);
/// The layers that matter in single cells, which are smaller than a pixel, so that they get dots.
const DOTTED: [(Content, &str, Style); 2] = [
    (
        Content::Layer(Layer::Conflict),
        "conflicts",
        Style(6.0, [1.0, 0.45, 0.0]),
    ),
    (
        Content::Disagreement,
        "disagreements",
        Style(2.5, [0.85, 0.0, 0.8]),
    ),
];
/// A cell gets a dot from this many percent on.
const NOTABLE: i8 = 25;
/// More dots than this in one marker are thinned.
const MOST_DOTS: usize = 10_000;

pub(super) struct View {
    log: Log,
    robot: String,
    settings: Settings,
    /// Each compared backend's index in the map and its name, in the order of their places.
    compared: Vec<(usize, &'static str)>,
    labels: Option<Publisher<MarkerArray>>,
    /// For each of [`DOTTED`] that the map has.
    dotted: [Option<Publisher<MarkerArray>>; 2],
    /// For this node's own view and for the fleet's, each with the map's changes when it was sent.
    scans: Vec<(Publisher<MarkerArray>, Option<u64>)>,
    camera: Option<(Publisher<TFMessage>, Transform)>,
    layout: Option<Layout>,
}

impl View {
    pub fn new(
        node: &mut Node,
        settings: &Settings,
        own: &NodeSettings,
        compared: Vec<(usize, &'static str)>,
    ) -> anyhow::Result<Self> {
        let mut scans = vec![(node.publisher("view/scans", LATCHED)?, None)];
        if !own.evidence_topic.is_empty() {
            let topic = node.resolve(&own.evidence_topic) + "/scans";
            scans.push((node.publisher(&topic, LATCHED)?, None));
        }
        let labels = (!compared.is_empty()).then(|| node.publisher("view/labels", LATCHED));
        let conflicts = (settings.conflict).then(|| node.publisher("view/conflicts", LATCHED));
        let disagreements =
            (compared.len() > 1).then(|| node.publisher("view/disagreements", LATCHED));
        let camera = (!own.view_frame.is_empty()).then(|| node.publisher("/tf_static", LATCHED));
        let frame = own.view_frame.trim_start_matches('/');
        let link = Transform::new(0, settings.frame(), frame, &Default::default());
        Ok(Self {
            log: node.log.clone(),
            robot: node.name.clone(),
            settings: settings.clone(),
            compared,
            labels: labels.transpose()?,
            dotted: [conflicts.transpose()?, disagreements.transpose()?],
            scans,
            camera: camera.transpose()?.map(|publisher| (publisher, link)),
            layout: None,
        })
    }

    /// Follows the settings that decide which ranges are returns.
    pub fn reconfigure(&mut self, settings: &Settings) {
        self.settings.clone_from(settings);
    }

    /// `None` before the first map.
    pub fn layout(&self, grids: &LayerGrids) -> Option<Layout> {
        // Copies need room for their unobserved margins too.
        let shown = match self.compared.len() {
            0 => grids.observed?,
            _ => grids.bounds?,
        };
        Some(Layout::new(
            shown,
            self.settings.lattice(),
            self.compared.len(),
        ))
    }

    /// Sends what goes with a full map.
    pub fn send(&mut self, grids: &LayerGrids, layout: Layout) {
        self.layout = Some(layout);
        // The size of a dot follows the layout.
        self.scans.iter_mut().for_each(|(_, sent)| *sent = None);
        if let Some((publisher, link)) = &mut self.camera
            && link.translation != layout.camera()
        {
            link.translation = layout.camera();
            let transforms = vec![transform_message(link)];
            let sent = publisher.publish(&TFMessage { transforms });
            self.log.sent("view_frame", sent);
        }
        if let Some(publisher) = &self.labels {
            let places = self.compared.iter().enumerate();
            let labels = places.map(|(place, (_, name))| self.label(name, place, layout));
            self.publish(publisher, labels.collect());
        }
        for (publisher, (content, name, style)) in self.dotted.iter().zip(DOTTED) {
            if let Some(publisher) = publisher {
                let points = self.notable(grids, content, layout);
                let mut dots = self.dots(name, points, style, layout);
                let side = dots.scale.x.max(self.settings.resolution);
                (dots.scale.x, dots.scale.y) = (side, side);
                self.publish(publisher, vec![dots]);
            }
        }
    }

    /// Sends the returns of each sensor's latest scan, if somebody looks and has not got them.
    pub fn send_scans(&mut self, fusion: &FusionThread) {
        let Some(layout) = self.layout else {
            return;
        };
        for index in 0..self.scans.len() {
            let (publisher, sent) = &mut self.scans[index];
            if subscribers(publisher) == 0 {
                continue;
            }
            let progress = fusion.progress();
            if sent.replace(progress.version.changes) == Some(progress.version.changes) {
                continue;
            }
            let scans = progress.latest.clone();
            drop(progress);
            let mut points = Vec::new();
            for scan in scans {
                points.extend(Returns::of(&scan, &self.settings).ends());
            }
            let dots = self.dots(&self.robot, points, SCAN, layout);
            self.publish(&self.scans[index].0, vec![dots]);
        }
    }

    /// The cells that get dots, in each copy.
    fn notable(&self, grids: &LayerGrids, content: Content, layout: Layout) -> Vec<Point> {
        let mut backends: Vec<_> = self.compared.iter().map(|(index, _)| *index).collect();
        if backends.is_empty() {
            backends.push(0);
        }
        let (lattice, mut points) = (self.settings.lattice(), Vec::new());
        for (place, backend) in backends.into_iter().enumerate() {
            let levels = grids.data(backend, content);
            let cells = grids.bounds.into_iter().flat_map(|bounds| bounds.cells());
            let notable = cells.zip(levels).filter(|(_, level)| **level >= NOTABLE);
            points.extend(notable.map(|(cell, _)| layout.moved(lattice.centre(cell), place)));
        }
        points
    }

    fn label(&self, name: &str, place: usize, layout: Layout) -> Marker {
        let (middle, z) = layout.label(place);
        Marker {
            id: place as i32,
            type_: Marker::TEXT_VIEW_FACING as i32,
            pose: pose_at(middle),
            scale: Vector3 { x: 0.0, y: 0.0, z },
            text: name.into(),
            ..self.marker("backends", [1.0; 3])
        }
    }

    fn dots(&self, name: &str, points: Vec<Point>, style: Style, layout: Layout) -> Marker {
        let Style(pixels, colour) = style;
        let side = pixels * layout.pixel();
        let action = if points.is_empty() {
            Marker::DELETE as i32
        } else {
            Marker::ADD as i32
        };
        let step = points.len().div_ceil(MOST_DOTS).max(1);
        let points = points.into_iter().step_by(step);
        let mut marker = Marker {
            type_: Marker::POINTS as i32,
            action,
            scale: Vector3 {
                x: side,
                y: side,
                z: 0.0,
            },
            points: points.map(|point| pose_at(point).position).collect(),
            ..self.marker(name, colour)
        };
        // Above the grids, and the smaller dots above the larger.
        marker.pose.position.z = layout.camera()[2] / 100.0 / pixels;
        marker
    }

    fn marker(&self, name: &str, [r, g, b]: [f32; 3]) -> Marker {
        Marker {
            header: header(0, self.settings.frame()),
            ns: text(name),
            pose: pose_at(Point::new(0.0, 0.0)),
            color: ColorRGBA { r, g, b, a: 1.0 },
            ..Marker::default()
        }
    }

    fn publish(&self, publisher: &Publisher<MarkerArray>, markers: Vec<Marker>) {
        let sent = publisher.publish(&MarkerArray { markers });
        self.log.sent("the view's markers", sent);
    }
}

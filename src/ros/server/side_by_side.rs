//! Where the viewing copies of the compared maps lie, and their labels.

use r2r::nav_msgs::msg::OccupancyGrid;
use r2r::std_msgs::msg::ColorRGBA;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use crate::grid::Point;
use crate::mapping::BackendKind;
use crate::ros::messages::{header, pose_at};

const COLUMNS: usize = 2;
/// The gap between two copies, as a share of the map's longer side.
const GAP: f64 = 0.12;

/// Width, height and gap in metres.
fn measures(grid: &OccupancyGrid) -> [f64; 3] {
    let metres = |cells| f64::from(cells) * f64::from(grid.info.resolution);
    let [width, height] = [grid.info.width, grid.info.height].map(metres);
    [width, height, GAP * width.max(height)]
}

/// The origin of a copy. The first lies on the map itself, the others to its right and below.
pub(super) fn origin(grid: &OccupancyGrid, place: usize) -> Point {
    let [width, height, gap] = measures(grid);
    let corner = &grid.info.origin.position;
    Point::new(
        corner.x + (place % COLUMNS) as f64 * (width + gap),
        corner.y - (place / COLUMNS) as f64 * (height + gap),
    )
}

/// Each backend's name, above its copy.
pub(super) fn labels(grid: &OccupancyGrid, backends: &[BackendKind]) -> MarkerArray {
    let [width, height, gap] = measures(grid);
    let label = |(place, backend): (usize, &BackendKind)| {
        let corner = origin(grid, place);
        let mut marker = Marker {
            header: header(0, &grid.header.frame_id),
            ns: "backends".into(),
            id: place as i32,
            type_: Marker::TEXT_VIEW_FACING as i32,
            pose: pose_at(Point::new(
                corner.x + width / 2.0,
                corner.y + height + gap / 3.0,
            )),
            color: ColorRGBA {
                r: 1.0,
                g: 1.0,
                b: 1.0,
                a: 1.0,
            },
            text: backend.name().into(),
            ..Marker::default()
        };
        marker.scale.z = gap / 2.0;
        marker
    };
    MarkerArray {
        markers: backends.iter().enumerate().map(label).collect(),
    }
}

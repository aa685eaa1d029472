//! How a recording is divided, labelled and resampled.

use crate::grid::{Cell, CellRect, Point};
use crate::mapping::{PosedScan, Skip};
use crate::settings::{BackendKind, Carving, Settings, settings};

settings! {
    /// The parameters of a [`Trial`](super::Trial). A field's name, with dashes, is its flag.
    #[non_exhaustive]
    pub struct Protocol {
        /// The rules to score. `bayesian` is the baseline, so it is always among them.
        backends: Vec<BackendKind> = BackendKind::COMPARED.to_vec();
        /// The share of the scans, from the start, that makes the maps. The rest makes the labels.
        train_fraction: f64 = 0.8, "above 0, below 1", |v| *v > 0.0 && *v < 1.0;
        /// A cell gets a label if at least this many test beams hit or pass it.
        min_observations: u64 = 3, "a whole number from 1", |v| *v >= 1;
        /// The training scans are divided into this many parts, which are mapped separately and merged.
        splits: Vec<usize> = vec![1, 2, 4], "a list of whole numbers from 1",
            |v| !v.is_empty() && !v.contains(&0);
        /// Assign the scans to the parts in turn, instead of in consecutive blocks.
        interleaved: bool = false;
        /// The side, in cells, of the blocks that the bootstrap draws.
        block_size: usize = 10, "a whole number from 1", |v| *v >= 1;
        /// The number of bootstrap samples behind each interval.
        bootstrap_iterations: usize = 10_000, "1 to 10000000", |v| (1..=10_000_000).contains(v);
        /// The seed of the bootstrap.
        seed: u64 = 42;
        /// The grid reaches this many metres further than `max_range` around the poses.
        grid_margin: f64 = 2.0, "0 to 1000", |v| (0.0..=1000.0).contains(v);
        /// Align the cells with the grid's corner, not with `grid_origin_x` and `grid_origin_y`.
        grid_from_poses: bool = true;
    }
}

impl Protocol {
    /// The mapper's settings in the paper's protocol: cells of 0.1 m, beams beyond 8 m ignored,
    /// and no hit in the last 1% of that range.
    pub fn settings() -> Settings {
        Settings {
            resolution: 0.1,
            max_range: 8.0,
            beyond_max_range: Carving::Ignore,
            max_range_margin: 0.01,
            ..Settings::default()
        }
    }

    /// The rectangle that holds every beam with the margin to spare. Moves the origin in
    /// `settings` to its corner if the grid follows the poses.
    pub(super) fn place_grid(
        &self,
        scans: &[PosedScan],
        settings: &mut Settings,
    ) -> Result<CellRect, Skip> {
        let mut low = Point::new(f64::INFINITY, f64::INFINITY);
        let mut high = Point::new(f64::NEG_INFINITY, f64::NEG_INFINITY);
        for Point { x, y } in scans.iter().map(|posed| posed.pose.position()) {
            low = Point::new(low.x.min(x), low.y.min(y));
            high = Point::new(high.x.max(x), high.y.max(y));
        }
        let reach = settings.max_range + self.grid_margin;
        let corner = Point::new(low.x - reach, low.y - reach);
        if self.grid_from_poses {
            (settings.grid_origin_x, settings.grid_origin_y) = (corner.x, corner.y);
        }
        let [width, height] = [high.x - low.x, high.y - low.y]
            .map(|extent| ((extent + 2.0 * reach) / settings.resolution).ceil());
        if corner.x.abs().max(corner.y.abs()) > 1e9 {
            return Err(Skip::AbsurdPose);
        }
        if width * height > settings.max_cells as f64 || width.max(height) > f64::from(Cell::LIMIT)
        {
            return Err(Skip::TooManyCells);
        }
        let first = settings.lattice().cell(corner).ok_or(Skip::AbsurdPose)?;
        Ok(CellRect::new(first, width as usize, height as usize))
    }

    /// The scans of one of `parts` parts. The last consecutive part also takes the remainder.
    pub(super) fn part(&self, scans: &[PosedScan], index: usize, parts: usize) -> Vec<PosedScan> {
        if self.interleaved {
            return scans.iter().skip(index).step_by(parts).cloned().collect();
        }
        let length = scans.len() / parts;
        let rest = &scans[index * length..];
        let is_last = index + 1 == parts;
        rest[..if is_last { rest.len() } else { length }].to_vec()
    }
}

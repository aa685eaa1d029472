//! Finding one site on another.

use super::Site;
use super::joining::point;
use super::stored_scan::SurfelReader;
use crate::grid::CellRect;
use crate::mapping::MergeError;
use crate::slam::localiser::{Expectation, FixedMap, Registration, Stop, Tour, Unregistered};
use crate::slam::parameters::LOOK_KEYFRAMES;
use crate::slam::planar::{Covariance, Pose2, inverted, propagated};
use crate::slam::scan::Surfel;

impl Site {
    /// Finds where another site lies on this one. Neither is changed.
    pub fn register(
        &mut self,
        other: &mut Self,
        expected: &Expectation,
    ) -> Result<Result<Registration, Unregistered>, MergeError> {
        let tour = match other.has_frozen_part() {
            true => Tour::through(&other.surfaces()?.unwrap_or_default()),
            false => other.tour(),
        };
        let surfaces: FixedMap = self.surfaces()?.unwrap_or_default();
        Ok(surfaces.register(&tour, expected))
    }

    /// What its keyframes saw, a few at a time. The first is alone, as poses are given for it.
    fn tour(&self) -> Tour {
        let mut links = vec![None; self.keyframes.len()];
        for edge in self
            .edges
            .iter()
            .filter(|it| it.from.is_some_and(|from| from + 1 == it.to))
        {
            *links[edge.to].get_or_insert_default() += edge.information;
        }
        let (mut reader, mut stops) = (SurfelReader::new(self.settings()), Vec::new());
        let (mut views, mut drift) = (Vec::new(), Covariance::zeros());
        for (index, keyframe) in self.keyframes.iter().enumerate() {
            let back = keyframe
                .pose
                .inv_mul(&self.keyframes[index.saturating_sub(1)].pose);
            // Keyframes that follow each other without an edge are held together in other ways.
            drift = propagated(&drift, &back)
                + links[index].as_ref().map_or(Covariance::zeros(), inverted);
            if let Some(posed) = keyframe.posed_scans().next() {
                let mut surfels = reader.read(posed, &keyframe.pose);
                surfels.retain(|it| self.shows(&keyframe.pose, it));
                views.push((surfels, keyframe.pose));
                if stops.is_empty()
                    || views.len() == LOOK_KEYFRAMES
                    || index + 1 == self.keyframes.len()
                {
                    let (views, drift) = (std::mem::take(&mut views), std::mem::take(&mut drift));
                    stops.push(Stop {
                        keyframe: index,
                        views,
                        drift,
                    });
                }
            }
        }
        Tour::new(stops.into_iter())
    }

    /// Whether its map, if that is drawn, has an obstacle where a keyframe saw this. What it lacks, such
    /// as a person or the floor, says nothing of the place.
    fn shows(&self, keyframe: &Pose2, surfel: &Surfel) -> bool {
        let at = keyframe.translation.vector + keyframe.rotation * surfel.position.cast::<f64>();
        let cell = self.settings().lattice().cell(point(at));
        self.drawn
            .as_ref()
            .zip(cell)
            .is_none_or(|((map, _), cell)| {
                let mut around = [cell]
                    .into_iter()
                    .chain(CellRect::of(cell).padded(1).cells());
                around.any(|cell| map.view().class(cell) == 100)
            })
    }
}

//! The SLAM, fed from arrays.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use occfuse::Pose;
use occfuse::cli::calls::{self, Failure, Keywords, Tracker};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::answers::{brief, interruptible};
use crate::map::{Map, Scans, poses_of};

/// It is empty once it has been finished.
#[pyclass(frozen, module = "occfuse._native")]
pub struct Slam(Mutex<Option<Tracker>>);

fn finished() -> Failure {
    Failure::Other("this Slam has been finished; make a new one for further scans".into())
}

#[pymethods]
impl Slam {
    #[new]
    fn new(py: Python<'_>, keywords: Keywords) -> PyResult<Self> {
        brief(py, || Tracker::new(&keywords)).map(|tracker| Self(Some(tracker).into()))
    }

    /// Returns x, y and yaw for each scan, or NaN if it is lost.
    fn push<'py>(
        &self,
        py: Python<'py>,
        scans: &Scans,
        mount: PyReadonlyArray2<'_, f64>,
        odometry: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (scans, odometry) = (scans.take(), poses_of(&odometry)?);
        let mount = poses_of(&mount)?.pop().unwrap_or_default();
        let poses = brief(py, || {
            let mut tracker = self.0.lock();
            Ok(tracker
                .as_mut()
                .ok_or_else(finished)?
                .push(scans, mount, &odometry)?)
        })?;
        let planar = |pose: Pose| [pose.position().x, pose.position().y, pose.yaw()];
        let numbers = poses
            .into_iter()
            .flat_map(|pose| pose.map_or([f64::NAN; 3], planar));
        Ok(Vec::from_iter(numbers).into_pyarray(py))
    }

    /// Returns the map, and the report as JSON.
    fn finish(&self, py: Python<'_>) -> PyResult<(Map, String)> {
        let finish = || Ok(self.0.lock().take().ok_or_else(finished)?.finish()?);
        let (map, report) = interruptible(py, |stop| calls::run(None, stop, finish))?;
        Ok((map.into(), report.to_string()))
    }
}

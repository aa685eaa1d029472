//! A map, and the scans that go into one.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use occfuse::cli::calls::{self, Failure, Keywords, Sweeps};
use occfuse::{Pose, Scan};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::answers::{Poses, brief, interruptible, poses_as_arrays};

/// Fewer scans than this are not worth the start of threads.
const FEW_SCANS: usize = 32;

/// Scans that have been copied out of arrays. They can be used once.
#[pyclass(frozen, module = "occfuse._native")]
pub struct Scans(Mutex<Sweeps>);

impl Scans {
    pub fn take(&self) -> Sweeps {
        std::mem::take(&mut self.0.lock())
    }
}

#[pymethods]
impl Scans {
    #[staticmethod]
    fn of_ranges(
        ranges: PyReadonlyArray2<'_, f32>,
        times: PyReadonlyArray1<'_, f64>,
        frame: String,
        angles: (f64, f64),
        time_increment: f64,
        limits: (f32, f32),
    ) -> PyResult<Self> {
        let mut lidar = Scan::new(angles.0, angles.1, Vec::new());
        (lidar.frame, lidar.time_increment) = (frame, time_increment);
        (lidar.range_min, lidar.range_max) = limits;
        Ok(Self(
            Sweeps::of_ranges(&lidar, ranges.as_slice()?, times.as_slice()?).into(),
        ))
    }

    #[staticmethod]
    fn of_points(points: PyReadonlyArray2<'_, f32>, time: f64, frame: String) -> PyResult<Self> {
        Ok(Self(
            Sweeps::of_points(frame, points.as_slice()?, time).into(),
        ))
    }
}

/// Reads a pose from each row.
pub fn poses_of(rows: &PyReadonlyArray2<'_, f64>) -> PyResult<Vec<Pose>> {
    let (numbers, width) = (rows.as_slice()?.to_vec(), rows.shape()[1]);
    brief(rows.py(), || Ok(calls::poses_of(&numbers, width)?))
}

/// Refuses rows that are no poses, before any of them is used.
#[pyfunction]
pub fn check_poses(rows: PyReadonlyArray2<'_, f64>) -> PyResult<()> {
    poses_of(&rows).map(drop)
}

/// Its lock is only taken without the GIL, so that two threads cannot block each other.
#[pyclass(frozen, module = "occfuse._native")]
pub struct Map(Mutex<calls::Map>);

impl From<calls::Map> for Map {
    fn from(map: calls::Map) -> Self {
        Self(map.into())
    }
}

impl Map {
    fn with<T: Send, E: Into<Failure>>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut calls::Map) -> Result<T, E> + Send,
    ) -> PyResult<T> {
        brief(py, || work(&mut self.0.lock()).map_err(Into::into))
    }

    fn read<T: Send>(&self, py: Python<'_>, read: impl FnOnce(&calls::Map) -> T + Send) -> T {
        py.detach(|| read(&self.0.lock()))
    }
}

#[pymethods]
impl Map {
    #[new]
    fn new(py: Python<'_>, keywords: Keywords) -> PyResult<Self> {
        brief(py, || calls::Map::empty(&keywords)).map(Self::from)
    }

    /// The shape, the resolution and the origin.
    fn geometry(&self, py: Python<'_>) -> ((usize, usize), f64, (f64, f64)) {
        let it = self.read(py, calls::Map::geometry);
        (it.shape, it.resolution, it.origin)
    }

    fn layers(&self, py: Python<'_>) -> Vec<&'static str> {
        self.read(py, calls::Map::layers)
    }

    fn scans(&self, py: Python<'_>) -> Option<u64> {
        self.read(py, calls::Map::scans)
    }

    fn settings(&self, py: Python<'_>) -> String {
        self.read(py, calls::Map::settings).to_string()
    }

    fn trajectories<'py>(&self, py: Python<'py>) -> Vec<Poses<'py>> {
        let all = self.read(py, calls::Map::trajectories);
        all.iter().map(|poses| poses_as_arrays(py, poses)).collect()
    }

    /// Like each other array, it comes with its rows and columns, since another thread may grow the map.
    fn classes<'py>(&self, py: Python<'py>) -> PyResult<Shaped<'py, i8>> {
        let (values, shape) =
            self.with(py, |map| map.classes().map(|it| (it, map.geometry().shape)))?;
        Ok((values.into_pyarray(py), shape))
    }

    fn layer<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Shaped<'py, f64>> {
        let (values, shape) = self.with(py, |map| {
            map.layer(name).map(|it| (it, map.geometry().shape))
        })?;
        Ok((values.into_pyarray(py), shape))
    }

    fn masses<'py>(&self, py: Python<'py>) -> PyResult<Shaped<'py, f64>> {
        let (values, shape) =
            self.with(py, |map| map.masses().map(|it| (it, map.geometry().shape)))?;
        Ok((values.into_pyarray(py), shape))
    }

    fn picture(&self, py: Python<'_>) -> PyResult<Option<Vec<u8>>> {
        self.with(py, calls::Map::picture)
    }

    fn save(&self, py: Python<'_>, prefix: PathBuf) -> PyResult<Vec<PathBuf>> {
        let save = || Ok(self.0.lock().save(&prefix)?);
        interruptible(py, |_| calls::run(None, || false, save))
    }

    /// Returns the cause of each refusal. It is not interrupted, so that the map
    /// stays whole; the caller passes the scans in batches.
    fn insert(
        &self,
        py: Python<'_>,
        scans: &Scans,
        poses: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<Vec<String>> {
        let (scans, poses) = (scans.take(), poses_of(&poses)?);
        let insert = |threads| Ok(self.0.lock().insert(scans, &poses, threads)?);
        let refused = match poses.len() < FEW_SCANS {
            true => brief(py, || insert(NonZeroUsize::new(1))),
            false => interruptible(py, |_| calls::run(None, || false, || insert(None))),
        };
        Ok(refused?.iter().map(ToString::to_string).collect())
    }

    fn fork(&self, py: Python<'_>) -> PyResult<Self> {
        self.with(py, calls::Map::fork).map(Self::from)
    }

    fn merge(&self, py: Python<'_>, other: &Self) -> PyResult<()> {
        let evidence = other.with(py, calls::Map::evidence)?;
        self.with(py, |map| map.merge(&evidence))
    }
}

type Shaped<'py, T> = (Bound<'py, PyArray1<T>>, (usize, usize));

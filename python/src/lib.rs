//! The native half of the Python package. `occfuse/*.py` checks the arguments and shapes the results.

mod answers;
mod map;
mod slam;

use std::ffi::OsString;
use std::path::PathBuf;

use occfuse::cli::calls::{self, Keywords};
use pyo3::prelude::*;

use answers::{Poses, interruptible, poses_as_arrays};
use map::Map;

/// Runs a command. Returns its JSON, its text, and any map or trajectory.
#[pyfunction]
fn call<'py>(
    py: Python<'py>,
    command: &str,
    paths: Vec<PathBuf>,
    keywords: Keywords,
) -> PyResult<(String, String, Option<Map>, Option<Poses<'py>>)> {
    let product = interruptible(py, |stop| calls::call(command, &paths, &keywords, stop))?;
    Ok((
        product.report.json.to_string(),
        product.report.text,
        product.map.map(Map::from),
        product.trajectory.map(|poses| poses_as_arrays(py, &poses)),
    ))
}

#[pyfunction]
fn load(py: Python<'_>, path: PathBuf, keywords: Keywords) -> PyResult<Map> {
    interruptible(py, |stop| calls::load(&path, &keywords, stop)).map(Map::from)
}

/// Runs a command line, and returns its exit status.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| occfuse::cli::run(words))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Map>()?;
    module.add_class::<map::Scans>()?;
    module.add_class::<slam::Slam>()?;
    module.add_function(wrap_pyfunction!(call, module)?)?;
    module.add_function(wrap_pyfunction!(map::check_poses, module)?)?;
    module.add_function(wrap_pyfunction!(load, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}

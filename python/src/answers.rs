//! The answers of occfuse's calls as Python's results, warnings and exceptions.

use numpy::{IntoPyArray, PyArray1};
use occfuse::cli::calls::{Answer, Failure};
use occfuse::{Pose, Stamp};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

/// Stamps, and seven numbers for each pose: its position and its quaternion.
pub type Poses<'py> = (Bound<'py, PyArray1<i64>>, Bound<'py, PyArray1<f64>>);

pub fn poses_as_arrays<'py>(py: Python<'py>, poses: &[(Stamp, Pose)]) -> Poses<'py> {
    let stamps = Vec::from_iter(poses.iter().map(|(stamp, _)| *stamp));
    let numbers = poses
        .iter()
        .flat_map(|(_, pose)| pose.translation().into_iter().chain(pose.quaternion()));
    (
        stamps.into_pyarray(py),
        Vec::from_iter(numbers).into_pyarray(py),
    )
}

/// Makes a call without the GIL. The call is handed a function that runs Python's signal handlers, and
/// says whether one has raised an exception, as Ctrl-C does.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    call: impl FnOnce(&mut dyn FnMut() -> bool) -> Answer<T> + Send,
) -> PyResult<T> {
    let mut raised = None;
    let mut should_stop = || {
        raised = Python::attach(|py| py.check_signals().err());
        raised.is_some()
    };
    let answer = py.detach(|| call(&mut should_stop));
    raised.map_or_else(|| deliver(py, answer), Err)
}

/// Does short work without the GIL, on this thread.
pub fn brief<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T, Failure> + Send,
) -> PyResult<T> {
    deliver(py, py.detach(|| Answer::of(work)))
}

fn deliver<T>(py: Python<'_>, Answer { result, messages }: Answer<T>) -> PyResult<T> {
    let module = || py.import("occfuse._messages");
    if !(messages.warnings.is_empty() && messages.notes.is_empty()) {
        module()?.call_method1("tell", (messages.warnings, messages.notes))?;
    }
    let exception = match result {
        Ok(value) => return Ok(value),
        Err(Failure::Interrupted) => return Err(PyKeyboardInterrupt::new_err(())),
        Err(Failure::Settings(message)) => module()?.call_method1("SettingsError", (message,)),
        Err(Failure::NotFound(message, report)) => {
            module()?.call_method1("not_found", (message, report.to_string()))
        }
        Err(Failure::Other(message)) => module()?.call_method1("Error", (message,)),
    };
    Err(PyErr::from_value(exception?))
}

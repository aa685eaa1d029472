//! Mapping the scans of a trial.

use super::TrialError;
use crate::mapping::{Backend, Mapper, PosedScan};
use crate::settings::Settings;

/// Progress is told after at most this many scans.
const BATCH: usize = 1024;

/// Is told of each number of steps that has been done.
pub(crate) type Progress<'a> = &'a (dyn Fn(usize) + Sync);

/// The map of all the scans. A map that lacks some would be scored unfairly, so that is an error.
pub(super) fn map_scans(
    scans: &[PosedScan],
    settings: &Settings,
    backends: &[Backend],
    progress: Progress,
) -> Result<Mapper, TrialError> {
    let mut mapper = Mapper::with_backends(settings.clone(), backends)?;
    for batch in scans.chunks(BATCH) {
        let results = mapper.insert_all(batch, rayon::current_num_threads());
        results.into_iter().collect::<Result<(), _>>()?;
        progress(batch.len());
    }
    Ok(mapper)
}

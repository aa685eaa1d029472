//! Mapping the scans of a trial.

use super::TrialError;
use crate::files::Room;
use crate::mapping::{Backend, Mapper, PosedScan, Skip};
use crate::settings::Settings;

/// Progress is told after at most this many scans.
const BATCH: usize = 1024;

/// Is told of each number of steps that has been done.
pub(crate) type Progress<'a> = &'a (dyn Fn(usize) + Sync);

/// The map of all the scans. A map that lacks some would be scored unfairly, so that is an error.
/// It takes no more than fits into `room`.
pub(super) fn map_scans(
    scans: &[PosedScan],
    settings: &Settings,
    backends: &[Backend],
    room: Room,
    progress: Progress,
) -> Result<Mapper, TrialError> {
    let memory = room.max_memory(settings.max_memory, 0);
    let refusal = |skip| match skip {
        Skip::MemoryFull if memory.megabytes < settings.max_memory => {
            TrialError::Memory(format!("{skip}. The limit {memory}"))
        }
        _ => skip.into(),
    };
    let fitted = Settings {
        max_memory: memory.megabytes,
        ..settings.clone()
    };
    let mut mapper = Mapper::with_backends(fitted, backends)?;
    for batch in scans.chunks(BATCH) {
        let results = mapper.insert_all(batch, rayon::current_num_threads());
        results
            .into_iter()
            .collect::<Result<(), _>>()
            .map_err(refusal)?;
        progress(batch.len());
    }
    mapper.reconfigure(settings.clone())?;
    Ok(mapper)
}

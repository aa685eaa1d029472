//! Fusing a recording's scans within the machine's memory, and judging the result.

use anyhow::bail;

use crate::files::{MaxMemory, Room};
use crate::intake::agreement::Returns;
use crate::mapping::{Mapper, PosedScan, Skip};
use crate::recording::{Scans, footprint};
use crate::settings::Settings;

/// Scans are fused in batches of this many, or of this many bytes.
const BATCH: (usize, usize) = (2048, 8 << 20);

pub(in crate::cli) fn next_batch(scans: &mut Scans) -> anyhow::Result<Vec<PosedScan>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while batch.len() < BATCH.0
        && bytes < BATCH.1
        && let Some(posed) = scans.next().transpose()?
    {
        bytes += footprint(&posed.scan);
        batch.push(posed);
    }
    Ok(batch)
}

pub(in crate::cli) struct Fuser {
    threads: usize,
    memory: MaxMemory,
    /// A sample of what has been fused.
    pub returns: Returns,
}

impl Fuser {
    /// Lowers the map's `max_memory` to what fits. A tile that is shared with a snapshot is copied when
    /// it changes, so then the evidence so far may take its room once more.
    pub fn new(mapper: &mut Mapper, is_shared: bool, threads: usize) -> anyhow::Result<Self> {
        let (mut settings, held) = (mapper.settings().clone(), mapper.memory());
        let mut room = Room::now();
        room.bytes = room
            .bytes
            .saturating_sub(if is_shared { held as u64 } else { 0 });
        let memory = room.max_memory(settings.max_memory, held);
        settings.max_memory = memory.megabytes;
        mapper.reconfigure(settings)?;
        Ok(Self {
            threads,
            memory,
            returns: Returns::default(),
        })
    }

    /// Calls `refused` for each scan that the map refuses. A map that is full is an error.
    pub fn fuse(
        &mut self,
        mapper: &mut Mapper,
        batch: &[PosedScan],
        mut refused: impl FnMut(Skip),
    ) -> anyhow::Result<()> {
        for part in batch.chunks(BATCH.0) {
            for (posed, result) in part.iter().zip(mapper.insert_all(part, self.threads)) {
                match result {
                    Err(limit @ (Skip::TooManyCells | Skip::MemoryFull)) => {
                        bail!(self.refusal(limit, posed, mapper.settings()));
                    }
                    Err(skip) => refused(skip),
                    Ok(()) => self.returns.add(posed, mapper.settings()),
                }
            }
        }
        Ok(())
    }

    fn refusal(&self, limit: Skip, posed: &PosedScan, settings: &Settings) -> String {
        let [x, y, _] = posed.pose.translation();
        let value = match limit {
            Skip::TooManyCells => format!("max_cells is {}", settings.max_cells),
            _ => self.memory.to_string(),
        };
        format!(
            "the map is too large at the scan from x = {x:.1} m, y = {y:.1} m: {limit}. The limit \
             {value}. Nothing was written. To map a part of the recording, use --start and --end"
        )
    }
}

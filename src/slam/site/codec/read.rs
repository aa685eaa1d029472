//! Reading a site's graph, and checking that it is one which a site can have.

use std::io::{self, BufReader, Read};

use rustc_hash::FxHashSet;

use super::{GraphError, Header, MAGIC, POSE_STEPS, VERSION};
use crate::grid::Pose;
use crate::mapping::{Mapper, Scan};
use crate::slam::packed_ranges::{INVALID, NO_RETURN, PackedRanges};
use crate::slam::planar::{Information, Pose2, pose2};
use crate::slam::site::stored_scan::StoredScan;
use crate::slam::site::{Drive, Edge, Keyframe, Row, Site};

/// No position is farther from the origin than this many metres, and no edge firmer than this.
const FARTHEST: f64 = 1e10;
const FIRMEST: f64 = 1e30;

type Parsed<T> = Result<T, GraphError>;

fn require(condition: bool, fault: &str) -> Parsed<()> {
    condition
        .then_some(())
        .ok_or_else(|| GraphError::Damaged(fault.into()))
}

struct Reader<R> {
    input: R,
    /// The bytes that what is read may still take.
    room: u64,
}

impl<R: Read> Reader<R> {
    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes).map(|()| bytes)
    }

    #[inline]
    fn count(&mut self) -> Parsed<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(GraphError::Damaged("a number is too long".into()))
    }

    fn signed(&mut self) -> Parsed<i64> {
        self.count().map(unzigzag)
    }

    /// A number below `limit`.
    fn below(&mut self, limit: usize) -> Parsed<usize> {
        let value = self.count()?;
        require(value < limit as u64, "a number is out of range").map(|()| value as usize)
    }

    /// Sets memory aside for this many items of a size.
    fn reserve(&mut self, count: u64, size: usize) -> Parsed<()> {
        let left = self.room.checked_sub(count.saturating_mul(size as u64));
        left.map(|left| self.room = left)
            .ok_or(GraphError::TooLarge)
    }

    fn list<T>(
        &mut self,
        count: u64,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        self.reserve(count, size_of::<T>())?;
        (0..count).map(|_| item(self)).collect()
    }

    fn doubles<const N: usize>(&mut self) -> Parsed<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f64::from_le_bytes(self.array()?);
        }
        Ok(values)
    }

    fn singles<const N: usize>(&mut self) -> Parsed<[f32; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f32::from_le_bytes(self.array()?);
        }
        Ok(values)
    }

    fn pose(&mut self) -> Parsed<Pose> {
        pose_of(self.singles()?.map(f64::from))
    }

    fn optional_pose(&mut self) -> Parsed<Option<Pose>> {
        (self.below(2)? == 1).then(|| self.pose()).transpose()
    }

    fn scan(&mut self, frames: &[String]) -> Parsed<StoredScan> {
        let (stamp, frame) = (self.signed()?, &frames[self.below(frames.len())?]);
        self.reserve(1, frame.len())?;
        let [angle_min, angle_increment, time_increment] = self.doubles()?;
        let [range_min, range_max, shortest, longest] = self.singles()?;
        let (pose, end_pose, mount) = (self.pose()?, self.optional_pose()?, self.optional_pose()?);
        let count = self.count()?;
        let floor_return = |it: &mut Self| Ok((it.below(usize::MAX)?, it.singles::<1>()?[0]));
        let floor_returns = self.list(count, floor_return)?;
        let (steps, beams) = (self.below(NO_RETURN.into())? as u16, self.count()?);
        let mut last = 0_i64;
        let codes = self.list(beams, |it| match it.count()? {
            0 => Ok(NO_RETURN),
            1 => Ok(INVALID),
            change => {
                last = last.saturating_add(unzigzag(change - 2));
                require((0..=steps.into()).contains(&last), "a range").map(|()| last as u16)
            }
        })?;
        let is_sound = steps > 0
            && (0.0..=longest).contains(&shortest)
            && longest.is_finite()
            && floor_returns
                .iter()
                .all(|(beam, range)| *beam < codes.len() && range.is_finite());
        require(is_sound, "a scan")?;
        let mut posed = Scan::new(angle_min, angle_increment, Vec::new()).at(pose);
        let scan = &mut posed.scan;
        (scan.stamp, scan.frame, scan.time_increment) = (stamp, frame.clone(), time_increment);
        (scan.range_min, scan.range_max) = (range_min, range_max);
        (scan.floor_returns, scan.mount, posed.end_pose) = (floor_returns, mount, end_pose);
        let codes = codes.into();
        let packed = Some(PackedRanges {
            codes,
            shortest,
            longest,
            steps,
        });
        Ok(StoredScan { posed, packed })
    }

    fn keyframe(&mut self, frames: &[String], drives: &FxHashSet<u32>) -> Parsed<Keyframe> {
        let (drive, [x, y, yaw]) = (self.below(u32::MAX as usize)? as u32, self.doubles()?);
        let is_sound = drives.contains(&drive) && [x, y, yaw].iter().all(|it| it.abs() < FARTHEST);
        require(is_sound, "a keyframe")?;
        let count = self.count()?;
        Ok(Keyframe {
            drive,
            pose: pose2(x, y, yaw),
            scans: self.list(count, |it| it.scan(frames))?.into(),
            posed_at: Pose2::identity(),
        })
    }

    fn edge(&mut self, keyframes: usize) -> Parsed<Edge> {
        let (from, to) = (
            self.below(keyframes + 1)?.checked_sub(1),
            self.below(keyframes)?,
        );
        let values @ [xx, xy, xa, yy, ya, aa] = self.doubles()?;
        require(
            from != Some(to) && values.iter().all(|it| it.abs() < FIRMEST),
            "an edge",
        )?;
        let information = Information::new(xx, xy, xa, xy, yy, ya, xa, ya, aa);
        Ok(Edge {
            from,
            to,
            information,
        })
    }

    fn rows(&mut self, count: u64, keyframes: usize) -> Parsed<Vec<Row>> {
        let mut values = [0_i64; 9];
        self.list(count, |it| {
            for value in &mut values {
                *value = value.wrapping_add(it.signed()?);
            }
            require(
                (0..=keyframes as i64).contains(&values[1]),
                "a pose's keyframe",
            )?;
            Ok(Row {
                stamp: values[0],
                pose: pose_of(std::array::from_fn(|it| {
                    values[2 + it] as f64 * POSE_STEPS[it]
                }))?,
                keyframe: (values[1] as usize).checked_sub(1),
            })
        })
    }

    fn bytes(&mut self, count: u64) -> Parsed<Vec<u8>> {
        self.list(count, |it| Ok(it.array::<1>()?[0]))
    }
}

#[inline]
fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

fn pose_of([x, y, z, qx, qy, qz, qw]: [f64; 7]) -> Parsed<Pose> {
    let pose = Pose::new([x, y, z], [qx, qy, qz, qw]);
    let pose = pose.filter(|_| [x, y, z].iter().all(|it| it.abs() < FARTHEST));
    pose.ok_or_else(|| GraphError::Damaged("a pose".into()))
}

impl Site {
    /// Reads the graph that was stored with `map`. With it come the length and the checksum of the
    /// trajectory file, if the graph holds that file's poses.
    pub fn read_graph(
        mut input: impl Read,
        map: &mut Mapper,
    ) -> Parsed<(Self, Option<(u64, u32)>)> {
        let mut start = [0; 12];
        input.read_exact(&mut start)?;
        let version = u32::from_le_bytes([start[8], start[9], start[10], start[11]]);
        require(start.starts_with(MAGIC) && version > 0, "its first bytes")?;
        if version > VERSION {
            return Err(GraphError::NewerVersion(version));
        }
        let mut body = BufReader::new(zstd::Decoder::new(input)?);
        let site = Self::read_body(&mut body, map)?;
        // Reaching the end is what verifies the checksum.
        require(body.read(&mut [0])? == 0, "data after its end").map(|()| site)
    }

    /// Reads the uncompressed part of a graph.
    pub fn read_body(input: impl Read, map: &mut Mapper) -> Parsed<(Self, Option<(u64, u32)>)> {
        let room = map.settings().max_memory.saturating_mul(1_000_000);
        let mut reader = Reader { input, room };
        let length = reader.count()?;
        let header: Header =
            serde_json::from_slice(&reader.bytes(length)?).map_err(io::Error::from)?;
        let mut frozen = match (header.keyframes, header.frozen) {
            (0, 0) => map.snapshot(),
            (_, 0) => map.emptied(),
            (_, length) => Mapper::read_state(&reader.bytes(length)?[..], map.settings(), &[])?,
        };
        frozen.rename_frame(&map.settings().map_frame);
        require(map.mismatches(&frozen).is_empty(), "its frozen part")?;
        let numbers: FxHashSet<_> = header.drives.iter().map(|it| it.number).collect();
        require(numbers.len() == header.drives.len(), "its list of drives")?;

        let mut site = Self::frozen(frozen);
        site.keyframes =
            reader.list(header.keyframes, |it| it.keyframe(&header.frames, &numbers))?;
        let keyframes = site.keyframes.len();
        site.edges = reader.list(header.edges, |it| it.edge(keyframes))?;
        for drive in header.drives {
            site.drives.push(Drive {
                number: drive.number,
                name: drive.name,
                start: drive.start,
                settings: drive.settings,
                rows: reader.rows(drive.poses, keyframes)?,
                is_new: false,
                window: drive.window,
                first_section: drive.first_section.unwrap_or(drive.number),
                is_recorded: false,
            });
        }
        site.reconfigure(map.settings()).map_err(io::Error::other)?;
        site.set_drawn(map.snapshot());
        Ok((site, header.trajectory))
    }
}

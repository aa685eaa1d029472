//! The few message types that matter, from ROS 2's CDR or ROS 1's packed bytes.

use std::io;

use super::limits::damaged;
use crate::mapping::{Scan, Stamp};
use crate::pose::{Transform, frame_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Cdr,
    Ros1,
}

impl Encoding {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "cdr" => Some(Self::Cdr),
            "ros1" => Some(Self::Ros1),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    LaserScan,
    MultiEcho,
    Tf,
    Odometry,
    /// `PoseStamped`, or `PoseWithCovarianceStamped`, which begins with the same fields.
    Pose,
}

impl Kind {
    pub fn of(type_name: &str) -> Option<Self> {
        Some(match type_name.replace("/msg/", "/").as_str() {
            "sensor_msgs/LaserScan" => Self::LaserScan,
            "sensor_msgs/MultiEchoLaserScan" => Self::MultiEcho,
            "tf2_msgs/TFMessage" | "tf/tfMessage" => Self::Tf,
            "nav_msgs/Odometry" => Self::Odometry,
            "geometry_msgs/PoseStamped" | "geometry_msgs/PoseWithCovarianceStamped" => Self::Pose,
            _ => return None,
        })
    }
}

pub(super) enum Decoded {
    /// With its `angle_max`, which only serves to notice a driver that miscounts.
    Scan(Scan, f32),
    Tf(Vec<Transform>),
    /// The child is empty unless it is odometry.
    Pose(Transform),
}

pub(super) fn decode((kind, encoding): (Kind, Encoding), bytes: &[u8]) -> io::Result<Decoded> {
    let mut wire = match encoding {
        Encoding::Cdr => Wire::cdr(bytes)?,
        Encoding::Ros1 => Wire::packed(bytes),
    };
    Ok(match kind {
        Kind::LaserScan | Kind::MultiEcho => wire.scan(kind)?,
        Kind::Tf => Decoded::Tf(
            (0..wire.u32()?)
                .map(|_| wire.transform(true))
                .collect::<Result<_, _>>()?,
        ),
        Kind::Odometry | Kind::Pose => Decoded::Pose(wire.transform(kind == Kind::Odometry)?),
    })
}

/// A name from a file, made fit for a terminal and cut to a length that no real one has.
pub(super) fn printable(name: &str) -> String {
    let visible = |c: char| {
        if c.is_control() {
            char::REPLACEMENT_CHARACTER
        } else {
            c
        }
    };
    name.chars().take(500).map(visible).collect()
}

/// Reads values off the front of some bytes.
pub(super) struct Wire<'a> {
    bytes: &'a [u8],
    position: usize,
    /// Values are aligned to their size, up to this. It is 1 outside CDR.
    alignment: usize,
    is_big_endian: bool,
}

impl<'a> Wire<'a> {
    /// Little-endian without padding, as ROS 1 and MCAP's own records are.
    pub fn packed(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            position: 0,
            alignment: 1,
            is_big_endian: false,
        }
    }

    fn cdr(bytes: &'a [u8]) -> io::Result<Self> {
        let [0, kind @ (0 | 1 | 6 | 7), _, _, bytes @ ..] = bytes else {
            return Err(damaged("it is not plain CDR"));
        };
        Ok(Self {
            bytes,
            position: 0,
            alignment: if *kind < 6 { 8 } else { 4 },
            is_big_endian: kind % 2 == 0,
        })
    }

    fn take(&mut self, count: usize) -> io::Result<&'a [u8]> {
        let rest = self.bytes.get(self.position..).unwrap_or_default();
        let taken = rest
            .get(..count)
            .ok_or_else(|| damaged("a record ends too early"))?;
        self.position += count;
        Ok(taken)
    }

    /// A number's bytes, least significant first.
    fn number<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        self.position = self.position.next_multiple_of(N.min(self.alignment));
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N)?);
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn u16(&mut self) -> io::Result<u16> {
        self.number().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> io::Result<u32> {
        self.number().map(u32::from_le_bytes)
    }

    fn f32(&mut self) -> io::Result<f32> {
        self.number().map(f32::from_le_bytes)
    }

    fn f64(&mut self) -> io::Result<f64> {
        self.number().map(f64::from_le_bytes)
    }

    /// Bytes that follow their count.
    pub fn bytes(&mut self) -> io::Result<&'a [u8]> {
        let count = self.u32()?;
        self.take(count as usize)
    }

    pub fn name(&mut self) -> io::Result<String> {
        Ok(printable(
            String::from_utf8_lossy(self.bytes()?).trim_end_matches('\0'),
        ))
    }

    fn frame(&mut self) -> io::Result<String> {
        Ok(frame_name(&self.name()?).into())
    }

    fn floats(&mut self) -> io::Result<impl Iterator<Item = f32> + use<'a>> {
        let count = self.u32()? as usize;
        let (words, _) = self.take(count.saturating_mul(4))?.as_chunks();
        let is_big_endian = self.is_big_endian;
        Ok(words.iter().map(move |word| {
            let bits = u32::from_le_bytes(*word);
            f32::from_bits(if is_big_endian {
                bits.swap_bytes()
            } else {
                bits
            })
        }))
    }

    fn header(&mut self) -> io::Result<(Stamp, String)> {
        let seconds = if self.alignment == 1 {
            let _sequence = self.u32()?;
            Stamp::from(self.u32()?)
        } else {
            Stamp::from(self.u32()? as i32)
        };
        Ok((
            seconds * 1_000_000_000 + Stamp::from(self.u32()?),
            self.frame()?,
        ))
    }

    fn transform(&mut self, has_child: bool) -> io::Result<Transform> {
        let (stamp, parent) = self.header()?;
        Ok(Transform {
            stamp,
            parent,
            child: if has_child {
                self.frame()?
            } else {
                String::new()
            },
            translation: [self.f64()?, self.f64()?, self.f64()?],
            rotation: [self.f64()?, self.f64()?, self.f64()?, self.f64()?],
        })
    }

    fn scan(&mut self, kind: Kind) -> io::Result<Decoded> {
        let (stamp, frame) = self.header()?;
        let [angle_min, angle_max, angle_increment] = [self.f32()?, self.f32()?, self.f32()?];
        let [time_increment, _, range_min, range_max] =
            [self.f32()?, self.f32()?, self.f32()?, self.f32()?];
        let ranges = if kind == Kind::MultiEcho {
            let limits = range_min.max(f32::MIN_POSITIVE)..=range_max.min(f32::MAX);
            let beams = (0..self.u32()?).map(|_| Ok(nearest_echo(self.floats()?, &limits)));
            beams.collect::<io::Result<_>>()?
        } else {
            self.floats()?.collect()
        };
        let scan = Scan {
            stamp,
            frame,
            angle_min: angle_min.into(),
            angle_increment: angle_increment.into(),
            time_increment: time_increment.into(),
            range_min,
            range_max,
            ranges,
        };
        Ok(Decoded::Scan(scan, angle_max))
    }
}

/// The nearest valid echo, so that nothing behind glass is cleared. Without one it is the first,
/// which keeps its meaning by REP 117.
fn nearest_echo(echoes: impl Iterator<Item = f32>, limits: &std::ops::RangeInclusive<f32>) -> f32 {
    let is_better =
        |echo: f32, best: f32| limits.contains(&echo) && (echo < best || !limits.contains(&best));
    let best = echoes.reduce(|best, echo| if is_better(echo, best) { echo } else { best });
    best.unwrap_or(f32::NAN)
}

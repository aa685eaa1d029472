//! The few message types that matter, from ROS 2's CDR or ROS 1's packed bytes.

use std::borrow::Cow;
use std::io;

use crate::grid::Point;
use crate::intake::cloud_layout::{CloudLayout, Field, is_livox};
use crate::intake::{Transform, frame_name};
use crate::mapping::{Scan, Stamp};
use crate::recording::limits::damaged;
use crate::slam::follow::slam_toolbox;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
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
pub(crate) enum Kind {
    LaserScan,
    MultiEcho,
    Cloud,
    /// The `CustomMsg` of Livox's drivers.
    Livox,
    Tf,
    Odometry,
    /// `PoseStamped`, or `PoseWithCovarianceStamped`, which begins with the same fields.
    Pose,
    Path,
    Markers,
}

impl Kind {
    pub fn of(type_name: &str) -> Option<Self> {
        Some(match type_name.replace("/msg/", "/").as_str() {
            "sensor_msgs/LaserScan" => Self::LaserScan,
            "sensor_msgs/MultiEchoLaserScan" => Self::MultiEcho,
            "sensor_msgs/PointCloud2" => Self::Cloud,
            "tf2_msgs/TFMessage" | "tf/tfMessage" => Self::Tf,
            "nav_msgs/Odometry" => Self::Odometry,
            "geometry_msgs/PoseStamped" | "geometry_msgs/PoseWithCovarianceStamped" => Self::Pose,
            "nav_msgs/Path" => Self::Path,
            "visualization_msgs/MarkerArray" => Self::Markers,
            name if is_livox(name) => Self::Livox,
            _ => return None,
        })
    }

    pub fn is_cloud(self) -> bool {
        matches!(self, Self::Cloud | Self::Livox)
    }
}

pub(crate) enum Decoded {
    /// With its `angle_max`, which only serves to notice a driver that miscounts.
    Scan(Scan, f32),
    Tf(Vec<Transform>),
    /// The child is empty unless it is odometry.
    Pose(Transform),
    /// With its frame.
    Path(String, Vec<Transform>),
    /// The id and position of each marker that is a node of slam_toolbox.
    Graph(Vec<(i32, Point)>),
}

pub(crate) fn decode((kind, encoding): (Kind, Encoding), bytes: &[u8]) -> io::Result<Decoded> {
    let mut wire = Wire::of(encoding, bytes)?;
    Ok(match kind {
        Kind::LaserScan | Kind::MultiEcho => wire.scan(kind)?,
        Kind::Cloud | Kind::Livox => {
            let (stamp, frame, layout, data) = wire.cloud(kind)?;
            let points = layout.unpack(&data, Some(stamp)).map_err(damaged)?;
            Decoded::Scan(
                Scan {
                    stamp,
                    frame,
                    ..Scan::of_cloud(points)
                },
                0.0,
            )
        }
        Kind::Tf => Decoded::Tf(wire.structs(|wire| wire.transform(true))?),
        Kind::Odometry | Kind::Pose => Decoded::Pose(wire.transform(kind == Kind::Odometry)?),
        Kind::Path => {
            let (_, frame) = wire.header()?;
            Decoded::Path(frame, wire.structs(|wire| wire.transform(false))?)
        }
        Kind::Markers => Decoded::Graph(wire.graph(true).or_else(|_| wire.graph(false))?),
    })
}

/// As [`decode`], but a cloud's points are only counted. With the number of a scan's beams.
pub(crate) fn survey(content: (Kind, Encoding), bytes: &[u8]) -> io::Result<(Decoded, usize)> {
    if content.0.is_cloud() {
        let (stamp, frame, layout, data) = Wire::of(content.1, bytes)?.cloud(content.0)?;
        let scan = Scan {
            stamp,
            frame,
            ..Scan::from_points(Vec::new())
        };
        let claimed = (layout.width as usize).saturating_mul(layout.height as usize);
        let held = data.len() / layout.point_step.max(1) as usize;
        return Ok((Decoded::Scan(scan, 0.0), claimed.min(held)));
    }
    let decoded = decode(content, bytes)?;
    let beams = if let Decoded::Scan(scan, _) = &decoded {
        scan.beams()
    } else {
        0
    };
    Ok((decoded, beams))
}

/// A name from a file, made fit for a terminal and cut to a length that no real one has.
pub(crate) fn printable(name: &str) -> String {
    let visible = |c: char| {
        if c.is_control() {
            char::REPLACEMENT_CHARACTER
        } else {
            c
        }
    };
    name.chars().take(500).map(visible).collect()
}

const XCDR2_ALIGNMENT: usize = 4;

/// Reads values off the front of some bytes.
pub(crate) struct Wire<'a> {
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

    fn of(encoding: Encoding, bytes: &'a [u8]) -> io::Result<Self> {
        match encoding {
            Encoding::Cdr => Self::cdr(bytes),
            Encoding::Ros1 => Ok(Self::packed(bytes)),
        }
    }

    fn cdr(bytes: &'a [u8]) -> io::Result<Self> {
        let [0, kind @ (0 | 1 | 6 | 7), _, _, bytes @ ..] = bytes else {
            return Err(damaged("it is not plain CDR"));
        };
        Ok(Self {
            bytes,
            position: 0,
            alignment: if *kind < 6 { 8 } else { XCDR2_ALIGNMENT },
            is_big_endian: kind % 2 == 0,
        })
    }

    pub fn take(&mut self, count: usize) -> io::Result<&'a [u8]> {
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

    pub fn u64(&mut self) -> io::Result<u64> {
        self.number().map(u64::from_le_bytes)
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

    /// A sequence of structs. XCDR2 puts its length in bytes before its count, though not every
    /// writer does.
    fn structs<T>(&mut self, read: impl Fn(&mut Self) -> io::Result<T>) -> io::Result<Vec<T>> {
        let items = |wire: &mut Self| -> io::Result<Vec<T>> {
            (0..wire.u32()?).map(|_| read(wire)).collect()
        };
        if self.alignment == XCDR2_ALIGNMENT {
            let start = self.position;
            let end = (self.u32()? as usize).saturating_add(self.position);
            match items(self) {
                Ok(items) if self.position == end => return Ok(items),
                _ => self.position = start,
            }
        }
        items(self)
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

    /// Reads a `MarkerArray` from the start. Its markers have textures since ROS 2 Humble.
    fn graph(&mut self, has_textures: bool) -> io::Result<Vec<(i32, Point)>> {
        self.position = 0;
        let markers = self.structs(|wire| wire.marker(has_textures))?;
        if self.bytes.len() - self.position >= 8 {
            return Err(damaged("its markers have unknown fields"));
        }
        Ok(markers.into_iter().flatten().collect())
    }

    fn marker(&mut self, has_textures: bool) -> io::Result<Option<(i32, Point)>> {
        self.header()?;
        let namespace = self.name()?;
        let [id, kind, _action] = [self.u32()?, self.u32()?, self.u32()?].map(u32::cast_signed);
        let position = Point::new(self.f64()?, self.f64()?);
        // The rest of the pose, the scale, the colour, the lifetime and a flag.
        self.take(8 * 8 + 4 * 4 + 2 * 4 + 1)?;
        let _points = self.structs(|wire| wire.f64().and_then(|_| wire.take(2 * 8).map(drop)))?;
        let _colours = self.structs(|wire| wire.take(4 * 4).map(drop))?;
        if has_textures {
            let _texture = (self.bytes()?, self.header()?, self.bytes()?, self.bytes()?);
            let _coordinates = self.structs(|wire| wire.take(2 * 4).map(drop))?;
        }
        let _text_and_mesh = (self.bytes()?, self.bytes()?);
        if has_textures {
            let _mesh_file = (self.bytes()?, self.bytes()?);
        }
        self.take(1)?;
        Ok(slam_toolbox::is_node(&namespace, kind).then_some((id, position)))
    }

    fn cloud(&mut self, kind: Kind) -> io::Result<(Stamp, String, CloudLayout, Cow<'a, [u8]>)> {
        let (stamp, frame) = self.header()?;
        let (layout, data) = match kind {
            Kind::Livox => self.livox_points()?,
            _ => self.cloud_points()?,
        };
        Ok((stamp, frame, layout, data))
    }

    /// The times count from `timebase`, which the drivers also give as the stamp.
    fn livox_points(&mut self) -> io::Result<(CloudLayout, Cow<'a, [u8]>)> {
        let _timebase_count_and_device = (self.u64()?, self.u32()?, self.take(4)?);
        let points = self.structs(|wire| {
            let time_and_position: [[u8; 4]; 4] = [
                wire.number()?,
                wire.number()?,
                wire.number()?,
                wire.number()?,
            ];
            let _reflectivity_tag_and_line = wire.take(3)?;
            Ok(time_and_position)
        })?;
        let layout = CloudLayout::of_livox(points.len() as u32);
        Ok((layout, points.into_flattened().into_flattened().into()))
    }

    fn cloud_points(&mut self) -> io::Result<(CloudLayout, Cow<'a, [u8]>)> {
        let [height, width] = [self.u32()?, self.u32()?];
        let fields = self.structs(|wire| {
            let (name, offset, datatype) = (wire.name()?, wire.u32()?, wire.take(1)?[0]);
            let _count = wire.u32()?;
            Ok(Field {
                name,
                offset,
                datatype,
            })
        })?;
        let is_big_endian = self.take(1)?[0] != 0;
        let [point_step, row_step] = [self.u32()?, self.u32()?];
        let layout = CloudLayout {
            height,
            width,
            fields,
            is_big_endian,
            point_step,
            row_step,
        };
        Ok((layout, self.bytes()?.into()))
    }

    fn scan(&mut self, kind: Kind) -> io::Result<Decoded> {
        let (stamp, frame) = self.header()?;
        let [angle_min, angle_max, angle_increment] = [self.f32()?, self.f32()?, self.f32()?];
        let [time_increment, _, range_min, range_max] =
            [self.f32()?, self.f32()?, self.f32()?, self.f32()?];
        let ranges = if kind == Kind::MultiEcho {
            let limits = range_min.max(f32::MIN_POSITIVE)..=range_max.min(f32::MAX);
            self.structs(|wire| Ok(nearest_echo(wire.floats()?, &limits)))?
        } else {
            self.floats()?.collect()
        };
        let scan = Scan {
            stamp,
            frame,
            time_increment: time_increment.into(),
            range_min,
            range_max,
            ..Scan::new(angle_min.into(), angle_increment.into(), ranges)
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

//! The points of a `PointCloud2`, whatever the layout of its fields.

use crate::grid::Pose;
use crate::intake::poses::locate::PLAUSIBLE_SWEEP;
use crate::intake::seconds;
use crate::mapping::{MAX_POINTS, Points, Stamp};

/// The names under which drivers give a point's time: Velodyne; Ouster; Livox and Hesai; and
/// Livox's own message and its converters.
const TIME_FIELDS: [&str; 5] = ["time", "t", "timestamp", "offset_time", "time_stamp"];

/// `PointField`'s numbers for its types.
const INT32: u8 = 5;
const UINT32: u8 = 6;
const FLOAT32: u8 = 7;
const FLOAT64: u8 = 8;

/// Beyond this many metres, float32 is coarser than a millimetre.
const FAR: f64 = 1e4;
/// A cloud's place and its sweep are taken from about this many points, so that no single one decides.
const SAMPLE: usize = 1000;
/// The share of the points' times at either end that may be faulty.
const ODD_TIMES: f64 = 0.02;

/// Whether a type is Livox's own. Each of its drivers has it in a package of another name.
pub(crate) fn is_livox(type_name: &str) -> bool {
    type_name.starts_with("livox") && type_name.ends_with("/CustomMsg")
}

/// A `PointField`.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: String,
    pub offset: u32,
    pub datatype: u8,
}

/// A `PointCloud2` without its header and its data.
#[derive(Clone, Debug)]
pub(crate) struct CloudLayout {
    pub height: u32,
    pub width: u32,
    pub fields: Vec<Field>,
    pub is_big_endian: bool,
    pub point_step: u32,
    pub row_step: u32,
}

/// How to read one field of a point.
#[derive(Clone, Copy)]
struct Number {
    offset: usize,
    datatype: u8,
    is_big_endian: bool,
}

impl Number {
    #[inline(always)]
    fn bytes<const N: usize>(self, point: &[u8]) -> [u8; N] {
        let mut bytes = [0; N];
        bytes.copy_from_slice(&point[self.offset..self.offset + N]);
        if self.is_big_endian {
            bytes.reverse();
        }
        bytes
    }

    #[inline(always)]
    fn of(self, point: &[u8]) -> f64 {
        match self.datatype {
            FLOAT32 => f32::from_le_bytes(self.bytes(point)).into(),
            FLOAT64 => f64::from_le_bytes(self.bytes(point)),
            INT32 => i32::from_le_bytes(self.bytes(point)).into(),
            _ => u32::from_le_bytes(self.bytes(point)).into(),
        }
    }
}

/// A position, unless it stands for no return.
#[inline(always)]
fn returned(position @ [x, y, z]: [f64; 3]) -> Option<[f64; 3]> {
    let size = x.abs() + y.abs() + z.abs();
    (size > 0.0 && size < 1e12).then_some(position)
}

/// The values below which these shares of all lie.
fn quantiles<const N: usize>(
    values: impl Iterator<Item = f64>,
    shares: [f64; N],
) -> Option<[f64; N]> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some(shares.map(|share| values[(share * last as f64).round() as usize]))
}

impl CloudLayout {
    /// That of Livox's `CustomPoint`s without their last three bytes.
    pub fn of_livox(width: u32) -> Self {
        let names = ["offset_time", "x", "y", "z"];
        let fields = (0..).zip(names).map(|(index, name)| Field {
            name: name.into(),
            offset: 4 * index,
            datatype: if index == 0 { UINT32 } else { FLOAT32 },
        });
        Self {
            height: 1,
            width,
            fields: fields.collect(),
            is_big_endian: false,
            point_step: 16,
            row_step: 0,
        }
    }

    /// The points that are returns: drivers write NaN or zeros for the rest. With a `stamp`, their
    /// times too, if they have any that make sense. An error is a clause on what is wrong.
    pub fn unpack(&self, data: &[u8], stamp: Option<Stamp>) -> Result<Points, String> {
        let count = u64::from(self.width) * u64::from(self.height);
        if count == 0 {
            return Ok(Points::default());
        } else if count > MAX_POINTS as u64 {
            return Err(format!(
                "it has {count} points, above the limit of {MAX_POINTS}"
            ));
        }
        let axes = [
            self.coordinate("x")?,
            self.coordinate("y")?,
            self.coordinate("z")?,
        ];
        let clock = stamp.and_then(|_| self.time_field());
        let rows = self.rows(data)?;
        let returns = rows
            .clone()
            .flat_map(|row| row.chunks_exact(self.point_step as usize));
        let position =
            |point: &[u8]| returned([axes[0].of(point), axes[1].of(point), axes[2].of(point)]);
        // Doubles may be coordinates on the globe, which floats hold only from a point nearby.
        let is_double = axes.iter().any(|axis| axis.datatype == FLOAT64);
        let origin = is_double.then(|| {
            let valid = returns.filter_map(position);
            let sample: Vec<_> = valid.step_by(count as usize / SAMPLE + 1).collect();
            [0, 1, 2].map(|axis| {
                let parts = sample.iter().map(|position| position[axis]);
                quantiles(parts, [0.5]).map_or(0.0, |[median]| median)
            })
        });
        let far = |position: &[f64; 3]| position.iter().any(|part| part.abs() > FAR);
        let origin = origin.filter(far).unwrap_or_default();

        let (mut positions, mut times) = (Vec::with_capacity(count as usize), Vec::new());
        let is_plain = !is_double && !self.is_big_endian;
        let plain = |axis: usize, point: &[u8]| {
            Number {
                datatype: FLOAT32,
                is_big_endian: false,
                ..axes[axis]
            }
            .of(point)
        };
        for row in rows {
            for point in row.chunks_exact(self.point_step as usize) {
                // Nearly all clouds are plain, and with the type known nothing is left to decide.
                let position = if is_plain {
                    returned([plain(0, point), plain(1, point), plain(2, point)])
                } else {
                    position(point)
                };
                if let Some([x, y, z]) = position {
                    positions.push([
                        (x - origin[0]) as f32,
                        (y - origin[1]) as f32,
                        (z - origin[2]) as f32,
                    ]);
                    if let Some((clock, _)) = clock {
                        times.push(clock.of(point));
                    }
                }
            }
        }
        let times = clock
            .zip(stamp)
            .and_then(|((_, name), stamp)| after_the_stamp(&times, name, stamp));
        Ok(Points {
            positions,
            times: times.unwrap_or_default(),
            placement: Pose::from_euler(origin, 0.0, 0.0, 0.0),
            world_frame: None,
        })
    }

    /// The bytes of each row, without its padding.
    fn rows<'a>(
        &self,
        data: &'a [u8],
    ) -> Result<impl Iterator<Item = &'a [u8]> + Clone + use<'a>, String> {
        let (height, length) = (
            u64::from(self.height),
            u64::from(self.width) * u64::from(self.point_step),
        );
        let fits = |step: &u64| {
            *step >= length
                && (step.saturating_mul(height - 1)).saturating_add(length) <= data.len() as u64
        };
        // Some publishers leave `row_step` at 0, or give the length of all rows. Any other that
        // does not fit tells of padded rows that were cut short.
        let given = u64::from(self.row_step);
        let is_unpadded = given < length || length.saturating_mul(height) == data.len() as u64;
        let mut steps = [Some(given), is_unpadded.then_some(length)]
            .into_iter()
            .flatten();
        let step = steps.find(fits).ok_or_else(|| {
            format!(
                "it has {} bytes of data, too few for {height} rows of {} points of {} bytes with \
                 a row_step of {given}",
                data.len(),
                self.width,
                self.point_step
            )
        })?;
        Ok(data
            .chunks(step as usize)
            .take(height as usize)
            .map(move |row| &row[..length as usize]))
    }

    fn number(&self, field: &Field) -> Option<Number> {
        let size = if field.datatype == FLOAT64 { 8 } else { 4 };
        let is_readable = (INT32..=FLOAT64).contains(&field.datatype)
            && u64::from(field.offset) + size <= u64::from(self.point_step);
        is_readable.then_some(Number {
            offset: field.offset as usize,
            datatype: field.datatype,
            is_big_endian: self.is_big_endian,
        })
    }

    fn coordinate(&self, name: &str) -> Result<Number, String> {
        let field = self.fields.iter().find(|field| field.name == name);
        let field = field.ok_or_else(|| format!("it has no field {name}"))?;
        if field.datatype < FLOAT32 || field.datatype > FLOAT64 {
            return Err(format!("its field {name} is neither float32 nor float64"));
        }
        self.number(field)
            .ok_or_else(|| format!("its field {name} lies beyond point_step"))
    }

    fn time_field(&self) -> Option<(Number, &'static str)> {
        TIME_FIELDS.into_iter().find_map(|name| {
            let field = self.fields.iter().find(|field| field.name == name)?;
            Some((self.number(field)?, name))
        })
    }

    /// The layout and the data of a message that holds these points: as float32 where that will
    /// do, because RViz shows no other.
    pub fn pack(points: &Points) -> (Self, Vec<u8>) {
        let is_placed = points.placement != Pose::default();
        let is_far = !points.placement.is_near(&Pose::default(), FAR);
        let (datatype, size) = if is_far { (FLOAT64, 8) } else { (FLOAT32, 4) };
        let field = |name: &str, index: u32, datatype| Field {
            name: name.into(),
            offset: index * size,
            datatype,
        };
        let mut fields = vec![
            field("x", 0, datatype),
            field("y", 1, datatype),
            field("z", 2, datatype),
        ];
        fields.extend((!points.times.is_empty()).then(|| field("time", 3, FLOAT32)));
        let point_step = 3 * size + 4 * u32::from(!points.times.is_empty());
        let mut data = Vec::with_capacity(points.positions.len() * point_step as usize);
        for (index, position) in points.positions.iter().enumerate() {
            let placed = || points.placement.carry(position.map(f64::from));
            if is_far {
                data.extend(placed().map(f64::to_le_bytes).as_flattened());
            } else if is_placed {
                data.extend(
                    placed()
                        .map(|part| (part as f32).to_le_bytes())
                        .as_flattened(),
                );
            } else {
                data.extend(position.map(f32::to_le_bytes).as_flattened());
            }
            data.extend(
                points
                    .times
                    .get(index)
                    .iter()
                    .flat_map(|time| time.to_le_bytes()),
            );
        }
        let width = points.positions.len() as u32;
        let layout = Self {
            height: 1,
            width,
            fields,
            is_big_endian: false,
            point_step,
            row_step: width * point_step,
        };
        (layout, data)
    }
}

/// A time field's values as seconds after the stamp.
///
/// Drivers count seconds or nanoseconds, from the stamp or from 1970, and two of them share a name
/// and a type. Only one unit makes a plausible sweep, and only one origin puts it near the stamp.
/// Times on another clock count from the first point. A point whose time is missing, or lies far
/// outside the sweep, takes that of the point before it.
fn after_the_stamp(values: &[f64], name: &str, stamp: Stamp) -> Option<Vec<f32>> {
    // An odd stride does not keep meeting the same ring.
    let sample = values.iter().step_by((values.len() / SAMPLE) | 1).copied();
    let sample = sample.filter(|value| value.is_finite() && *value != 0.0);
    let [early, late] = quantiles(sample, [ODD_TIMES, 1.0 - ODD_TIMES])?;
    let sweep = early - (late - early)..=late + (late - early);
    let widen = |(first, last): (f64, f64), value: &f64| (first.min(*value), last.max(*value));
    let (first, last) =
        (values.iter().filter(|value| sweep.contains(value))).fold((early, late), widen);
    let is_plausible = |unit: &f64| PLAUSIBLE_SWEEP.contains(&((last - first) * unit));
    let unit = [1.0, 1e-9, 1e-6, 1e-3].into_iter().find(is_plausible)?;
    let mut origins = [0.0, seconds(stamp) / unit];
    if name == "timestamp" {
        origins.reverse();
    }
    let is_near = |origin: &f64| {
        (first - origin).abs().max((last - origin).abs()) * unit <= *PLAUSIBLE_SWEEP.end()
    };
    let origin = origins.into_iter().find(is_near).unwrap_or(first);
    let mut latest = first;
    let time = |value: &f64| {
        if sweep.contains(value) {
            latest = *value;
        }
        ((latest - origin) * unit) as f32
    };
    Some(values.iter().map(time).collect())
}

//! Which column of a trajectory holds what, by its header or by their number.

use std::f64::consts::PI;

use crate::grid::Pose;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Time,
    /// The nanoseconds beside whole seconds.
    Fraction,
    X,
    Y,
    Z,
    Qx,
    Qy,
    Qz,
    Qw,
    Yaw,
    Pitch,
    Roll,
}

/// The nanoseconds in each unit of time, by its usual names.
pub(super) const TIME_UNITS: [(i128, &[&str]); 4] = [
    (1_000_000_000, &["seconds", "s", "sec", "secs"]),
    (1_000_000, &["milliseconds", "ms", "msec", "millis"]),
    (1_000, &["microseconds", "us", "µs", "usec", "micros"]),
    (
        1,
        &["nanoseconds", "ns", "nsec", "nsecs", "nanos", "nanosec"],
    ),
];
/// Metres or radians in each other unit.
const UNITS: [(f64, &[&str]); 4] = [
    (1.0, &["m", "meters", "metres", "rad", "radians"]),
    (0.01, &["cm"]),
    (0.001, &["mm"]),
    (PI / 180.0, &["deg", "degree", "degrees", "°"]),
];
/// A name with one of these words is of no pose, though it ends in `x` or `yaw`.
const OTHER: [&str; 17] = [
    "v",
    "vel",
    "velocity",
    "twist",
    "linear",
    "angular",
    "a",
    "acc",
    "accel",
    "b",
    "gyro",
    "cov",
    "covariance",
    "std",
    "sigma",
    "err",
    "d",
];

/// The role that a column's name gives it, and its words.
fn role(name: &str) -> Option<(Role, Vec<String>)> {
    // "PosX" is two words.
    let mut spaced = String::new();
    for letter in name.chars() {
        let is_new_word = letter.is_uppercase() && spaced.ends_with(char::is_lowercase);
        spaced.extend(is_new_word.then_some(' ').into_iter().chain([letter]));
    }
    let words = spaced.split(|letter: char| !letter.is_alphanumeric() && letter != '°');
    let words: Vec<_> = words
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect();
    let has = |any: &[&str]| words.iter().any(|word| any.contains(&word.as_str()));
    let is_unit = |word: &&String| {
        UNITS
            .iter()
            .any(|(_, names)| names.contains(&word.as_str()))
    };
    let is_time = has(&["time", "timestamp", "stamp", "ts", "epoch"]);
    let is_rotation = has(&[
        "q",
        "quat",
        "quaternion",
        "orientation",
        "orient",
        "ori",
        "rotation",
        "rot",
    ]);
    let role = match words.iter().rfind(|word| !is_unit(word))?.as_str() {
        _ if has(&OTHER) => return None,
        "nanosec" | "nsec" | "nsecs" => Role::Fraction,
        "t" | "sec" | "secs" | "seconds" => Role::Time,
        _ if is_time => Role::Time,
        "x" if is_rotation => Role::Qx,
        "y" if is_rotation => Role::Qy,
        "z" if is_rotation => Role::Qz,
        "x" | "tx" | "px" => Role::X,
        "y" | "ty" | "py" => Role::Y,
        "z" | "tz" | "pz" => Role::Z,
        "qx" | "rx" => Role::Qx,
        "qy" | "ry" => Role::Qy,
        "qz" | "rz" => Role::Qz,
        "qw" | "rw" | "w" => Role::Qw,
        "yaw" | "theta" | "th" | "heading" | "psi" => Role::Yaw,
        "pitch" => Role::Pitch,
        "roll" => Role::Roll,
        _ if words[0] == "t" => Role::Time,
        _ => return None,
    };
    Some((role, words))
}

#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub count: usize,
    /// For each role, its column, and the metres or radians in its unit if that is stated.
    places: [Option<(usize, Option<f64>)>; 12],
    /// The nanoseconds in the unit of time, if that is stated.
    pub time_unit: Option<i128>,
}

impl Columns {
    /// `time x y yaw`, or TUM's `time x y z qx qy qz qw`.
    pub fn unnamed(count: usize) -> Option<Self> {
        let names: &[_] = match count {
            4 => &["t", "x", "y", "yaw"],
            _ => &["t", "x", "y", "z", "qx", "qy", "qz", "qw"],
        };
        Self::named(names)?.ok()
    }

    /// `None` if the line is no header, and what it lacks if it is one.
    pub fn named(names: &[&str]) -> Option<Result<Self, &'static str>> {
        let mut columns = Self {
            count: names.len(),
            ..Self::default()
        };
        for (index, (role, words)) in names
            .iter()
            .enumerate()
            .filter_map(|(i, name)| Some((i, role(name)?)))
        {
            let has = |names: &[&str]| words.iter().any(|word| names.contains(&word.as_str()));
            // `rostopic echo -p` gives the time of receipt first, and then the header's.
            if columns.places[role as usize].is_none() || (role == Role::Time && has(&["header"])) {
                let unit = UNITS.iter().find(|(_, names)| has(names));
                columns.places[role as usize] = Some((index, unit.map(|(size, _)| *size)));
                if role == Role::Time {
                    columns.time_unit = TIME_UNITS
                        .iter()
                        .find(|(_, names)| has(names))
                        .map(|unit| unit.0);
                }
            }
        }
        if !columns.has(Role::Time) && columns.has(Role::Fraction) {
            columns
                .places
                .swap(Role::Time as usize, Role::Fraction as usize);
            columns.time_unit = Some(1);
        }
        let lacks = [
            (!columns.has(Role::Time), "time"),
            (!columns.has(Role::X) || !columns.has(Role::Y), "x and y"),
            (
                !columns.has_quaternion() && !columns.has(Role::Yaw),
                "yaw, or qx, qy, qz and qw",
            ),
        ];
        let is_header = columns.places.iter().flatten().count() >= 2;
        is_header.then(|| {
            lacks
                .iter()
                .find(|lack| lack.0)
                .map_or(Ok(columns), |lack| Err(lack.1))
        })
    }

    /// Leaves out the names that mean nothing, if the others are one for each of `count` values.
    /// They were prose, as in `# format time x y yaw in metres`.
    pub fn without_prose(mut self, count: usize) -> Self {
        let used: Vec<_> = self
            .places
            .iter()
            .flatten()
            .map(|(index, _)| *index)
            .collect();
        if used.len() == count {
            self.count = count;
            for (index, _) in self.places.iter_mut().flatten() {
                *index = used.iter().filter(|other| **other < *index).count();
            }
        }
        self
    }

    fn has(&self, role: Role) -> bool {
        self.places[role as usize].is_some()
    }

    fn has_quaternion(&self) -> bool {
        self.has(Role::Qz) && self.has(Role::Qw)
    }

    /// The columns of the time, and of its nanoseconds if they stand apart.
    pub fn time(&self) -> (usize, Option<usize>) {
        let column = |role: Role| self.places[role as usize].map(|(index, _)| index);
        (column(Role::Time).unwrap_or(0), column(Role::Fraction))
    }

    /// The column of a yaw whose unit is not stated.
    pub fn bare_yaw(&self) -> Option<usize> {
        let (index, unit) = self.places[Role::Yaw as usize]?;
        (unit.is_none() && !self.has_quaternion()).then_some(index)
    }

    /// The pose of a row, if it is one. `number` gives a column's value.
    pub fn pose<E>(&self, number: impl Fn(usize) -> Result<f64, E>) -> Result<Option<Pose>, E> {
        let value = |role: Role| match self.places[role as usize] {
            Some((index, unit)) => Ok(number(index)? * unit.unwrap_or(1.0)),
            None => Ok(0.0),
        };
        let position = [value(Role::X)?, value(Role::Y)?, value(Role::Z)?];
        Ok(if self.has_quaternion() {
            Pose::new(
                position,
                [
                    value(Role::Qx)?,
                    value(Role::Qy)?,
                    value(Role::Qz)?,
                    value(Role::Qw)?,
                ],
            )
        } else {
            let pose = Pose::from_euler(
                position,
                value(Role::Yaw)?,
                value(Role::Pitch)?,
                value(Role::Roll)?,
            );
            Some(pose).filter(Pose::is_finite)
        })
    }
}

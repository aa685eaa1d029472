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
    (1_000_000_000, &["seconds", "second", "s", "sec", "secs"]),
    (1_000_000, &["milliseconds", "ms", "msec", "millis"]),
    (1_000, &["microseconds", "us", "µs", "μs", "usec", "micros"]),
    (
        1,
        &["nanoseconds", "ns", "nsec", "nsecs", "nanos", "nanosec"],
    ),
];
/// Metres or radians in each other unit.
const UNITS: [(f64, &[&str]); 7] = [
    (
        1.0,
        &[
            "m", "meter", "metre", "meters", "metres", "rad", "radian", "radians",
        ],
    ),
    (
        0.01,
        &[
            "cm",
            "centimeter",
            "centimetre",
            "centimeters",
            "centimetres",
        ],
    ),
    (
        0.001,
        &[
            "mm",
            "millimeter",
            "millimetre",
            "millimeters",
            "millimetres",
            "mrad",
        ],
    ),
    (1000.0, &["km"]),
    (0.3048, &["ft", "feet"]),
    (0.0254, &["inch", "inches"]),
    (PI / 180.0, &["deg", "degree", "degrees", "°", "º"]),
];
/// A name with one of these words is of a quaternion.
const ROTATION: [&str; 8] = [
    "q",
    "quat",
    "quaternion",
    "orientation",
    "orient",
    "ori",
    "rotation",
    "rot",
];
/// A name with one of these words is of no pose, though it ends in `x` or `yaw`.
const OTHER: [&str; 22] = [
    "speed",
    "rate",
    "error",
    "var",
    "variance",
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

/// The words of a column's name, in lower case. "PosX" and "yaw°" are two each.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for letter in name.chars() {
        let is_new_word = "°º".contains(letter)
            || (letter.is_uppercase() && spaced.ends_with(char::is_lowercase));
        spaced.extend(is_new_word.then_some(' ').into_iter().chain([letter]));
    }
    let words = spaced.split(|letter: char| !letter.is_alphanumeric() && letter != '°');
    words
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// The metres or radians in the unit that one of the words names.
fn unit(words: &[String]) -> Option<f64> {
    find_unit(&UNITS, words)
}

fn find_unit<T: Copy>(units: &[(T, &[&str])], words: &[String]) -> Option<T> {
    let is_named = |names: &[&str]| words.iter().any(|word| names.contains(&word.as_str()));
    units
        .iter()
        .find(|(_, names)| is_named(names))
        .map(|(size, _)| *size)
}

fn is_any_unit(word: &String) -> bool {
    let word = std::slice::from_ref(word);
    unit(word).is_some() || find_unit(&TIME_UNITS, word).is_some()
}

/// The role that the words of a column's name give it.
fn role(words: &[String]) -> Option<Role> {
    let has = |any: &[&str]| words.iter().any(|word| any.contains(&word.as_str()));
    let is_unit = |word: &&String| unit(std::slice::from_ref(word)).is_some();
    let is_time = has(&["time", "timestamp", "stamp", "ts", "epoch"]);
    let is_rotation = has(&ROTATION);
    Some(match words.iter().rfind(|word| !is_unit(word))?.as_str() {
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
    })
}

#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub count: usize,
    /// For each role, its column, and the metres or radians in its unit if that is stated.
    places: [Option<(usize, Option<f64>)>; 12],
    /// The nanoseconds in the unit of time, if that is stated.
    pub time_unit: Option<i128>,
    /// The names of a column that is used, and of a later one that could be meant as well.
    pub rivals: Option<(String, String)>,
}

impl Columns {
    /// `time x y yaw`, or TUM's `time x y z qx qy qz qw`, around the columns that are empty in this row.
    pub fn unnamed(row: &[&str]) -> Option<Self> {
        let count = row.iter().filter(|field| !field.is_empty()).count();
        let (mut order, row): (&[_], _) = match count {
            4 => (&["t", "x", "y", "yaw"], row),
            8 => (&["t", "x", "y", "z", "qx", "qy", "qz", "qw"], row),
            _ => (&["t", "x", "y", "z", "qx", "qy", "qz", "qw"], &["0"; 8][..]),
        };
        let mut names = Vec::new();
        for field in row {
            let name = order.first().filter(|_| !field.is_empty());
            order = &order[usize::from(name.is_some())..];
            names.push(name.map_or("", |name| name).to_owned());
        }
        while names.pop_if(|name| name.is_empty()).is_some() {}
        Self::named(&names)?.ok()
    }

    /// `None` if the line is no header, and what it lacks if it is one.
    pub fn named(names: &[String]) -> Option<Result<Self, &'static str>> {
        let mut columns = Self {
            count: names.len(),
            ..Self::default()
        };
        let words: Vec<_> = names.iter().map(|name| words(name)).collect();
        let roles: Vec<_> = words.iter().map(|words| role(words)).collect();
        // Of several columns with one role, the first of the lowest rank counts.
        let rank = |index: usize| {
            // `rostopic echo -p` gives the time of receipt first, and then the header's.
            let is_stamp = words[index].contains(&"header".into())
                || roles.get(index + 1) == Some(&Some(Role::Fraction));
            let is_exact = words[index]
                .iter()
                .filter(|word| !is_any_unit(word))
                .count()
                <= 1;
            (!(is_stamp && roles[index] == Some(Role::Time)), !is_exact)
        };
        let mut candidates: Vec<_> = (0..names.len())
            .filter_map(|index| Some((index, roles[index]?)))
            .collect();
        candidates.sort_by_key(|(index, _)| rank(*index));
        for (index, role) in candidates {
            match columns.column(role) {
                None => columns.places[role as usize] = Some((index, unit(&words[index]))),
                Some(used) if role == Role::X && rank(used) == rank(index) => {
                    columns
                        .rivals
                        .get_or_insert((names[used].clone(), names[index].clone()));
                }
                Some(_) => {}
            }
        }
        columns.time_unit =
            (columns.column(Role::Time)).and_then(|index| find_unit(&TIME_UNITS, &words[index]));
        // A column that is called just `yaw` also wins over the quaternion of something else.
        let prefix = |role| Some(words[columns.column(role)?].first()?.as_str());
        let is_foreign = |word| {
            !ROTATION.contains(&word)
                && !["qw", "rw", "w"].contains(&word)
                && Some(word) != prefix(Role::X)
        };
        if prefix(Role::Qw).is_some_and(is_foreign)
            && columns.column(Role::Yaw).is_some_and(|yaw| !rank(yaw).1)
        {
            columns.places[Role::Qw as usize] = None;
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

    /// Whether a line states the units of these columns, as `s,cm,cm,[deg]` and `,,,deg` do.
    pub fn is_row_of_units(&self, row: &[&str]) -> bool {
        let is_unit = |field: &&str| matches!(&words(field)[..], [word] if is_any_unit(word));
        let is_short = |field: &str| !field.contains(' ') && field.len() <= 16;
        let used = self.used().filter_map(|index| row.get(index).copied());
        let stated: Vec<_> = used.filter(|field| !words(field).is_empty()).collect();
        match row.iter().copied().filter(is_unit).count() {
            0 => false,
            1 => row.len() > 1 && matches!(&stated[..], [only] if is_unit(only)),
            _ => stated.into_iter().all(is_short),
        }
    }

    /// Takes the units from a row that has one under each name. The error is a unit that is not known.
    pub fn set_units(&mut self, row: &[&str]) -> Result<(), String> {
        let (time, fraction) = self.time();
        let has_quaternion = self.has_quaternion();
        for (role, place) in self.places.iter_mut().enumerate() {
            let Some((index, size)) = place else { continue };
            let stated = row.get(*index).copied().unwrap_or_default();
            let words = words(stated);
            let has_no_unit =
                (Role::Qx as usize..=Role::Qw as usize).contains(&role) || Some(*index) == fraction;
            let is_unused = has_quaternion && role >= Role::Yaw as usize;
            if words.is_empty() || has_no_unit || is_unused {
                continue;
            } else if *index == time {
                self.time_unit = Some(find_unit(&TIME_UNITS, &words).ok_or(stated)?);
            } else {
                *size = Some(unit(&words).filter(|_| words.len() == 1).ok_or(stated)?);
            }
        }
        Ok(())
    }

    /// The columns that a row's time and pose are read from.
    pub fn used(&self) -> impl Iterator<Item = usize> {
        let unused = match self.has_quaternion() {
            true => Role::Yaw as usize..=Role::Roll as usize,
            false => Role::Qx as usize..=Role::Qw as usize,
        };
        let places = self.places.iter().enumerate();
        places
            .filter(move |(role, _)| !unused.contains(role))
            .filter_map(|(_, place)| Some(place.as_ref()?.0))
    }

    /// The columns that a planar pose does without.
    pub fn optional(&self) -> impl Iterator<Item = usize> {
        [Role::Z, Role::Pitch, Role::Roll]
            .into_iter()
            .filter_map(|role| self.column(role))
    }

    fn column(&self, role: Role) -> Option<usize> {
        self.places[role as usize].map(|(index, _)| index)
    }

    fn has(&self, role: Role) -> bool {
        self.places[role as usize].is_some()
    }

    fn has_quaternion(&self) -> bool {
        self.has(Role::Qz) && self.has(Role::Qw)
    }

    /// The columns of the time, and of its nanoseconds if they stand apart.
    pub fn time(&self) -> (usize, Option<usize>) {
        (
            self.column(Role::Time).unwrap_or(0),
            self.column(Role::Fraction),
        )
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

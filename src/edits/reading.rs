//! Reading the text of an edits file. Every refusal names its line.

use yaml_rust2::parser::Parser;
use yaml_rust2::{Event, Yaml, YamlLoader};

use super::{Edits, Kind, MOST_POINTS, Shape};
use crate::grid::Point;

/// No coordinate is further from 0, in metres. UTM coordinates are well within it.
const FURTHEST: f64 = 1e9;
/// A wider wall, in metres, was probably given in centimetres.
const WIDEST: f64 = 5.0;
const LONGEST_NAME: usize = 200;

/// What is wrong, and the way to it from the top: the index of each key or entry.
struct Fault {
    way: Vec<usize>,
    problem: String,
}

fn fault<T>(problem: impl Into<String>) -> Result<T, Fault> {
    Err(Fault {
        way: Vec::new(),
        problem: problem.into(),
    })
}

/// Adds a step to the way of a fault that arose within the child of this index.
fn within<T>(index: usize, result: Result<T, Fault>) -> Result<T, Fault> {
    result.map_err(|mut fault| {
        fault.way.insert(0, index);
        fault
    })
}

impl Edits {
    /// `text` is YAML whose size and nesting are known to be modest, as `read_yaml_text` gives it.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut documents = YamlLoader::load_from_str(text)
            .map_err(|error| format!("is not valid YAML: {error}; correct that line"))?;
        documents.retain(|document| !matches!(document, Yaml::Null | Yaml::BadValue));
        let shapes = match &documents[..] {
            [] => Vec::new(),
            [document] => lists(document).map_err(|Fault { way, problem }| {
                format!("line {}: {problem}", line_of(text, &way))
            })?,
            _ => {
                return Err(
                    "holds several YAML documents; remove the `---` lines between them".into(),
                );
            }
        };
        let edits = Self { shapes };
        match edits.has_too_many_points() {
            true => Err(format!(
                "has more than {MOST_POINTS} points; use fewer or simpler shapes"
            )),
            false => Ok(edits),
        }
    }
}

fn lists(document: &Yaml) -> Result<Vec<Shape>, Fault> {
    const ALLOWED: &str = "an edits file has the lists `walls`, `free`, `unknown` and `keep_out`";
    let Some(lists) = document.as_hash() else {
        return fault(format!(
            "expected the name of a list and a colon; {ALLOWED}"
        ));
    };
    let mut shapes = Vec::new();
    for (index, (key, list)) in lists.iter().enumerate() {
        let is_named = |kind: &Kind| key.as_str() == Some(kind.key());
        let read = match Kind::ALL.into_iter().find(is_named) {
            Some(kind) => entries(kind, list),
            None => fault(format!("{} is not a kind of edit; {ALLOWED}", shown(key))),
        };
        shapes.extend(within(index, read)?);
    }
    Ok(shapes)
}

fn entries(kind: Kind, list: &Yaml) -> Result<Vec<Shape>, Fault> {
    match list {
        Yaml::Null => Ok(Vec::new()),
        Yaml::Array(entries) => (entries.iter().enumerate())
            .map(|(index, entry)| within(index, shape(kind, entry)))
            .collect(),
        _ => fault(format!(
            "`{}` is not a list; begin each entry with a dash, as in `- points: [[x, y], ...]`",
            kind.key()
        )),
    }
}

fn shape(kind: Kind, entry: &Yaml) -> Result<Shape, Fault> {
    let mut shape = Shape::new(kind, Vec::new());
    for (index, (key, value)) in entry.as_hash().into_iter().flatten().enumerate() {
        let read = match key.as_str() {
            Some("points") => points(kind, value).map(|points| shape.points = points),
            Some("width") if kind == Kind::Wall => width(value).map(|it| shape.width = Some(it)),
            Some("name") => name(value).map(|name| shape.name = name),
            _ => fault(format!(
                "{} is not a key of this {}; allowed: `points`, `name`, and for walls `width`",
                shown(key),
                kind.noun()
            )),
        };
        within(index, read)?;
    }
    if shape.points.is_empty() {
        return fault(format!(
            "this {} has no `points`; write it as `- points: [[x, y], ...]`",
            kind.noun()
        ));
    }
    Ok(shape)
}

fn points(kind: Kind, list: &Yaml) -> Result<Vec<Point>, Fault> {
    let Some(list) = list.as_vec() else {
        return fault("`points` is not a list; write it as `[[x, y], [x, y], ...]`");
    };
    let points = (list.iter().enumerate())
        .map(|(index, pair)| within(index, point(pair)))
        .collect::<Result<Vec<_>, _>>()?;
    let (fewest, noun) = (if kind == Kind::Wall { 2 } else { 3 }, kind.noun());
    if points.len() < fewest {
        let count = points.len();
        return fault(format!(
            "this {noun} needs at least {fewest} points, and has {count}; add the missing ones"
        ));
    } else if kind != Kind::Wall && are_on_one_line(&points) {
        return fault(format!(
            "the points of this {noun} lie on one line, so it has no area; give its corners"
        ));
    }
    Ok(points)
}

fn are_on_one_line(points: &[Point]) -> bool {
    let offset = |point: &Point| (point.x - points[0].x, point.y - points[0].y);
    let mut offsets = points.iter().map(offset).filter(|&it| it != (0.0, 0.0));
    let (x, y) = offsets.next().unwrap_or_default();
    offsets.all(|(other_x, other_y)| (x * other_y - y * other_x).abs() < 1e-12)
}

fn point(pair: &Yaml) -> Result<Point, Fault> {
    let Some([x, y]) = pair.as_vec().map(Vec::as_slice) else {
        return fault(format!(
            "expected a point, and found {}; write each as [x, y], in metres with a decimal point",
            shown(pair)
        ));
    };
    let coordinate = |value: &Yaml| match number(value) {
        Some(metres) if metres.abs() <= FURTHEST => Ok(metres),
        _ => fault(format!(
            "{} is not a coordinate; give a number of metres, without a unit, within {FURTHEST:e}",
            shown(value)
        )),
    };
    Ok(Point::new(coordinate(x)?, coordinate(y)?))
}

fn width(value: &Yaml) -> Result<f64, Fault> {
    match number(value) {
        Some(metres) if metres > 0.0 && metres <= WIDEST => Ok(metres),
        _ => fault(format!(
            "the width is {}; give a number of metres above 0 and up to {WIDEST}",
            shown(value)
        )),
    }
}

fn name(value: &Yaml) -> Result<Option<String>, Fault> {
    match value {
        Yaml::Null => Ok(None),
        Yaml::Integer(number) => Ok(Some(number.to_string())),
        Yaml::String(text) | Yaml::Real(text) if text.chars().count() <= LONGEST_NAME => {
            Ok(Some(text.clone()))
        }
        _ => fault(format!(
            "the name is not text of up to {LONGEST_NAME} characters; shorten it, or put it in quotes"
        )),
    }
}

fn number(value: &Yaml) -> Option<f64> {
    match value {
        Yaml::String(text) => text.trim().parse().ok(),
        _ => value.as_f64().or(value.as_i64().map(|whole| whole as f64)),
    }
}

/// A value as a message quotes it.
fn shown(value: &Yaml) -> String {
    match value {
        Yaml::String(text) => format!("{:?}", String::from_iter(text.chars().take(40))),
        Yaml::Real(text) => text.chars().take(40).collect(),
        Yaml::Integer(number) => number.to_string(),
        Yaml::Boolean(value) => value.to_string(),
        Yaml::Array(items) => format!("a list of {}", items.len()),
        Yaml::Hash(_) => "keys with values".into(),
        _ => "nothing".into(),
    }
}

/// The line of the key or the entry that `way` leads to, or of the alias that stands for it.
fn line_of(text: &str, way: &[usize]) -> usize {
    let mut parser = Parser::new_from_str(text);
    // For each open collection: how many nodes have begun in it, and how many make one child.
    let mut open: Vec<(usize, usize)> = Vec::new();
    let (mut line, mut deepest) = (1, None);
    while let Ok((event, mark)) = parser.next_token() {
        let nodes_per_child = match event {
            Event::StreamEnd => break,
            Event::SequenceEnd | Event::MappingEnd => {
                open.pop();
                continue;
            }
            Event::SequenceStart(..) => Some(1),
            Event::MappingStart(..) => Some(2),
            Event::Scalar(..) | Event::Alias(_) => None,
            _ => continue,
        };
        if let Some((begun, _)) = open.last_mut() {
            *begun += 1;
        }
        let here = open
            .iter()
            .map(|(begun, per_child)| (begun - 1) / per_child);
        if Some(open.len()) > deepest && here.eq(way.iter().copied().take(open.len())) {
            (line, deepest) = (mark.line(), Some(open.len()));
        }
        open.extend(nodes_per_child.map(|nodes| (0, nodes)));
    }
    line
}

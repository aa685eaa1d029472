//! The part of a state that holds the user's edits.

use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

use super::parts::Part;
use super::{StateError, require};
use crate::edits::{Applied, Edits, Kind, Shape};
use crate::grid::{Cell, Point};
use crate::mapping::Mapper;

/// A byte of the part may take this many in memory.
const EXPANSION: u64 = 16;

pub(super) const PART: Part = Part {
    name: "edits",
    is_in: |map| map.edits.is_some(),
    write,
    read,
};

#[derive(Serialize, Deserialize)]
struct Stored {
    shapes: Vec<StoredShape>,
    erased: Vec<[i32; 2]>,
}

#[derive(Serialize, Deserialize)]
struct StoredShape {
    kind: String,
    points: Vec<[f64; 2]>,
    width: Option<f64>,
    name: Option<String>,
}

fn write(map: &Mapper, body: &mut dyn Write) -> io::Result<()> {
    let edits = map.edits.clone().unwrap_or_default();
    let shape = |shape: &Shape| StoredShape {
        kind: shape.kind.key().into(),
        points: shape.points.iter().map(|it| [it.x, it.y]).collect(),
        width: shape.width,
        name: shape.name.clone(),
    };
    body.write_all(&serde_json::to_vec(&Stored {
        shapes: edits.shapes.iter().map(shape).collect(),
        erased: edits.erased().iter().map(|it| [it.x, it.y]).collect(),
    })?)
}

fn read(map: &mut Mapper, body: &mut dyn Read) -> Result<(), StateError> {
    let room = map.settings.max_memory.saturating_mul(1_000_000) / EXPANSION;
    let Stored { shapes, erased } =
        serde_json::from_reader(body.take(room)).map_err(io::Error::from)?;
    let shape = |it: StoredShape| {
        let numbers = it.points.as_flattened().iter().chain(&it.width);
        let is_sound = it.points.len() >= 2 && numbers.into_iter().all(|it| it.abs() < 1e10);
        Some(Shape {
            kind: (Kind::ALL.into_iter()).find(|kind| is_sound && kind.key() == it.kind)?,
            points: it.points.iter().map(|&[x, y]| Point::new(x, y)).collect(),
            width: it.width,
            name: it.name,
        })
    };
    let shapes: Option<_> = shapes.into_iter().map(shape).collect();
    let is_inside = |it: &i32| it.unsigned_abs() <= Cell::LIMIT as u32 + 1;
    require(
        shapes.is_some() && erased.as_flattened().iter().all(is_inside),
        "an edit",
    )?;
    let (shapes, erased) = (shapes.unwrap_or_default(), erased.into_iter());
    map.edits = Some(Applied::new(
        Edits { shapes },
        erased.map(|[x, y]| Cell::new(x, y)),
    ));
    Ok(())
}

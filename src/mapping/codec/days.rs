//! The part of a state that holds the layers over days.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::sync::Arc;

use super::parts::Part;
use super::{StateError, read_array, require};
use crate::grid::{Cell, TILE_AREA, TILE_BITS, TileIndex};
use crate::mapping::days::{Record, Tile};
use crate::mapping::{History, Mapper};

pub(super) const PART: Part = Part {
    name: "days",
    is_in: |map| map.drives() > 1,
    write,
    read,
};

fn write(map: &Mapper, body: &mut dyn Write) -> io::Result<()> {
    let History { drives, tiles } = map.history();
    body.write_all(&drives.to_le_bytes())?;
    body.write_all(&(tiles.len() as u64).to_le_bytes())?;
    for (&(backend, TileIndex { x, y }), tile) in tiles.iter() {
        body.write_all([backend as i32, x, y].map(i32::to_le_bytes).as_flattened())?;
        body.write_all(&tile.map(|record| record.occupied))?;
        body.write_all(&tile.map(|record| record.free))?;
    }
    Ok(())
}

fn read(map: &mut Mapper, mut body: &mut dyn Read) -> Result<(), StateError> {
    let drives = u32::from_le_bytes(read_array(&mut body)?);
    require(drives > 1, "its number of drives")?;
    let mut tiles = BTreeMap::new();
    for _ in 0..u64::from_le_bytes(read_array(&mut body)?) {
        (map.check_memory(tiles.len() * size_of::<Tile>())).map_err(StateError::TooLarge)?;
        let mut number = || read_array(&mut body).map(i32::from_le_bytes);
        let (backend, x, y) = (number()? as usize, number()?, number()?);
        let key = (backend, TileIndex { x, y });
        let is_inside = x.unsigned_abs().max(y.unsigned_abs()) < (Cell::LIMIT >> TILE_BITS) as u32;
        let is_next = tiles.last_key_value().is_none_or(|(last, _)| *last < key);
        require(
            backend < map.backends.len() && is_inside && is_next,
            "a tile of its drives out of place",
        )?;
        let [occupied, free]: [[u8; TILE_AREA]; 2] =
            [read_array(&mut body)?, read_array(&mut body)?];
        let tile: Tile = std::array::from_fn(|offset| Record {
            occupied: occupied[offset],
            free: free[offset],
        });
        require(tile.iter().all(|it| it.is_valid()), "an impossible mass")?;
        tiles.insert(key, Arc::new(tile));
    }
    let tiles = Arc::new(tiles);
    map.set_history(Some(History { drives, tiles }));
    Ok(())
}

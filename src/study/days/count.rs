//! The plain rival of the layers: on how many days each cell was occupied, and on how many free.

use crate::grid::CellRect;
use crate::map_files::Raster;
use crate::mapping::UNKNOWN;

pub(super) struct Count {
    rect: CellRect,
    /// The days on which each cell was occupied, and those on which it was free.
    days: Vec<[u16; 2]>,
}

impl Count {
    pub fn new(rect: CellRect) -> Self {
        let days = vec![[0; 2]; rect.area() as usize];
        Self { rect, days }
    }

    /// Takes one day's trinary map.
    pub fn add(&mut self, map: &[i8]) {
        for ([occupied, free], &class) in self.days.iter_mut().zip(map) {
            *occupied += u16::from(class == 100);
            *free += u16::from(class == 0);
        }
    }

    /// The cells that were occupied on every day that saw them, and on any.
    pub fn layers(&self) -> [Raster; 2] {
        let tests: [fn([u16; 2]) -> bool; 2] =
            [|[_, free]| free == 0, |[occupied, _]| occupied > 0];
        tests.map(|holds| {
            let value = |&days: &[u16; 2]| {
                if days == [0; 2] {
                    UNKNOWN
                } else {
                    100 * i8::from(holds(days))
                }
            };
            Raster {
                rect: self.rect,
                values: self.days.iter().map(value).collect(),
            }
        })
    }
}

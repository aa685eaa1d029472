//! The optional parts of a state, which follow its evidence.
//!
//! The header lists their names in order. Each is a Zstandard frame with its checksum, wrapped in a
//! skippable frame, so a release that does not know a part still opens the map. To add one, give it
//! an entry in [`PARTS`].

use std::io::{self, BufRead, BufReader, Read, Write};

use super::{StateError, days, edits, read_array, require};
use crate::mapping::Mapper;

/// The start of the skippable frame around each part.
const PART_FRAME: [u8; 4] = 0x184D_2A51_u32.to_le_bytes();

pub(super) struct Part {
    pub name: &'static str,
    pub is_in: fn(&Mapper) -> bool,
    pub write: fn(&Mapper, &mut dyn Write) -> io::Result<()>,
    /// The mapper has its evidence, and the parts that come before this one.
    pub read: fn(&mut Mapper, &mut dyn Read) -> Result<(), StateError>,
}

pub(super) const PARTS: [Part; 2] = [days::PART, edits::PART];

impl Mapper {
    pub(super) fn parts(&self) -> impl Iterator<Item = &'static Part> {
        PARTS.iter().filter(|part| (part.is_in)(self))
    }

    pub(super) fn write_parts(&self, output: &mut impl Write) -> io::Result<()> {
        for part in self.parts() {
            let mut encoder = zstd::Encoder::new(Vec::new(), 3)?;
            encoder.include_checksum(true)?;
            (part.write)(self, &mut encoder)?;
            let frame = encoder.finish()?;
            let too_long = |_| io::Error::other(format!("the part {} exceeds 4 GB", part.name));
            let length = u32::try_from(frame.len()).map_err(too_long)?;
            output.write_all([PART_FRAME, length.to_le_bytes()].as_flattened())?;
            output.write_all(&frame)?;
        }
        Ok(())
    }

    /// Reads the parts with these names, and passes over those of a later release.
    pub(super) fn read_parts(
        &mut self,
        names: &[String],
        input: &mut impl BufRead,
    ) -> Result<(), StateError> {
        for name in names {
            let mut frame = next_part(input)?;
            if let Some(part) = PARTS.iter().find(|part| part.name == name) {
                let mut body = BufReader::new(zstd::Decoder::with_buffer(&mut frame)?);
                (part.read)(self, &mut body)?;
                // Reaching the end is what verifies the checksum.
                require(body.read(&mut [0])? == 0, "data after the end of a part")?;
            }
            skip(frame)?;
        }
        Ok(())
    }
}

pub(super) fn next_part<R: Read>(input: &mut R) -> io::Result<io::Take<&mut R>> {
    if read_array(input)? != PART_FRAME {
        return Err(io::Error::other("a part is missing"));
    }
    let length = u32::from_le_bytes(read_array(input)?);
    Ok(input.take(length.into()))
}

/// Passes over what is left of a part.
pub(super) fn skip(mut frame: io::Take<impl Read>) -> io::Result<()> {
    io::copy(&mut frame, &mut io::sink())?;
    match frame.limit() {
        0 => Ok(()),
        _ => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

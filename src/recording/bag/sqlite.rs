//! rosbag2's SQLite storage, opened so that nothing in its folder changes.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, ffi};
use tempfile::NamedTempFile;

use super::decode::Encoding;
use super::salvage::{Row, Salvage};
use super::wal::Wal;
use super::{Catalog, Step, Storage, TopicId};
use crate::recording::limits::{LARGEST_CLOUD, check_message_size, damaged};
use crate::recording::source::{Source, is_fatal};

/// Rows are fetched until they hold this many bytes, or are this many.
const BATCH: (usize, usize) = (1 << 20, 4096);

pub(super) struct Sqlite {
    connection: Connection,
    path: PathBuf,
    topics: HashMap<i64, TopicId>,
    query: String,
    rows: VecDeque<Row>,
    last_id: i64,
    /// Takes over where SQLite finds the file damaged.
    salvage: Option<Salvage>,
    /// Damage to report before any row.
    damage: Option<io::Error>,
    _decompressed: Option<NamedTempFile>,
}

impl Sqlite {
    pub fn new(path: &Path, mut source: Source, catalog: &mut Catalog) -> io::Result<Self> {
        let (mut decompressed, mut damage) = (None, None);
        if let Source::Stream(_) = source {
            let no_room = |error: io::Error| match error.raw_os_error() {
                Some(_) => io::Error::new(
                    io::ErrorKind::Unsupported,
                    format!(
                        "cannot be decompressed to a temporary file: {error}; set TMPDIR to a folder with room"
                    ),
                ),
                None => error,
            };
            let file = decompressed.insert(NamedTempFile::new().map_err(no_room)?);
            match io::copy(&mut source, file.as_file_mut()) {
                Err(error) if is_fatal(&error) => return Err(no_room(error)),
                copied => damage = copied.err(),
            }
        }
        let path = decompressed
            .as_ref()
            .map_or(path, NamedTempFile::path)
            .canonicalize()?;
        let wal = Wal::beside(&path)?;
        if wal.as_ref().is_some_and(|wal| wal.is_damaged) {
            // SQLite would pass over all that follows the damage, without a word.
            damage = Some(damaged("a wrong checksum in its -wal file"));
        }
        let connection = connect(&path, wal.is_some()).map_err(damaged)?;
        let mut topics = HashMap::new();
        let mut wanted = Vec::new();
        for (id, [name, kind, format]) in read_topics(&connection).map_err(damaged)? {
            let topic = catalog.declare(&name, &kind, Encoding::named(&format))?;
            topics.insert(id, topic);
            wanted.extend(catalog.is_wanted(topic).then(|| id.to_string()));
        }
        let query = format!(
            "SELECT id, topic_id, length(data), CASE WHEN topic_id IN ({}) AND length(data) <= \
             {LARGEST_CLOUD} THEN data END FROM messages WHERE id > ? ORDER BY id",
            wanted.join(",")
        );
        Ok(Self {
            connection,
            path,
            topics,
            query,
            rows: VecDeque::new(),
            last_id: i64::MIN,
            salvage: None,
            damage,
            _decompressed: decompressed,
        })
    }

    fn fetch(&mut self) -> rusqlite::Result<()> {
        let mut statement = self.connection.prepare_cached(&self.query)?;
        let mut found = statement.query([self.last_id])?;
        let mut bytes = 0;
        while bytes < BATCH.0
            && self.rows.len() < BATCH.1
            && let Some(row) = found.next()?
        {
            let id = row.get(0)?;
            if id <= self.rows.back().map_or(self.last_id, |row| row.id) {
                let corrupt = ffi::Error::new(ffi::SQLITE_CORRUPT);
                return Err(rusqlite::Error::SqliteFailure(
                    corrupt,
                    Some("rows out of order".into()),
                ));
            }
            let data = row.get_ref(3)?.as_bytes().unwrap_or_default().to_vec();
            bytes += data.len();
            self.rows.push_back(Row {
                id,
                topic: row.get(1)?,
                length: row.get::<_, i64>(2).map_or(0, i64::unsigned_abs),
                data,
            });
        }
        Ok(())
    }

    fn next_row(&mut self) -> io::Result<Option<Row>> {
        if let Some(salvage) = &mut self.salvage {
            return salvage.next_after(self.last_id);
        }
        // After some good rows, the next fetch meets the same error.
        if self.rows.is_empty()
            && let Err(error) = self.fetch()
            && self.rows.is_empty()
        {
            return Err(damaged(error));
        }
        Ok(self.rows.pop_front())
    }
}

impl Storage for Sqlite {
    fn step(&mut self, catalog: &mut Catalog, data: &mut Vec<u8>) -> io::Result<Step> {
        self.damage.take().map_or(Ok(()), Err)?;
        let Some(row) = self.next_row()? else {
            return Ok(Step::End);
        };
        self.last_id = row.id;
        let Some(&topic) = self.topics.get(&row.topic) else {
            return Ok(Step::Other);
        };
        catalog.topics[topic].count += 1;
        if !catalog.is_wanted(topic) {
            return Ok(Step::Other);
        }
        check_message_size(row.length, catalog.topics[topic].largest_message())?;
        *data = row.data;
        Ok(Step::Message(topic))
    }

    fn recover(&mut self) -> bool {
        self.salvage.is_none() && {
            self.salvage = Salvage::open(&self.path).ok();
            self.salvage.is_some()
        }
    }
}

/// Even a read-only connection makes `-shm` and `-wal` files, and merges the log when it closes.
/// An immutable one does not, but it ignores the log. With a log, the connection therefore takes no
/// locks and calls itself exclusive, which keeps the log's index in memory.
fn connect(path: &Path, has_log: bool) -> rusqlite::Result<Connection> {
    let bytes = path.as_os_str().as_encoded_bytes().iter();
    let escaped: String = bytes.map(|byte| format!("%{byte:02x}")).collect();
    let options = if has_log {
        "vfs=unix-none"
    } else {
        "immutable=1"
    };
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let connection = Connection::open_with_flags(format!("file:{escaped}?{options}"), flags)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    // This also makes SQLite accept a file that is shorter than its header says.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_WRITABLE_SCHEMA, true)?;
    connection.pragma_update(None, "locking_mode", "exclusive")?;
    Ok(connection)
}

/// Each topic's id, and its name, type and serialisation format.
fn read_topics(connection: &Connection) -> rusqlite::Result<Vec<(i64, [String; 3])>> {
    let query = "SELECT id, substr(name, 1, 1000), substr(type, 1, 1000), \
                 substr(serialization_format, 1, 10) FROM topics LIMIT 100000";
    let mut statement = connection.prepare(query)?;
    let topic = |row: &rusqlite::Row| Ok((row.get(0)?, [row.get(1)?, row.get(2)?, row.get(3)?]));
    statement.query_map([], topic)?.collect()
}

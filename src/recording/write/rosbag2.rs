//! Writes a rosbag2: a folder with one MCAP file and `metadata.yaml`.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use mcap::records::{MessageHeader, Metadata};
use mcap::write::NoSeek;

use super::encode;
use crate::files::{FileError, Staged, remove_abandoned};
use crate::mapping::{PosedScan, Stamp};
use crate::recording::{Message, Replay};
use crate::settings::{Settings, Value};

const LIBRARY: &str = "occfuse";

/// Each topic's name and type, and whether it is latched. The last is left out without a message.
const TOPICS: [(&str, &str, bool); 4] = [
    ("/scan", "sensor_msgs/msg/LaserScan", false),
    ("/tf", "tf2_msgs/msg/TFMessage", false),
    ("/tf_static", "tf2_msgs/msg/TFMessage", true),
    ("/points", "sensor_msgs/msg/PointCloud2", false),
];
const CLOUDS: usize = 3;

/// Each topic and its number of messages.
pub(crate) type Counts = Vec<(&'static str, u64)>;

/// Writes posed scans as the rosbag2 `folder`. `settings` gives the map frame.
pub(crate) fn write_bag<'a>(
    folder: &Path,
    settings: &Settings,
    scans: impl IntoIterator<Item = &'a PosedScan>,
) -> Result<(), FileError> {
    let mut replay = Replay::new(settings);
    let messages = scans.into_iter().flat_map(|scan| replay.messages(scan));
    write_messages(folder, messages.map(|message| Ok(on_time(message)))).map(drop)
}

/// A message that is received at its own stamp.
pub(super) fn on_time(message: Message) -> (Stamp, Message) {
    (message.stamp(), message)
}

/// Writes the messages at their receive times, made to increase strictly, and returns the count
/// for each topic.
/// A path that ends in `.mcap` gets that file alone. Nothing is replaced after an error.
pub(crate) fn write_messages(
    path: &Path,
    messages: impl Iterator<Item = Result<(Stamp, Message), FileError>>,
) -> Result<Counts, FileError> {
    let is_bare = path
        .extension()
        .is_some_and(|extension| extension == "mcap")
        && !path.is_dir();
    let file = if is_bare {
        path.to_owned()
    } else {
        data_file(path)
    };
    let is_foreign = if file.is_file() {
        !is_ours(&file)
    } else {
        path.join("metadata.yaml").exists()
    };
    if is_foreign {
        return Err(FileError::new(
            path,
            "already holds another bag; choose a new name",
        ));
    }
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    if !is_bare && path.file_name().is_some_and(|name| name.to_str().is_none()) {
        let problem =
            "its name is not UTF-8, so metadata.yaml could not name the data; choose another name";
        return Err(FileError::new(path, problem));
    }

    // The first message is where a recording without any use fails, before a folder is made.
    let mut messages = messages.peekable();
    if let Some(Err(error)) = messages.next_if(Result::is_err) {
        return Err(error);
    }
    let mut failure = None;
    let messages = messages.map_while(|message| message.map_err(|e| failure = Some(e)).ok());
    remove_abandoned(&file);
    let mut data = Staged::new(&file)?;
    let contents = data.write(|file| write_mcap(file, messages, &name))?;
    failure.map_or(Ok(()), Err)?;

    let mut files = vec![data];
    if !is_bare {
        let mut metadata = Staged::new(&path.join("metadata.yaml"))?;
        let fields = contents.metadata(&name).replace('\n', "\n  ");
        metadata.write(|file| writeln!(file, "rosbag2_bagfile_information:\n  {fields}"))?;
        files.push(metadata);
    }
    Staged::commit(files)?;
    Ok(contents
        .topics()
        .map(|((name, ..), count)| (name, count))
        .collect())
}

/// Whether an MCAP file's header names this library. No other recording is ever replaced.
fn is_ours(file: &Path) -> bool {
    let mut start = [0; 48];
    let read = std::fs::File::open(file).and_then(|mut file| file.read_exact(&mut start));
    read.is_ok()
        && start
            .windows(LIBRARY.len())
            .any(|bytes| bytes == LIBRARY.as_bytes())
}

fn data_file(folder: &Path) -> PathBuf {
    let name = folder.file_name().unwrap_or("bag".as_ref());
    folder.join(format!("{}_0.mcap", name.to_string_lossy()))
}

fn write_mcap(
    file: impl Write,
    messages: impl Iterator<Item = (Stamp, Message)>,
    name: &str,
) -> io::Result<Contents> {
    let mut output = Fused {
        file,
        failure: None,
    };
    let written = write_records(&mut output, messages, name).map_err(io::Error::other);
    output.failure.map_or(written, Err)
}

fn write_records(
    output: &mut Fused<impl Write>,
    messages: impl Iterator<Item = (Stamp, Message)>,
    name: &str,
) -> mcap::McapResult<Contents> {
    let mut writer = mcap::WriteOptions::new()
        .profile("ros2")
        .library(LIBRARY)
        .compression_threads(0)
        .disable_seeking(true)
        .create(NoSeek::new(output))?;
    let definitions = [
        encode::scan_definition(),
        encode::tf_definition(),
        encode::tf_definition(),
        encode::cloud_definition(),
    ];
    let add_channel = |writer: &mut mcap::Writer<_>, index: usize| {
        let (topic, kind, is_latched) = TOPICS[index];
        let schema = writer.add_schema(kind, "ros2msg", definitions[index].as_bytes())?;
        let metadata = BTreeMap::from([("offered_qos_profiles".into(), qos(is_latched))]);
        writer.add_channel(schema, topic, "cdr", &metadata)
    };
    let channels = (0..CLOUDS).map(|index| add_channel(&mut writer, index));
    let mut channels = channels.collect::<Result<Vec<_>, _>>()?;
    let mut contents = Contents::default();
    for (received, message) in messages {
        let topic = match &message {
            Message::Scan(scan) if scan.cloud.is_some() => CLOUDS,
            Message::Scan(_) => 0,
            Message::Tf(_) => 1,
            Message::TfStatic(_) => 2,
        };
        if topic == channels.len() {
            channels.push(add_channel(&mut writer, topic)?);
        }
        let time = contents.add(topic, received) as u64;
        let header = MessageHeader {
            channel_id: channels[topic],
            sequence: contents.counts[topic] as u32,
            log_time: time,
            publish_time: time,
        };
        writer.write_to_known_channel(&header, &encode::encode(&message))?;
    }
    writer.write_metadata(&Metadata {
        name: "rosbag2".into(),
        metadata: BTreeMap::from([("serialized_metadata".into(), contents.metadata(name))]),
    })?;
    writer.finish()?;
    Ok(contents)
}

/// Keeps the first write error to itself and discards what follows, because the MCAP writer
/// panics if it is dropped after one.
struct Fused<W> {
    file: W,
    failure: Option<io::Error>,
}

impl<W> Fused<W> {
    fn attempt(&mut self, action: impl FnOnce(&mut W) -> io::Result<()>) {
        if self.failure.is_none() {
            self.failure = action(&mut self.file).err();
        }
    }
}

impl<W: Write> Write for Fused<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|file| file.write_all(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(Write::flush);
        Ok(())
    }
}

/// The QoS on offer, with the numeric policies that every rosbag2 since Foxy reads.
fn qos(is_latched: bool) -> String {
    let (depth, durability) = if is_latched { (1, 1) } else { (100, 2) };
    let never = "{sec: 9223372036, nsec: 854775807}";
    format!(
        "- history: 1\n  depth: {depth}\n  reliability: 1\n  durability: {durability}\n  \
         deadline: {never}\n  lifespan: {never}\n  liveliness: 1\n  \
         liveliness_lease_duration: {never}\n  avoid_ros_namespace_conventions: false"
    )
}

#[derive(Default)]
struct Contents {
    counts: [u64; 4],
    span: Option<(Stamp, Stamp)>,
}

impl Contents {
    fn topics(&self) -> impl Iterator<Item = ((&'static str, &'static str, bool), u64)> + use<> {
        let count = CLOUDS + usize::from(self.counts[CLOUDS] > 0);
        TOPICS.into_iter().zip(self.counts).take(count)
    }

    /// Counts a message and returns its receive time.
    fn add(&mut self, topic: usize, stamp: Stamp) -> Stamp {
        let time = stamp.max(self.span.map_or(0, |(_, last)| last.saturating_add(1)));
        self.span = Some((self.span.map_or(time, |(first, _)| first), time));
        self.counts[topic] += 1;
        time
    }

    /// Version 5 of rosbag2's metadata, which Humble writes and later releases read.
    fn metadata(&self, file: &str) -> String {
        let (first, last) = self.span.unwrap_or_default();
        let file = Value::from(file);
        let extent = format!(
            "duration:\n  nanoseconds: {}\nstarting_time:\n  nanoseconds_since_epoch: {first}\n\
             message_count: {}",
            last - first,
            self.counts.iter().sum::<u64>()
        );
        let topic = |((name, kind, is_latched), count)| {
            format!(
                "  - topic_metadata:\n      name: {name}\n      type: {kind}\n      \
                 serialization_format: cdr\n      offered_qos_profiles: {:?}\n    \
                 message_count: {count}\n",
                qos(is_latched)
            )
        };
        let topics: String = self.topics().map(topic).collect();
        format!(
            "version: 5\nstorage_identifier: mcap\n{extent}\ntopics_with_message_count:\n{topics}\
             compression_format: \"\"\ncompression_mode: \"\"\nrelative_file_paths:\n  - {file}\n\
             files:\n  - path: {file}\n    {}",
            extent.replace('\n', "\n    ")
        )
    }
}

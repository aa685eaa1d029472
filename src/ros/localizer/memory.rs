//! The robot's last sure pose, kept in a file across restarts.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::settings::LocalizerSettings;
use crate::files::write_atomically;
use crate::grid::{Point, Pose};
use crate::ros::node::{Log, path_of};

/// A pose that has changed is stored at most this often.
const INTERVAL: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Stored {
    map: u32,
    x: f64,
    y: f64,
    yaw: f64,
}

/// That of one node on one map.
pub(super) struct Memory {
    path: PathBuf,
    map: u32,
    stored: Option<(Pose, Instant)>,
    writing: Option<tokio::task::JoinHandle<()>>,
    log: Log,
}

impl Memory {
    /// `None` if nothing is to be remembered. `map` is the map's fingerprint.
    pub fn new(settings: &LocalizerSettings, node: &str, map: u32, log: &Log) -> Option<Self> {
        let home = std::env::var_os("ROS_HOME").map_or_else(|| path_of("~/.ros"), PathBuf::from);
        let path = match settings.pose_file.as_str() {
            "" => home.join("occfuse").join(format!(
                "{}-{map:08x}.json",
                node.trim_start_matches('/').replace('/', "-")
            )),
            given => path_of(given),
        };
        settings.remember_pose.then(|| Self {
            path,
            map,
            stored: None,
            writing: None,
            log: log.clone(),
        })
    }

    /// A file that is missing, damaged or of another map only means that there is no hint.
    pub fn recall(&self) -> Option<Pose> {
        let Stored { map, x, y, yaw } =
            serde_json::from_slice(&std::fs::read(&self.path).ok()?).ok()?;
        (map == self.map && x.hypot(y) < 1e9).then(|| Pose::planar(x, y, yaw))
    }

    /// Stores a pose now and then. The disk may be slow, so another thread does the writing.
    pub fn keep(&mut self, pose: Pose) {
        let is_news = |(old, since): &(Pose, Instant)| {
            since.elapsed() >= INTERVAL && old.distance(&pose) + old.angle_to(&pose) > 0.02
        };
        if self.stored.as_ref().is_none_or(is_news)
            && self.writing.as_ref().is_none_or(|it| it.is_finished())
        {
            self.stored = Some((pose, Instant::now()));
            self.writing = Some(tokio::task::spawn_blocking(self.writer(pose)));
        }
    }

    /// Stores the very last pose.
    pub async fn finish(mut self, pose: Option<Pose>) {
        if let Some(writing) = self.writing.take() {
            let _ = writing.await;
        }
        pose.into_iter().for_each(|pose| self.writer(pose)());
    }

    fn writer(&self, pose: Pose) -> impl FnOnce() + use<> {
        let (Point { x, y }, yaw, map) = (pose.position(), pose.yaw(), self.map);
        let (path, log) = (self.path.clone(), self.log.clone());
        move || {
            let text = serde_json::to_vec(&Stored { map, x, y, yaw }).unwrap_or_default();
            // A file that the user has named may hold something else.
            let is_foreign = std::fs::read(&path).is_ok_and(|old| {
                !old.is_empty() && serde_json::from_slice::<Stored>(&old).is_err()
            });
            let written = match is_foreign {
                true => Err(format!(
                    "{} holds something else, and is left alone",
                    path.display()
                )),
                false => write_atomically(&path, &text).map_err(|error| error.to_string()),
            };
            let advice = "Set pose_file to another file, or remember_pose to false";
            log.outcome(
                "pose_file",
                &written.map_err(|why| format!("the pose is not remembered: {why}. {advice}")),
            );
        }
    }
}

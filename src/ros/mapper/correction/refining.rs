//! `refine`: corrections from the node's own scan matching and loop closure.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};

use parking_lot::Mutex;
use r2r::QosProfile;
use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;

use super::graph_thread::{self, GraphJob};
use super::source::Correction;
use super::tracking_state::TrackingState;
use super::tracking_thread::{Job, Run, TrackingThread};
use crate::grid::Pose;
use crate::intake::{TfTree, Transform};
use crate::ros::robot::OdometryLink;
use crate::ros::robot::OdometryScan;

use crate::ros::node::{Inbox, Log, Node};
use crate::ros::robot::given_pose;
use crate::ros::server::{Config, Redrawer, Reservation, Restart, Server};
use crate::settings::Settings;

/// A replay waits while the back end has yet to take more keyframes than this.
const SHORT_BACKLOG: usize = 20;

pub(super) struct Refining {
    jobs: Sender<Job>,
    link: Arc<Mutex<OdometryLink>>,
    state: Arc<Mutex<TrackingState>>,
    initial_poses: Inbox<PoseWithCovarianceStamped>,
    map_frame: String,
    log: Log,
}

impl Refining {
    pub fn new(
        node: &mut Node,
        config: &Config,
        server: &mut Server,
        redrawer: Redrawer,

        last_pose: Option<Pose>,
    ) -> anyhow::Result<Self> {
        let ((jobs, inbox), (graph, graph_inbox)) = (mpsc::channel(), mpsc::channel());
        let refining = Self {
            jobs: jobs.clone(),
            link: Arc::new(Mutex::new(OdometryLink::new(node, config)?)),
            state: Arc::default(),
            initial_poses: node.subscribe("initialpose", QosProfile::default())?,
            map_frame: config.0.frame().into(),
            log: node.log.clone(),
        };
        let source = graph.clone();
        redrawer.set_graph(Box::new(move |is_untied| {
            let (reply, exported) = mpsc::channel();
            source.send(GraphJob::Export(is_untied, reply)).ok()?;
            exported.recv().ok()
        }));
        let tracking = TrackingThread {
            settings: config.0.clone(),
            fusion: server.fusion.clone(),
            redrawer,
            link: Arc::clone(&refining.link),
            state: Arc::clone(&refining.state),
            graph,
            log: node.log.clone(),
            last_known: last_pose,
            run: Run::default(),
        };
        server.spawn(move || tracking.run(&inbox));
        let reply = move |update| drop(jobs.send(Job::Graph(update)));
        let log = node.log.clone();
        server.spawn(move || graph_thread::run(graph_inbox, reply, &log));
        Ok(refining)
    }

    fn send(&self, job: Job) {
        // The server notices a thread that has failed, and ends the node.
        let _ = self.jobs.send(job);
    }

    fn wait_for(&self, job: impl FnOnce(Sender<()>) -> Job) {
        let (done, is_done) = mpsc::channel();
        self.send(job(done));
        let _ = is_done.recv();
    }
}

impl Correction for Refining {
    fn fuse(&mut self, scan: OdometryScan, reservation: Option<Reservation>, tree: &TfTree) {
        self.link.lock().set_frame(&scan.tf_frame.0, tree);
        self.send(Job::Track(scan, reservation));
    }

    fn receive(&mut self, tree: &TfTree) {
        self.link.lock().bridge(tree);
        while let Some(message) = self.initial_poses.take() {
            match given_pose(&message, &self.map_frame) {
                Ok(pose) => self.send(Job::InitialPose(pose)),
                Err(why) => self
                    .log
                    .trouble("initialpose", format_args!("initialpose is ignored: {why}")),
            }
        }
    }

    fn admits(&mut self, transform: &Transform, is_static: bool) -> bool {
        !self.link.lock().is_own(transform, is_static)
    }

    fn restart(&mut self, restart: Restart) {
        self.wait_for(|done| Job::Restart(restart, done));
    }

    fn reconfigure(&mut self, settings: &Settings) {
        self.send(Job::Reconfigure(settings.clone()));
    }

    fn is_behind(&self) -> bool {
        self.state.lock().keyframes_waiting > SHORT_BACKLOG
    }

    fn report(&mut self) -> Vec<KeyValue> {
        if let Some(obstacle) = self.link.lock().obstacle() {
            self.log.trouble("publish_tf", obstacle);
        }
        self.state.lock().report(&self.log)
    }

    fn finish(&mut self) {
        self.wait_for(Job::Finish);
    }
}

//! The topics and services by which users and Nav2 tell AMCL and the map server what to do.

use r2r::QosProfile;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
#[cfg(ros_has_nav2_msgs)]
use r2r::nav2_msgs::srv::{LoadMap, SetInitialPose};
use r2r::std_srvs::srv::Empty;

use super::LocalizerNode;
use crate::ros::messages::stamp_of;
use crate::ros::node::{Inbox, Node, Requests};
use crate::ros::robot::given_pose;

pub(super) struct Nav2Requests {
    initial_poses: Inbox<PoseWithCovarianceStamped>,
    search: Requests<Empty::Service>,
    look: Requests<Empty::Service>,
    #[cfg(ros_has_nav2_msgs)]
    set_pose: Requests<SetInitialPose::Service>,
    /// `None` if another node serves the map.
    #[cfg(ros_has_nav2_msgs)]
    load_map: Option<Requests<LoadMap::Service>>,
}

impl Nav2Requests {
    #[cfg_attr(
        not(ros_has_nav2_msgs),
        allow(unused_variables, reason = "only load_map depends on it")
    )]
    pub fn new(node: &mut Node, serves_map: bool) -> anyhow::Result<Self> {
        Ok(Self {
            initial_poses: node.subscribe("initialpose", QosProfile::default())?,
            search: node.service("reinitialize_global_localization")?,
            look: node.service("request_nomotion_update")?,
            #[cfg(ros_has_nav2_msgs)]
            set_pose: node.service("set_initial_pose")?,
            #[cfg(ros_has_nav2_msgs)]
            load_map: serves_map
                .then(|| node.service("map_server/load_map"))
                .transpose()?,
        })
    }
}

impl LocalizerNode {
    pub(super) fn serve_requests(&mut self) -> anyhow::Result<()> {
        #[cfg(ros_has_nav2_msgs)]
        while let Some(request) = self.requests.load_map.as_mut().and_then(Requests::take) {
            let result = self.load_map(&request.message().map_url)?;
            let map = if result == 0 {
                self.maps.grid()
            } else {
                Default::default()
            };
            request.reply(LoadMap::Response { map, result });
        }
        while let Some(request) = self.requests.search.take() {
            self.tracking.locator.forget(None);
            request.reply(Empty::Response {});
        }
        while let Some(request) = self.requests.look.take() {
            self.tracking.locator.look_again();
            request.reply(Empty::Response {});
        }
        while let Some(message) = self.requests.initial_poses.take() {
            self.take_initial_pose(&message);
        }
        #[cfg(ros_has_nav2_msgs)]
        while let Some(request) = self.requests.set_pose.take() {
            self.take_initial_pose(&request.message().pose);
            request.reply(SetInitialPose::Response {});
        }
        Ok(())
    }

    fn take_initial_pose(&mut self, message: &PoseWithCovarianceStamped) {
        let given = given_pose(message, self.parameters.current.0.0.frame());
        let obey = |given| {
            self.obey(given, stamp_of(&message.header.stamp))
                .map_err(|why| format!("it {why}"))
        };
        if let Err(why) = given.and_then(obey) {
            self.node
                .log
                .trouble("initialpose", format_args!("initialpose is ignored: {why}"));
        }
    }

    /// Switches to the map in a file, and gives the result code of Nav2's map server.
    #[cfg(ros_has_nav2_msgs)]
    fn load_map(&mut self, name: &str) -> anyhow::Result<u8> {
        let error = match super::Loaded::read(name, &self.parameters.current.0.0) {
            Ok(map) => {
                self.parameters.current.1.map = name.into();
                return self.set_map(map).map(|()| 0);
            }
            Err(error) => error,
        };
        self.node
            .log
            .trouble("load_map", format_args!("the map stays as it was: {error}"));
        // The file is missing, the image that it names is bad, or it is bad itself.
        let is_named = error.path.file_name() == std::path::Path::new(name).file_name();
        Ok(match (is_named, error.path.exists()) {
            (true, false) => 1,
            (false, _) => 2,
            (true, true) => 3,
        })
    }
}

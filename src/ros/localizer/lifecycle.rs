//! The lifecycle of `amcl` and `map_server`, as Nav2's manager, scripts and RViz panel see it.

use r2r::lifecycle_msgs::msg::{
    State as StateMessage, Transition as TransitionMessage, TransitionDescription, TransitionEvent,
};
use r2r::lifecycle_msgs::srv::{
    ChangeState, GetAvailableStates, GetAvailableTransitions, GetState,
};
#[cfg(ros_has_nav2_msgs)]
use r2r::nav2_msgs::srv::ManageLifecycleNodes;
use r2r::std_srvs::srv::Trigger;
use r2r::{Publisher, QosProfile};

#[cfg(ros_has_bond)]
use super::bond::Bonds;
use crate::ros::node::{Log, Node, Requests, wall_time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Unconfigured = 1,
    Inactive,
    Active,
    Finalized,
}

use State::{Active, Finalized, Inactive, Unconfigured};

/// Its id and label, and the states that it leads from and to.
type Transition = (u8, &'static str, State, State);

const TRANSITIONS: [Transition; 7] = [
    (1, "configure", Unconfigured, Inactive),
    (2, "cleanup", Inactive, Unconfigured),
    (3, "activate", Inactive, Active),
    (4, "deactivate", Active, Inactive),
    (5, "shutdown", Unconfigured, Finalized),
    (6, "shutdown", Inactive, Finalized),
    (7, "shutdown", Active, Finalized),
];

/// The two jobs of the node, each of which has a state of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Localizer,
    MapServer,
}

impl State {
    fn message(self) -> StateMessage {
        let label = format!("{self:?}").to_lowercase();
        StateMessage {
            id: self as u8,
            label,
        }
    }
}

fn describe(&(id, label, from, to): &Transition) -> TransitionDescription {
    TransitionDescription {
        transition: TransitionMessage {
            id,
            label: label.into(),
        },
        start_state: from.message(),
        goal_state: to.message(),
    }
}

/// The services of a lifecycle node under one name.
struct Face {
    #[cfg_attr(not(ros_has_bond), allow(dead_code, reason = "only a bond needs it"))]
    name: String,
    role: Role,
    events: Publisher<TransitionEvent>,
    get: Requests<GetState::Service>,
    change: Requests<ChangeState::Service>,
    states: Requests<GetAvailableStates::Service>,
    available: Requests<GetAvailableTransitions::Service>,
    graph: Requests<GetAvailableTransitions::Service>,
}

impl Face {
    fn new(node: &mut Node, name: &str, role: Role) -> anyhow::Result<Self> {
        Ok(Self {
            name: name.into(),
            role,
            events: node.publisher(&format!("{name}/transition_event"), QosProfile::default())?,
            get: node.service(&format!("{name}/get_state"))?,
            change: node.service(&format!("{name}/change_state"))?,
            states: node.service(&format!("{name}/get_available_states"))?,
            available: node.service(&format!("{name}/get_available_transitions"))?,
            graph: node.service(&format!("{name}/get_transition_graph"))?,
        })
    }

    /// Answers the requests that change nothing.
    fn tell(&mut self, state: State) {
        while let Some(request) = self.get.take() {
            request.reply(GetState::Response {
                current_state: state.message(),
            });
        }
        while let Some(request) = self.states.take() {
            let available_states = [Unconfigured, Inactive, Active, Finalized]
                .map(State::message)
                .into();
            request.reply(GetAvailableStates::Response { available_states });
        }
        for (requests, from) in [(&mut self.available, Some(state)), (&mut self.graph, None)] {
            while let Some(request) = requests.take() {
                let offered = TRANSITIONS
                    .iter()
                    .filter(|it| from.is_none_or(|from| it.2 == from));
                let available_transitions = offered.map(describe).collect();
                request.reply(GetAvailableTransitions::Response {
                    available_transitions,
                });
            }
        }
    }
}

/// What the RViz panel asks of `lifecycle_manager_localization`, for when there is none.
struct Manager {
    is_active: Requests<Trigger::Service>,
    #[cfg(ros_has_nav2_msgs)]
    manage: Requests<ManageLifecycleNodes::Service>,
}

pub(super) struct Lifecycle {
    /// For each role, its state, and whether it has got there by itself.
    states: [(State, bool); 2],
    faces: Vec<Face>,
    manager: Option<Manager>,
    #[cfg(ros_has_bond)]
    bonds: Bonds,
    log: Log,
}

impl Lifecycle {
    pub fn new(node: &mut Node, autostart: bool, serves_map: bool) -> anyhow::Result<Self> {
        let own = node.name.rsplit('/').next().unwrap_or_default().to_owned();
        let mut names = vec![("amcl", Role::Localizer)];
        names.extend(serves_map.then_some(("map_server", Role::MapServer)));
        names.extend(
            names
                .iter()
                .all(|it| it.0 != own)
                .then_some((&*own, Role::Localizer)),
        );
        let faces = names
            .into_iter()
            .map(|(name, role)| Face::new(node, name, role));
        let faces = faces.collect::<anyhow::Result<_>>()?;
        let manager = autostart.then(|| {
            anyhow::Ok(Manager {
                is_active: node.service("lifecycle_manager_localization/is_active")?,
                #[cfg(ros_has_nav2_msgs)]
                manage: node.service("lifecycle_manager_localization/manage_nodes")?,
            })
        });
        let manager = manager.transpose()?;
        if !autostart && !cfg!(ros_has_bond) {
            node.log.warn(
                "this node was built without the package bond, so it sends no heartbeat; set the \
                 lifecycle manager's bond_timeout to 0.0, or install Nav2 and build again",
            );
        }
        Ok(Self {
            states: [(if autostart { Active } else { Unconfigured }, autostart); 2],
            faces,
            manager,
            #[cfg(ros_has_bond)]
            bonds: Bonds::start(node)?,
            log: node.log.clone(),
        })
    }

    pub fn is_active(&self, role: Role) -> bool {
        self.states[role as usize].0 == Active
    }

    /// Answers the requests that have come.
    pub fn serve(&mut self) {
        for index in 0..self.faces.len() {
            let role = self.faces[index].role;
            while let Some(request) = self.faces[index].change.take() {
                let success = self.change(role, &request.message().transition);
                request.reply(ChangeState::Response { success });
            }
            self.faces[index].tell(self.states[role as usize].0);
        }
        let success = self.is_active(Role::Localizer);
        while let Some(request) = self.manager.as_mut().and_then(|it| it.is_active.take()) {
            request.reply(Trigger::Response {
                success,
                message: String::new(),
            });
        }
        #[cfg(ros_has_nav2_msgs)]
        while let Some(request) = self.manager.as_mut().and_then(|it| it.manage.take()) {
            // Start up, pause, resume, reset, shut down, configure and clean up.
            let goals = [
                Active,
                Inactive,
                Active,
                Unconfigured,
                Finalized,
                Inactive,
                Unconfigured,
            ];
            let goal = goals.get(usize::from(request.message().command));
            goal.into_iter()
                .for_each(|goal| self.states = [(*goal, false); 2]);
            request.reply(ManageLifecycleNodes::Response {
                success: goal.is_some(),
            });
        }
        #[cfg(ros_has_bond)]
        self.bonds.keep(
            self.faces
                .iter()
                .filter(|face| self.is_active(face.role))
                .map(|face| face.name.as_str()),
        );
    }

    /// A request names its transition by its label, or else by its id.
    fn change(&mut self, role: Role, wanted: &TransitionMessage) -> bool {
        let (state, is_autostarted) = self.states[role as usize];
        let named = TRANSITIONS
            .iter()
            .find(|it| it.0 == wanted.id)
            .map(|it| it.1);
        let label = Some(wanted.label.as_str())
            .filter(|it| !it.is_empty())
            .or(named);
        // A manager may take over a node that has started by itself, and then begins at the beginning.
        let is_possible = |it: &&Transition| {
            Some(it.1) == label && (it.2 == state || (is_autostarted && it.2 == Unconfigured))
        };
        let Some(transition) = TRANSITIONS.iter().find(is_possible) else {
            return false;
        };
        self.states[role as usize] = (transition.3, false);
        if self.faces.iter().all(|face| face.role != Role::MapServer) {
            self.states[Role::MapServer as usize] = (transition.3, false);
        }
        let description = describe(transition);
        let event = TransitionEvent {
            timestamp: wall_time() as u64,
            transition: description.transition,
            start_state: state.message(),
            goal_state: description.goal_state,
        };
        for face in self.faces.iter().filter(|face| face.role == role) {
            self.log
                .sent("a transition event", face.events.publish(&event));
        }
        true
    }
}

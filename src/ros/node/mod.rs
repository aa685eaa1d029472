//! What all nodes need of ROS: settings, topics, services, time and signals.

mod arguments;
mod diagnostics;
mod graph;
mod inbox;
mod parameters;
mod qos;
mod ranges;
mod rosout;
mod service;
mod signals;

use std::panic;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use r2r::{Publisher, QosProfile, WrappedTypesupport};

pub(super) use diagnostics::{Diagnostics, Log, wall_time};
pub(super) use inbox::Inbox;
pub(super) use parameters::Parameters;
pub(super) use qos::with_reliability;
pub(super) use service::{Request, Requests};

use super::messages::text;
pub(super) use crate::settings::node::path_of;
use crate::settings::parameter_file::Given;
use crate::settings::{SettingsError, Spec, Table, Value, Values, known_names};
use arguments::Arguments;
pub(super) use arguments::StandIn;
use graph::Graph;
use inbox::Streams;
use rosout::Rosout;
use service::ServiceType;
use signals::StopSignals;

/// For what a late subscriber must get too.
pub(super) const LATCHED: QosProfile = QosProfile::default().keep_last(1).transient_local();

/// Nothing but a message ends a spin early, so timers and signals may be this late.
pub(super) const LONGEST_SPIN: Duration = Duration::from_millis(20);

pub(super) struct Node {
    pub ros: r2r::Node,
    /// The full name, such as `/robot1/occfuse`.
    pub name: String,
    pub log: Log,
    pub stop: StopSignals,
    arguments: Arguments,
    given: Given,
    /// The QoS overrides that no topic has asked for yet.
    overrides: Values,
    streams: Streams,
    graph: Graph,
}

impl Node {
    /// Joins ROS, or prints the help for `specs` and gives `None` if that was asked for.
    pub fn start(name: &str, specs: &[Spec]) -> anyhow::Result<Option<Self>> {
        Self::stand_in(name, specs, StandIn::default())
    }

    /// The same for a node that takes the place of others, and reads their parameters too.
    pub fn stand_in(name: &str, specs: &[Spec], others: StandIn) -> anyhow::Result<Option<Self>> {
        let stop = StopSignals::listen()?;
        let words: Result<Vec<_>, _> = std::env::args_os().map(|word| word.into_string()).collect();
        let words = words.map_err(|word| anyhow!("the argument {word:?} is not UTF-8"))?;
        let arguments = Arguments::parse(words.into_iter().skip(1))?;
        if arguments.wants_help {
            print_help(specs);
            return Ok(None);
        }
        let ros = r2r::Node::create(context()?, name, "").context("cannot create the node")?;
        let name = ros.fully_qualified_name()?;
        // One file may serve all the nodes, so each passes over the mapper's settings it has no use for.
        let mut known = known_names();
        known.extend(specs.iter().map(|spec| spec.name));
        known.extend(others.parameters);
        let given = arguments.given(&name, &known, others.nodes)?;
        let log = Log::new(ros.logger());
        let mut overrides = given.values.clone();
        overrides.retain(|(name, _)| name.starts_with("qos_overrides."));
        let mut node = Self {
            ros,
            name,
            log,
            arguments,
            given,
            overrides,
            stop,
            streams: Streams::default(),
            graph: Graph::default(),
        };
        if !cfg!(rcl_publishes_rosout)
            && let Some(level) = node.arguments.rosout_level(node.ros.logger())
        {
            let publisher = node.publisher("/rosout", rosout::QOS)?;
            node.log.copy_to(Rosout { publisher, level });
        }
        for warning in &node.given.warnings {
            node.log.warn(warning);
        }
        Ok(Some(node))
    }

    /// `defaults` with the node's parameters applied, or everything that is wrong with them.
    pub fn settings<T: Table>(&self, mut defaults: T) -> Result<T, SettingsError> {
        let mut problems = self.given.problems.clone();
        problems.extend(defaults.apply(&self.given.values));
        SettingsError::check(problems).map(|()| defaults)
    }

    /// The parameters as they were given, in order.
    pub fn given_values(&self) -> &Values {
        &self.given.values
    }

    /// The full name of a topic, after remapping.
    pub fn resolve(&self, topic: &str) -> String {
        self.arguments.resolve(&self.name, topic)
    }

    pub fn subscribe<T: WrappedTypesupport + 'static>(
        &mut self,
        topic: &str,
        qos: QosProfile,
    ) -> anyhow::Result<Inbox<T>> {
        let qos = self.overridden(topic, "subscription", qos)?;
        let stream = self
            .ros
            .subscribe(topic, qos)
            .with_context(|| bad_topic(topic))?;
        Ok(self
            .streams
            .add(self.resolve(topic), stream, self.log.clone()))
    }

    pub fn publisher<T: WrappedTypesupport>(
        &mut self,
        topic: &str,
        qos: QosProfile,
    ) -> anyhow::Result<Publisher<T>> {
        let qos = self.overridden(topic, "publisher", qos)?;
        self.ros
            .create_publisher(topic, qos)
            .with_context(|| bad_topic(topic))
    }

    pub fn service<S: ServiceType>(&mut self, name: &str) -> anyhow::Result<Requests<S>> {
        let stream = self.ros.create_service(name, QosProfile::parameters());
        let stream = stream.with_context(|| format!("cannot offer {name}"))?;
        let (name, log) = (self.resolve(name), self.log.clone());
        Ok(Requests {
            inbox: self.streams.add(name.clone(), stream, log.clone()),
            name: name.into(),
            log,
        })
    }

    pub fn diagnostics(&mut self) -> anyhow::Result<Diagnostics> {
        let publisher = self.publisher("/diagnostics", QosProfile::default())?;
        Ok(Diagnostics::new(
            publisher,
            self.name.clone(),
            self.log.clone(),
        ))
    }

    /// Applies rclcpp's `qos_overrides.TOPIC.ROLE.POLICY` parameters.
    fn overridden(
        &mut self,
        topic: &str,
        role: &str,
        qos: QosProfile,
    ) -> Result<QosProfile, SettingsError> {
        let prefix = format!("qos_overrides.{}.{role}.", self.resolve(topic));
        qos::overridden(qos, &prefix, &mut self.overrides)
    }

    /// Whether the user has chosen the QoS of a subscription that is yet to be made.
    pub fn has_qos_for(&self, topic: &str) -> bool {
        let prefix = format!("qos_overrides.{}.subscription.", self.resolve(topic));
        self.overrides
            .iter()
            .any(|(name, _)| name.starts_with(&prefix))
    }

    /// The topics that somebody publishes with a type that passes a test, in order.
    pub fn published_topics(&mut self, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
        self.graph.published_topics(&mut self.ros, is_wanted)
    }

    /// Says that start-up is over.
    pub fn announce(&self, message: impl std::fmt::Display) {
        for (name, _) in &self.overrides {
            self.log.warn(format_args!(
                "{name} names no topic of this node; use its full name"
            ));
        }
        self.log.info(message);
    }

    /// Waits up to `timeout` for messages and requests, and puts at most one into each inbox. True
    /// if there was any.
    pub fn spin(&mut self, timeout: Duration) -> bool {
        self.graph.tidy(&mut self.ros);
        self.ros.spin_once(timeout);
        self.streams.empty()
    }
}

fn bad_topic(topic: &str) -> String {
    format!("cannot use the topic {topic:?}; a name has only letters, digits, _ and single slashes")
}

/// r2r panics with rcl's message when rcl refuses the arguments.
fn context() -> anyhow::Result<r2r::Context> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let context = panic::catch_unwind(r2r::Context::create);
    panic::set_hook(hook);
    let context = context.map_err(|payload| {
        let cause = payload.downcast_ref::<String>().map_or("", String::as_str);
        anyhow!(
            "ROS did not start: {}\nCheck the arguments. If ROS refuses a parameter file, put \
             `--params FILE` before --ros-args instead, which also reads tabs, empty lists and \
             other encodings, or names the line at fault",
            text(cause)
        )
    })?;
    context.context("ROS did not start; check that its log folder (ROS_LOG_DIR) can be written")
}

fn print_help(specs: &[Spec]) {
    use std::io::Write;
    let entry = |spec: &Spec| {
        let Spec {
            name,
            help,
            allowed,
            default,
            ..
        } = spec;
        format!("  {name} [{allowed}; default: {default}]\n      {help}\n")
    };
    let entries: String = specs.iter().map(entry).collect();
    let usage = "[--params FILE] [--ros-args -p NAME:=VALUE -r FROM:=TO ...]";
    // A reader that has gone away is no failure.
    let _ = write!(
        std::io::stdout(),
        "Arguments: {usage}\n\nParameters:\n{entries}"
    );
}

pub(super) fn subscribers<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>) -> usize {
    publisher
        .get_inter_process_subscription_count()
        .unwrap_or(0)
}

/// Makes this thread give way to the others. Only on Linux does each have a priority of its own.
pub(super) fn lower_priority() {
    if cfg!(target_os = "linux") {
        // A thread whose priority stays still does its work.
        let _ = rustix::process::nice(10);
    }
}

/// Waits until `deadline`, or for ever without one.
pub(super) async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}

/// Two tables as one, for a node that has the settings of both.
impl<A: Table, B: Table> Table for (A, B) {
    fn specs() -> Vec<Spec> {
        A::specs().into_iter().chain(B::specs()).collect()
    }

    fn get(&self, name: &str) -> Option<Value> {
        self.0.get(name).or_else(|| self.1.get(name))
    }

    fn put(&mut self, name: &str, value: &Value) -> bool {
        self.0.put(name, value) || self.1.put(name, value)
    }

    fn clashes(&self) -> Vec<String> {
        [self.0.clashes(), self.1.clashes()].concat()
    }
}

//! What all three nodes need of ROS: settings, topics, services, time and signals.

mod arguments;
mod health;
mod parameters;

use std::panic;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow};
use futures::{FutureExt, Stream, StreamExt};
use r2r::{Publisher, QosProfile, ServiceRequest, WrappedServiceTypeSupport, WrappedTypesupport};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub(super) use health::{Diagnostics, Log};
pub(super) use parameters::Parameters;

use super::messages::text;
use crate::export::parameters::Given;
use crate::mapping::settings::node::Reliability;
use crate::mapping::settings::{SettingType, Spec, Table, Value, Values, known_names};
use crate::mapping::{SettingsError, Stamp};
use arguments::Arguments;

/// For what a late subscriber must get too.
pub(super) const LATCHED: QosProfile = QosProfile::default().keep_last(1).transient_local();

/// The messages of a topic, or the requests of a service.
///
/// r2r puts one into it on each spin and silently drops those beyond ten, so it has to be emptied
/// after every spin. A burst then waits in the middleware's queue.
pub(super) struct Inbox<T>(Box<dyn Stream<Item = T> + Unpin>);

pub(super) type Requests<S> = Inbox<ServiceRequest<S>>;

impl<T> Inbox<T> {
    pub fn take(&mut self) -> Option<T> {
        self.0.next().now_or_never().flatten()
    }
}

pub(super) struct Node {
    pub ros: r2r::Node,
    /// The full name, such as `/robot1/occfuse`.
    pub name: String,
    pub log: Log,
    arguments: Arguments,
    given: Given,
    /// The QoS overrides that no topic has asked for yet.
    overrides: Values,
    stop: Arc<AtomicBool>,
}

impl Node {
    /// Joins ROS, or prints the help for `specs` and gives `None` if that was asked for.
    pub fn start(name: &str, specs: &[Spec]) -> anyhow::Result<Option<Self>> {
        let stop = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, Arc::clone(&stop))?;
        }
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
        let given = arguments.given(&name, &known)?;
        let log = Log::new(ros.logger());
        given.warnings.iter().for_each(|warning| log.warn(warning));
        let mut overrides = given.values.clone();
        overrides.retain(|(name, _)| name.starts_with("qos_overrides."));
        Ok(Some(Self {
            ros,
            name,
            log,
            arguments,
            given,
            overrides,
            stop,
        }))
    }

    /// `defaults` with the node's parameters applied, or everything that is wrong with them.
    pub fn settings<T: Table>(&self, mut defaults: T) -> Result<T, SettingsError> {
        let mut problems = self.given.problems.clone();
        problems.extend(defaults.apply(&self.given.values));
        SettingsError::check(problems).map(|()| defaults)
    }

    /// Whether a signal has asked the node to end.
    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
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
        Ok(Inbox(Box::new(stream)))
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

    pub fn service<S: WrappedServiceTypeSupport + 'static>(
        &mut self,
        name: &str,
    ) -> anyhow::Result<Requests<S>> {
        let stream = self.ros.create_service(name, QosProfile::parameters());
        Ok(Inbox(Box::new(
            stream.with_context(|| format!("cannot offer {name}"))?,
        )))
    }

    /// Applies rclcpp's `qos_overrides.TOPIC.ROLE.POLICY` parameters.
    fn overridden(
        &mut self,
        topic: &str,
        role: &str,
        mut qos: QosProfile,
    ) -> Result<QosProfile, SettingsError> {
        let prefix = format!("qos_overrides.{}.{role}.", self.resolve(topic));
        let mut problems = Vec::new();
        for (name, value) in self
            .overrides
            .extract_if(.., |(name, _)| name.starts_with(&prefix))
        {
            match with_policy(qos.clone(), &name[prefix.len()..], &value) {
                Some(changed) => qos = changed,
                None => problems.push(format!(
                    "{name} is {value}; allowed: reliability reliable or best_effort, durability \
                     volatile or transient_local, history keep_last or keep_all, depth from 1"
                )),
            }
        }
        SettingsError::check(problems).map(|()| qos)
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

    /// Waits up to `timeout` for messages and requests, and takes at most one of each kind.
    pub fn spin(&mut self, timeout: Duration) {
        self.ros.spin_once(timeout);
    }
}

fn with_policy(qos: QosProfile, policy: &str, value: &Value) -> Option<QosProfile> {
    Some(match (policy, String::from_value(value)?.as_str()) {
        ("reliability", _) => with_reliability(qos, Reliability::from_value(value)?),
        ("durability", "volatile") => qos.volatile(),
        ("durability", "transient_local") => qos.transient_local(),
        ("history", "keep_last") => qos,
        ("history", "keep_all") => qos.keep_all(),
        ("depth", depth) => QosProfile {
            depth: depth.parse().ok().filter(|depth| *depth > 0)?,
            ..qos
        },
        _ => return None,
    })
}

pub(super) fn with_reliability(qos: QosProfile, reliability: Reliability) -> QosProfile {
    match reliability {
        Reliability::BestEffort => qos.best_effort(),
        Reliability::Reliable => qos.reliable(),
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

pub(super) fn wall_time() -> Stamp {
    let since = SystemTime::UNIX_EPOCH.elapsed();
    since.map_or(0, |since| since.as_nanos() as Stamp)
}

/// A path from a parameter, where no shell has expanded `~`.
pub(super) fn path_of(text: &str) -> PathBuf {
    let in_home = text.strip_prefix("~/").zip(std::env::home_dir());
    in_home.map_or_else(|| text.into(), |(rest, home)| home.join(rest))
}

/// A thread that panics ends the node, which must still be able to save on its way out.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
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

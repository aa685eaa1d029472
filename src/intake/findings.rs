//! What the checks have to tell the user.

use super::Warning;
use crate::files::{flag, quoted};

/// More findings than this help nobody.
const MOST: usize = 64;

/// Where the user gives settings, which decides how advice spells them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Shell {
    #[default]
    Command,
    Node,
}

impl Shell {
    /// A setting as the user would type it.
    pub fn spell(self, name: &str, value: &str) -> String {
        match (self, value) {
            (Self::Command, "true") => format!("--{}", name.replace('_', "-")),
            (Self::Command, _) => flag(&name.replace('_', "-"), value),
            (Self::Node, _) => format!("{name}:={}", quoted(value)),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Finding {
    /// The kind of fault.
    pub kind: &'static str,
    /// The lidar or the link that has it.
    subject: String,
    /// The fault, its time and the cure.
    pub message: Warning,
}

impl Finding {
    pub fn is(&self, kind: &str, subject: &str) -> bool {
        self.kind == kind && self.subject == subject
    }
}

/// One finding for each kind of fault and each lidar or link.
#[derive(Clone, Debug, Default)]
pub(crate) struct Findings {
    pub shell: Shell,
    pub all: Vec<Finding>,
    /// The kinds of fault that are for someone else to report.
    pub ignored: &'static [&'static str],
}

impl Findings {
    /// Adds a finding, unless there is one of that kind on the subject.
    pub fn note<M: Into<Warning>>(
        &mut self,
        kind: &'static str,
        subject: &str,
        message: impl FnOnce() -> M,
    ) {
        let is_known = |known: &Finding| known.is(kind, subject);
        if self.all.len() < MOST && !self.ignored.contains(&kind) && !self.all.iter().any(is_known)
        {
            self.all.push(Finding {
                kind,
                subject: subject.into(),
                message: message().into(),
            });
        }
    }

    /// Adds a finding in place of any of that kind on the subject.
    pub fn update(&mut self, kind: &'static str, subject: &str, message: impl Into<Warning>) {
        self.all.retain(|known| !known.is(kind, subject));
        self.note(kind, subject, || message);
    }

    /// The messages of the findings that pass a test of their kind.
    pub fn messages(&self, test: impl Fn(&str) -> bool) -> impl Iterator<Item = String> {
        let chosen = self.all.iter().filter(move |finding| test(finding.kind));
        chosen.map(|finding| finding.message.to_string())
    }
}

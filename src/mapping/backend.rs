//! Choosing a fusion rule at run time.

use std::sync::Arc;

use super::evidence::{Cells, Evidence};
use super::{BackendKind, Settings};
use crate::fusion::{
    Bayesian, BayesianCount, Dempster, DempsterMasses, FusionBackend, Pcr6, Yager,
};

type Factory = dyn Fn(&Settings) -> Box<dyn Evidence> + Send + Sync;

/// A named fusion rule for a [`Mapper`](super::Mapper): a built-in one, from a [`BackendKind`],
/// or your own.
#[derive(Clone)]
pub struct Backend {
    name: Arc<str>,
    factory: Arc<Factory>,
}

impl Backend {
    /// A rule of your own. `rule` builds it from the settings of each map that uses it.
    pub fn custom<B: FusionBackend>(
        name: &str,
        rule: impl Fn(&Settings) -> B + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            factory: Arc::new(move |settings| Cells::boxed(rule(settings), settings)),
        }
    }

    /// The name in results, reports and state files.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn evidence(&self, settings: &Settings) -> Box<dyn Evidence> {
        (self.factory)(settings)
    }
}

impl From<BackendKind> for Backend {
    fn from(kind: BackendKind) -> Self {
        let factory = move |settings: &Settings| {
            let model = settings.mass_model();
            match kind {
                BackendKind::Bayesian => Cells::boxed(Bayesian::new(settings.l_max), settings),
                BackendKind::BayesianCount => {
                    Cells::boxed(BayesianCount::new(settings.l_max), settings)
                }
                BackendKind::Dempster if model.is_plain() => {
                    Cells::boxed(Dempster::new(model.matching, model.readout), settings)
                }
                BackendKind::Dempster => Cells::boxed(DempsterMasses::new(model), settings),
                BackendKind::Yager => Cells::boxed(Yager::new(model), settings),
                BackendKind::Pcr6 => Cells::boxed(Pcr6::new(model), settings),
            }
        };
        Self {
            name: kind.name().into(),
            factory: Arc::new(factory),
        }
    }
}

impl std::fmt::Debug for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Backend").field(&self.name).finish()
    }
}

//! Choosing a fusion rule at run time.

use std::sync::Arc;

use super::rule_cells::{Cells, Evidence};
use crate::fusion::{
    Bayesian, BayesianCount, Dempster, DempsterMasses, FusionBackend, Pcr6, Yager,
};
use crate::settings::{BackendKind, Settings};

type Factory = dyn Fn(&Settings) -> Box<dyn Evidence> + Send + Sync;

/// A named fusion rule for a [`Mapper`](crate::Mapper): a built-in one, from a [`BackendKind`],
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

    pub(crate) fn evidence(&self, settings: &Settings) -> Box<dyn Evidence> {
        (self.factory)(settings)
    }
}

impl From<BackendKind> for Backend {
    fn from(kind: BackendKind) -> Self {
        let factory = move |settings: &Settings| {
            let (model, clamp) = (settings.mass_model(), settings.clamp());
            match kind {
                BackendKind::Bayesian => Cells::boxed(Bayesian::clamped(clamp), settings),
                BackendKind::BayesianCount => Cells::boxed(BayesianCount::clamped(clamp), settings),
                BackendKind::Dempster if model.is_plain() => {
                    let rule = Dempster::new(model.matching, model.readout);
                    Cells::boxed(rule.clamped(settings.dempster_clamp()), settings)
                }
                BackendKind::Dempster => {
                    let rule = DempsterMasses::clamped(model, settings.dempster_clamp());
                    Cells::boxed(rule, settings)
                }
                BackendKind::Yager => Cells::boxed(Yager::new(model), settings),
                BackendKind::Pcr6 => {
                    Cells::boxed(Pcr6::new(model).for_passes(settings.l_free), settings)
                }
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

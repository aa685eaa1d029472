//! The contract between a fusion rule and the mapper.

use super::{Masses, Transform};

/// A rule that fuses observations of one cell.
///
/// The sensor model hands every rule the same log-odds for an observation: positive for a hit,
/// negative for a pass. A rule turns that into a cell of its own kind ([`observe`]) and combines
/// cells ([`merge`]). `Self::Cell::default()` is the cell that knows nothing.
///
/// A rule must be deterministic, keep its cells finite, and read out
/// `0 <= belief <= probability <= plausibility <= 1`. To be compared fairly, it should read
/// `1 / (1 + exp(-log_odds))` after a single observation.
///
/// [`observe`]: Self::observe
/// [`merge`]: Self::merge
pub trait FusionBackend: Send + Sync + 'static {
    /// What a cell remembers.
    type Cell: CellValue;

    /// The evidence of a single observation.
    fn observe(&self, log_odds: f64) -> Self::Cell;

    /// [`observe`](Self::observe) for a patch of passes, which a rule may do faster together.
    #[doc(hidden)]
    #[inline(always)]
    fn observe_passes(&self, log_odds: &[f64; 16]) -> [Self::Cell; 16] {
        std::array::from_fn(|i| self.observe(log_odds[i]))
    }

    /// Combines two independent bodies of evidence, such as the same cell of two robots' maps.
    fn merge(&self, cell: Self::Cell, other: Self::Cell) -> Self::Cell;

    /// What the cell says about occupancy.
    fn read(&self, cell: Self::Cell) -> Reading;

    /// Log-odds that are much quicker to get than a reading, if there are any. They have the sign of the
    /// reading's, and the belief in that side is at least `1 - exp(-|log_odds|)`.
    #[doc(hidden)]
    #[inline(always)]
    fn quick_log_odds(&self, _cell: Self::Cell) -> Option<f64> {
        None
    }

    /// Weakens old evidence for `half_life`: `keep` is 1 for no change and 0 to forget it all.
    /// Two discounts in a row must equal one by their product.
    fn discount(&self, cell: Self::Cell, keep: f64) -> Self::Cell;

    /// Adds one observation, made by [`observe`](Self::observe), to a cell.
    #[inline]
    fn update(&self, cell: Self::Cell, observation: Self::Cell) -> Self::Cell {
        self.merge(cell, observation)
    }

    /// The result of `times` consecutive updates with the same observation. `times` may be 0.
    fn repeat(&self, cell: Self::Cell, observation: Self::Cell, times: u32) -> Self::Cell {
        (0..times).fold(cell, |cell, _| self.update(cell, observation))
    }

    /// Whether [`repeat`](Self::repeat) is a closed form that is cheap for any `times`.
    ///
    /// If so, the mapper keeps the passes since a cell's last hit as a count, which is several
    /// times faster than updating the cell for each.
    fn repeats_in_closed_form(&self) -> bool {
        false
    }

    /// Whether a cell of finite numbers, read from a state file, is one that this rule can hold.
    fn is_valid(&self, _cell: Self::Cell) -> bool {
        true
    }
}

/// A cell as a fixed number of `f64` values, which is how state files store it.
///
/// `f64`, `[f64; N]` and [`Masses`] are ready to use.
pub trait CellValue: Copy + Default + Send + Sync + 'static {
    /// How many values a cell has.
    const LEN: usize;

    /// Writes the cell to `LEN` values.
    fn store(self, values: &mut [f64]);

    /// Reads a cell from `LEN` values.
    fn load(values: &[f64]) -> Self;
}

impl CellValue for f64 {
    const LEN: usize = 1;

    fn store(self, values: &mut [f64]) {
        values[0] = self;
    }

    fn load(values: &[f64]) -> Self {
        values[0]
    }
}

impl<const N: usize> CellValue for [f64; N]
where
    Self: Default,
{
    const LEN: usize = N;

    fn store(self, values: &mut [f64]) {
        values.copy_from_slice(&self);
    }

    fn load(values: &[f64]) -> Self {
        std::array::from_fn(|i| values[i])
    }
}

/// What an observed cell says about being occupied. All shares lie between 0 and 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The point estimate.
    pub probability: f64,
    /// The evidence that speaks for occupied: the lower bound of the probability.
    pub belief: f64,
    /// The evidence that does not speak against occupied: the upper bound of the probability.
    pub plausibility: f64,
    /// Plausibility minus belief.
    pub ignorance: f64,
    /// The evidence that speaks for free. It is 1 minus the plausibility, without that subtraction's
    /// rounding error.
    pub disbelief: f64,
    /// The number of observations, if the rule counts them. Forgetting makes it fractional.
    pub count: Option<f64>,
}

impl Reading {
    /// The reading of a rule without ignorance: belief and plausibility equal the probability.
    pub fn from_probability(probability: f64) -> Self {
        Self {
            probability,
            belief: probability,
            plausibility: probability,
            ignorance: 0.0,
            disbelief: 1.0 - probability,
            count: None,
        }
    }

    /// The reading of a mass function, with the probability taken by `readout`.
    pub fn from_masses(masses: Masses, readout: Transform) -> Self {
        // The bounds hold exactly, whatever the last bit of the masses' sum is.
        let belief = masses.occupied.min(1.0);
        let plausibility = (belief + masses.unknown).min(1.0);
        Self {
            probability: readout.probability(masses).min(plausibility).max(belief),
            belief,
            plausibility,
            ignorance: masses.unknown.min(1.0),
            disbelief: masses.free.min(1.0),
            count: None,
        }
    }

    /// The same reading with a number of observations.
    #[must_use]
    pub fn with_count(self, count: f64) -> Self {
        Self {
            count: Some(count),
            ..self
        }
    }
}

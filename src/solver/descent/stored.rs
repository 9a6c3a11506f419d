//! The stored form of a descent solver.

use super::Descent;
use super::convergence::Convergence;
use super::direction::Memory;
use super::stagnation::Stagnation;
use super::stepper::Stepper;
use crate::error::{non_negative, positive};
use crate::kernel::Real;
use crate::report::Stop;
use crate::search::StepSettings;
use crate::solver::bounds::Bounds;
use crate::stored::{Extended, Format};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::borrow::Cow;

/// The fields of [`Stored`] up to `directions`.
const VERSION_1_FIELDS: usize = 8;

/// The settings, and just what a resumed run needs to take the same steps.
#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "D: Serialize", deserialize = "D: Deserialize<'de> + Default"))]
struct Stored<'a, D: Clone, F: Real> {
    format: Format,
    solver: Cow<'a, str>,
    line_search: StepSettings,
    reuse_step: bool,
    convergence: Cow<'a, Convergence<F>>,
    previous_step: Option<f64>,
    stop: Option<Stop>,
    #[serde(default)]
    directions: Cow<'a, D>,
    #[serde(default = "Option::default")]
    bounds: Option<Bounds<F>>,
    /// Version 1 does not say whether its search was the default or was asked for.
    #[serde(default)]
    picks_search: Option<bool>,
    #[serde(default)]
    stagnation: Stagnation,
    #[serde(default)]
    short_steps: u32,
}

impl<D: Memory<F> + Clone + Serialize, F: Real> Serialize for Descent<D, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { directions, stepper, convergence, stagnation, .. } = self;
        let stored = Stored {
            format: Format,
            solver: D::NAME.into(),
            line_search: stepper.settings,
            reuse_step: stepper.reuses_step,
            convergence: Cow::Borrowed(convergence),
            previous_step: stepper.previous_step,
            stop: self.stop,
            directions: Cow::Borrowed(directions),
            bounds: self.bounds.clone(),
            picks_search: Some(stepper.picks_search),
            stagnation: *stagnation,
            short_steps: stepper.short_steps,
        };
        stored.serialize(serializer)
    }
}

impl<'de, D: Memory<F> + Clone + Deserialize<'de>, F: Real> Deserialize<'de> for Descent<D, F> {
    fn deserialize<E: Deserializer<'de>>(deserializer: E) -> Result<Self, E::Error> {
        let stored = Stored::<D, F>::deserialize(Extended::new(deserializer, VERSION_1_FIELDS))?;
        if stored.solver != D::NAME || !stored.directions.is_consistent() {
            let problem =
                format!("the stored {} solver is not a sound {} solver", stored.solver, D::NAME);
            return Err(de::Error::custom(problem));
        }
        non_negative("tolerance", stored.convergence.tolerance).map_err(de::Error::custom)?;
        positive("previous step", stored.previous_step.unwrap_or(1.0))
            .map_err(de::Error::custom)?;
        let stepper = Stepper {
            settings: stored.line_search,
            picks_search: stored
                .picks_search
                .unwrap_or(stored.line_search == Stepper::new().settings),
            reuses_step: stored.reuse_step,
            previous_step: stored.previous_step,
            short_steps: stored.short_steps,
        };
        let (directions, convergence) =
            (stored.directions.into_owned(), stored.convergence.into_owned());
        let (stagnation, bounds, stop) = (stored.stagnation, stored.bounds, stored.stop);
        Ok(Self { directions, stepper, convergence, stagnation, bounds, stop })
    }
}

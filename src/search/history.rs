//! A Δ-Secant search that can be stored half-way.

use super::{DeltaSecant, ProbeRule};
use crate::error::{Error, require};
use crate::precision::{narrow, widen};
use crate::stored::{Format, Number};
use argmin::core::ArgminFloat;
use serde::{Deserialize, Serialize};

/// A search together with every sample that it was told.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored", bound = "F: ArgminFloat")]
pub(crate) struct Resumable<F> {
    pub machine: DeltaSecant<F>,
    samples: Vec<(Number, Number)>,
}

impl<F: ArgminFloat> Resumable<F> {
    pub fn new(machine: DeltaSecant<F>) -> Self {
        Self { machine, samples: Vec::new() }
    }

    pub fn is_fresh(&self) -> bool {
        self.samples.is_empty()
    }

    /// The same settings, without the samples and the starting guess.
    pub fn restarted(&self) -> Result<Self, Error> {
        Stored { guess: None, samples: Vec::new(), ..self.clone().into() }.try_into()
    }

    /// The newest sample with a finite value.
    pub fn newest(&self) -> Option<(F, F)> {
        let finite = self.samples.iter().rfind(|(_, value)| value.0.is_finite());
        finite.map(|(x, value)| (narrow(x.0), narrow(value.0)))
    }

    pub fn record(&mut self, x: F, value: F) {
        self.samples.push((Number(widen(x)), Number(widen(value))));
        self.machine.search.record(widen(x), widen(value), f64::NAN);
    }
}

/// The settings and the samples. Telling them again rebuilds the working state, whatever that is in
/// the release that reads them.
#[derive(Serialize, Deserialize)]
struct Stored {
    format: Format,
    interval: (Number, Number),
    tolerance: f64,
    rule: ProbeRule,
    budget: usize,
    guess: Option<f64>,
    samples: Vec<(Number, Number)>,
}

impl<F> From<Resumable<F>> for Stored {
    fn from(Resumable { machine, samples }: Resumable<F>) -> Self {
        let search = machine.search;
        let [lower, upper] = search.window.domain;
        Self {
            format: Format,
            interval: (Number(lower), Number(upper)),
            tolerance: search.tolerance,
            rule: search.rule,
            budget: search.budget,
            guess: search.start,
            samples,
        }
    }
}

impl<F: ArgminFloat> TryFrom<Stored> for Resumable<F> {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self, Error> {
        let interval = narrow(stored.interval.0.0)..=narrow(stored.interval.1.0);
        let mut machine = DeltaSecant::<F>::new(interval.clone(), narrow(stored.tolerance))?
            .with_rule(stored.rule)
            .with_budget(stored.budget)?;
        if let Some(guess) = stored.guess {
            machine = machine.with_guess(narrow(guess))?;
        }
        let mut resumed = Self::new(machine);
        for (Number(x), Number(value)) in stored.samples {
            let inside = x.is_finite() && interval.contains(&narrow(x));
            require("a stored sample", "inside the interval", x, inside)?;
            resumed.record(narrow(x), narrow(value));
        }
        Ok(resumed)
    }
}

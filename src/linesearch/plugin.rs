//! The two argmin `LineSearch` plugins.

use super::run::{LineState, report, run};
use crate::error::{Error, positive};
use crate::precision::{Precision, widen};
use crate::search::{
    Armijo, Criterion, ProbeRule, Ray, SlopeSearch, Step, StepOptions, StepSearch, StepSettings,
};
use argmin::core::{ArgminFloat, CostFunction, Gradient, KV, LineSearch, Problem, Solver};
use argmin_math::{ArgminDot, ArgminMul, ArgminScaledAdd};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::marker::PhantomData;

/// The settings of either line search, as our own solvers take them.
///
/// It is made from a [`QuasiExactLineSearch`] or a [`GrowingBacktrackingLineSearch`] by `into`, and
/// has to be named only to choose between them at run time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LineSearchSettings<F = f64> {
    pub(crate) settings: StepSettings,
    float: PhantomData<F>,
}

/// Declares a plugin with all but its constructor and the settings of its own criterion.
macro_rules! plugin {
    ($(#[$doc:meta])* $plugin:ident, $name:literal, $criterion:pat) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $plugin<P, G, F> {
            settings: StepSettings,
            direction: Option<G>,
            last_step: Option<Step<F>>,
            param: PhantomData<fn() -> P>,
        }

        impl<P, G, F: ArgminFloat> $plugin<P, G, F> {
            fn from_settings(settings: StepSettings) -> Self {
                Self { settings, direction: None, last_step: None, param: PhantomData }
            }

            fn with_options(mut self, options: StepOptions) -> Result<Self, Error> {
                self.settings.options = options.checked()?;
                Ok(self)
            }

            /// Never probes beyond this multiple of the direction. By default there is no limit.
            ///
            /// # Errors
            /// If the limit is not positive.
            pub fn with_step_limit(self, limit: F) -> Result<Self, Error> {
                let options = StepOptions { step_limit: widen(limit), ..self.settings.options };
                self.with_options(options)
            }

            /// Returns the best step so far after this many cost queries. The default is 100, or
            /// 2,500 with the paper's rule.
            ///
            /// # Errors
            /// If it is 0.
            pub fn with_budget(self, queries: usize) -> Result<Self, Error> {
                let options = StepOptions { budget: Some(queries), ..self.settings.options };
                self.with_options(options)
            }

            /// Chooses between the tuned probes (the default) and the paper's.
            #[must_use]
            pub fn with_rule(mut self, rule: ProbeRule) -> Self {
                self.settings.options.rule = rule;
                self
            }

            /// The result of the last search, when the plugin was run by an `Executor` of your own.
            pub fn last_step(&self) -> Option<Step<F>> {
                self.last_step
            }
        }

        impl<F: ArgminFloat> $plugin<(), (), F> {
            /// Starts an ask-and-tell search with these settings, from the cost and the slope at
            /// step 0.
            ///
            /// # Errors
            /// If the cost is not finite, or the slope is NaN or goes uphill.
            pub fn start(&self, value: F, slope: F) -> Result<StepSearch<F>, Error> {
                let ray = Ray::new(Precision::of::<F>(), widen(value), widen(slope))?;
                StepSearch::new(&self.settings, ray)
            }
        }

        impl<P, G, F: ArgminFloat> Default for $plugin<P, G, F> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<F> From<$plugin<(), (), F>> for LineSearchSettings<F> {
            fn from(plugin: $plugin<(), (), F>) -> Self {
                Self { settings: plugin.settings, float: PhantomData }
            }
        }

        impl<P, G, F: ArgminFloat> LineSearch<G, F> for $plugin<P, G, F> {
            fn search_direction(&mut self, direction: G) {
                self.direction = Some(direction);
            }

            fn initial_step_length(&mut self, length: F) -> Result<(), argmin::core::Error> {
                let options = StepOptions { initial_step: widen(length), ..self.settings.options };
                self.settings.options = options.checked()?;
                Ok(())
            }
        }

        impl<O, P, G, F> Solver<O, LineState<P, G, F>> for $plugin<P, G, F>
        where
            O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
            P: Clone + ArgminDot<P, F> + ArgminDot<G, F> + ArgminScaledAdd<G, F, P>,
            G: ArgminDot<G, F> + ArgminMul<F, G>,
            F: ArgminFloat,
        {
            fn name(&self) -> &str {
                $name
            }

            fn next_iter(
                &mut self,
                problem: &mut Problem<O>,
                mut state: LineState<P, G, F>,
            ) -> Result<(LineState<P, G, F>, Option<KV>), argmin::core::Error> {
                let step = run(&self.settings, self.direction.as_ref(), problem, &mut state)?;
                self.last_step = Some(step);
                Ok((state, Some(report(&step))))
            }
        }

        /// Only the settings are stored: a solver sets the direction before every search.
        impl<P, G, F> Serialize for $plugin<P, G, F> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                self.settings.serialize(serializer)
            }
        }

        impl<'de, P, G, F: ArgminFloat> Deserialize<'de> for $plugin<P, G, F> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let settings = StepSettings::deserialize(deserializer)?;
                match settings.criterion {
                    $criterion => Ok(Self::from_settings(settings)),
                    _ => Err(de::Error::custom(concat!("not the settings of a ", $name))),
                }
            }
        }
    };
}

plugin! {
    /// A line search that proves its step to gain at least c/(c+1) of the most that any step could.
    ///
    /// It goes wherever argmin's `MoreThuenteLineSearch` does, and has the same type parameters: the
    /// parameter vector, the gradient and the float. It asks for costs, and for a gradient only
    /// where they leave in doubt that sᵀy > 0. NaN or +∞ counts as outside the domain. The proof needs
    /// a convex cost; on any other it returns the best step that it saw, which gains at least as much
    /// as one that passes Armijo's test.
    ///
    /// A whole search is one iteration, and observers get its `step`, `gap` and `outcome`. It fails
    /// if the cost does, or if the start is not finite. If a solver's direction goes uphill or is not
    /// finite, it searches along the negative gradient instead. That is an error only for the
    /// direction +∇f, or if the state came without a gradient, as it never does from a solver.
    ///
    /// ```
    /// use delta_secant::QuasiExactLineSearch;
    /// use delta_secant::argmin::core::{CostFunction, Error, Executor, Gradient};
    /// use delta_secant::argmin::solver::gradientdescent::SteepestDescent;
    ///
    /// struct Steep;
    /// impl CostFunction for Steep {
    ///     type Param = f64;
    ///     type Output = f64;
    ///     fn cost(&self, x: &f64) -> Result<f64, Error> {
    ///         Ok(x.cosh())
    ///     }
    /// }
    /// impl Gradient for Steep {
    ///     type Param = f64;
    ///     type Gradient = f64;
    ///     fn gradient(&self, x: &f64) -> Result<f64, Error> {
    ///         Ok(x.sinh())
    ///     }
    /// }
    ///
    /// let solver = SteepestDescent::new(QuasiExactLineSearch::new());
    /// let run = Executor::new(Steep, solver).configure(|s| s.param(500.0).max_iters(30)).run()?;
    /// assert!(run.state.best_cost - 1.0 < 1e-10);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// Reference: Orseau and Hutter, *Line Search for Convex Minimization*, Algorithm 3.
    QuasiExactLineSearch, "Quasi-exact line search", Criterion::QuasiExact { .. }
}

impl<P, G, F: ArgminFloat> QuasiExactLineSearch<P, G, F> {
    /// A search with c = 1, which gains at least half of what is possible.
    pub fn new() -> Self {
        Self::from_settings(StepSettings::quasi_exact(1.0))
    }

    /// Stops once the decrease is at least `c` times the gap. A larger `c` buys a more exact step
    /// with more queries.
    ///
    /// # Errors
    /// If `c` is not positive and finite.
    pub fn with_c(mut self, c: F) -> Result<Self, Error> {
        self.settings.criterion = Criterion::QuasiExact { c: positive("c", widen(c))? };
        Ok(self)
    }
}

impl<F: ArgminFloat> QuasiExactLineSearch<(), (), F> {
    /// Starts an ask-and-tell search that is told the slope at each step as well as the cost.
    ///
    /// # Errors
    /// If the cost is not finite, or the slope is NaN or goes uphill.
    pub fn start_with_slopes(&self, value: F, slope: F) -> Result<SlopeSearch<F>, Error> {
        let ray = Ray::new(Precision::of::<F>(), widen(value), widen(slope))?;
        SlopeSearch::new(&self.settings, ray)
    }
}

plugin! {
    /// Armijo backtracking that also grows its step while the first trial passes.
    ///
    /// It looks for the longest step, to within a factor τ, that gains at least ε of what the slope
    /// predicts. It proves no gap. It is the paper's point of comparison; prefer
    /// [`QuasiExactLineSearch`], whose requirements and errors it shares.
    ///
    /// ```
    /// use delta_secant::GrowingBacktrackingLineSearch;
    ///
    /// let along_line = |step: f64| (step - 100.0).powi(2);
    /// let settings = GrowingBacktrackingLineSearch::new().with_epsilon(0.5)?;
    /// let mut search = settings.start(along_line(0.0), -200.0)?;
    /// while let Some(step) = search.ask() {
    ///     search.tell(along_line(step));
    /// }
    /// assert!(search.result().length >= 50.0);
    /// # Ok::<(), delta_secant::Error>(())
    /// ```
    ///
    /// Reference: Orseau and Hutter, *Line Search for Convex Minimization*, Algorithm 4.
    GrowingBacktrackingLineSearch, "Growing backtracking line search", Criterion::Backtracking(_)
}

impl<P, G, F: ArgminFloat> GrowingBacktrackingLineSearch<P, G, F> {
    /// A search with ε = 0.3, τ = 1/2 and growth by 4.
    pub fn new() -> Self {
        let criterion = Criterion::Backtracking(Armijo::default());
        Self::from_settings(StepSettings { criterion, options: StepOptions::default() })
    }

    /// The share ε of the slope's predicted decrease that a step must gain.
    ///
    /// # Errors
    /// Unless 0 < ε < 1.
    pub fn with_epsilon(self, epsilon: F) -> Result<Self, Error> {
        self.with_armijo(|armijo| armijo.epsilon = widen(epsilon))
    }

    /// The factor τ by which a step that fails is shortened.
    ///
    /// # Errors
    /// Unless 0 < τ < 1.
    pub fn with_tau(self, tau: F) -> Result<Self, Error> {
        self.with_armijo(|armijo| armijo.tau = widen(tau))
    }

    /// The factor by which a step that passes at once is lengthened.
    ///
    /// # Errors
    /// Unless it is finite and above 1.
    pub fn with_growth(self, growth: F) -> Result<Self, Error> {
        self.with_armijo(|armijo| armijo.growth = widen(growth))
    }

    fn with_armijo(mut self, change: impl FnOnce(&mut Armijo)) -> Result<Self, Error> {
        if let Criterion::Backtracking(armijo) = &mut self.settings.criterion {
            change(armijo);
        }
        self.settings.checked().map(|_| self)
    }
}

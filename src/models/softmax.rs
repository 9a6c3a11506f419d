//! The loss of the paper's many-dimensional experiment.

use crate::error::{Error, at_least_one, same_length};
use crate::limits::{check_entries, check_memory};
use crate::objective::Objective;
use argmin::core::{CostFunction, Gradient};
use ndarray::{Array1, Array2, ArrayView2};
use ndarray_rand::RandomExt;
use rand::distributions::Uniform;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// The paper's L(x) = Πᵢ Σⱼ exp(aᵢⱼxⱼ) / exp(aᵢₙxₙ), where n is row i's label: a very steep convex
/// function to try line searches on. It starts dozens of orders of magnitude above its minimum.
///
/// ```
/// use delta_secant::models::SoftmaxLoss;
///
/// let loss = SoftmaxLoss::new(0).logarithm();
/// let found = delta_secant::minimize(&loss, loss.start())?;
/// assert!(found.report.value < 1e18_f64.ln());
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SoftmaxLoss {
    coefficients: Array2<f64>,
    labels: Vec<usize>,
    start: Array1<f64>,
    logarithm: bool,
}

impl SoftmaxLoss {
    /// The paper's size, N = 10 and d = 100, drawn from `seed`.
    pub fn new(seed: u64) -> Self {
        Self::draw(10, 100, seed)
    }

    /// The same loss with `terms` factors in `dimension` variables.
    ///
    /// # Errors
    /// If either is 0, or their product is past the [`limits`](crate::limits).
    pub fn with_size(terms: usize, dimension: usize, seed: u64) -> Result<Self, Error> {
        let (terms, dimension) =
            (at_least_one("terms", terms)?, at_least_one("dimension", dimension)?);
        check_entries::<f64>("the softmax loss's matrix", terms, dimension)?;
        check_memory::<f64>("the softmax loss", (terms + 1) * (dimension + 1))?;
        Ok(Self::draw(terms, dimension, seed))
    }

    fn draw(terms: usize, dimension: usize, seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        Self {
            coefficients: Array2::random_using(
                (terms, dimension),
                Uniform::new_inclusive(-1.0, 1.0),
                rng,
            ),
            labels: (0..terms).map(|_| rng.gen_range(0..dimension)).collect(),
            start: Array1::random_using(dimension, Uniform::new_inclusive(-20.0, 20.0), rng),
            logarithm: false,
        }
    }

    /// ln L, which has the same minimisers and never overflows.
    #[must_use]
    pub fn logarithm(self) -> Self {
        Self { logarithm: true, ..self }
    }

    /// The paper's start, uniform in [−20, 20].
    pub fn start(&self) -> Array1<f64> {
        self.start.clone()
    }

    /// The matrix a.
    pub fn coefficients(&self) -> ArrayView2<'_, f64> {
        self.coefficients.view()
    }

    /// Each row's label.
    pub fn labels(&self) -> &[usize] {
        &self.labels
    }

    /// ln L through log-sum-exp, adding its gradient to `gradient` if there is one.
    fn log_loss(
        &self,
        x: &Array1<f64>,
        mut gradient: Option<&mut Array1<f64>>,
    ) -> Result<f64, Error> {
        same_length("softmax loss", "the parameter vector", x.len(), self.start.len())?;
        let mut total = 0.0;
        for (row, &label) in self.coefficients.rows().into_iter().zip(&self.labels) {
            let scores = &row * x;
            let top = scores.fold(f64::NEG_INFINITY, |top, &score| top.max(score));
            let shares = scores.mapv(|score| (score - top).exp());
            let sum = shares.sum();
            total += (top - scores[label]) + sum.ln();
            if let Some(gradient) = gradient.as_deref_mut() {
                gradient.scaled_add(sum.recip(), &(shares * row));
                gradient[label] -= row[label];
            }
        }
        Ok(total)
    }
}

impl CostFunction for SoftmaxLoss {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, x: &Array1<f64>) -> Result<f64, argmin::core::Error> {
        let log_loss = self.log_loss(x, None)?;
        Ok(if self.logarithm { log_loss } else { log_loss.exp() })
    }
}

impl Gradient for SoftmaxLoss {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, x: &Array1<f64>) -> Result<Array1<f64>, argmin::core::Error> {
        let mut gradient = Array1::zeros(x.len());
        let log_loss = self.log_loss(x, Some(&mut gradient))?;
        Ok(if self.logarithm { gradient } else { gradient * log_loss.exp() })
    }
}

impl Objective for SoftmaxLoss {}

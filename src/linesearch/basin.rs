//! The search with slopes, as a line search for basin's solvers.

use super::measure::measure;
use super::products::{Products, length, slope};
use crate::precision::{narrow, widen};
use crate::search::{CURVATURE, SlopeSearch, Step, StepSettings};
use argmin::core::ArgminFloat;
use basin_v4::{
    CostFunction, Dot, Gradient, LineSearch, LineSearchContext, LineSearchResult, Scalar, ScaledAdd,
};

/// Conjugate gradients need nearly exact steps: Wolfe's usual c₂ for them, and the c that proves as much.
const NEARLY_EXACT: (f64, f64) = (0.1, 100.0);

/// A line search for the solvers of basin 4, with nothing to tune. It needs the feature `basin_v4`.
///
/// It runs a [`SlopeSearch`], and hands the solver the cost and the gradient at the step. A cost of
/// NaN or +∞ counts as outside the domain. From the directions it tells what the solver needs:
///
/// | Direction | First probe | Stops at |
/// |---|---|---|
/// | Quasi-Newton | 1 | A proof of half the possible gain, or a strong Wolfe step with c₂ = 0.9 |
/// | The negative gradient | Where the last line's curvature puts the minimum | The same |
/// | Conjugate gradients | Between that, and where it repeats the last gain | A proof of 99%, or c₂ = 0.1 |
///
/// ```
/// # use basin_v4 as basin;
/// use basin::{CostFunction, Executor, FirstOrderState, Gradient, Lbfgs};
/// use delta_secant::BasinLineSearch;
///
/// struct Steep;
/// # impl CostFunction for Steep {
/// #     type Param = Vec<f64>;
/// #     type Output = f64;
/// #     type Error = std::convert::Infallible;
/// #     fn cost(&self, x: &Vec<f64>) -> Result<f64, Self::Error> { Ok((3.0 * x[0]).cosh()) }
/// # }
/// # impl Gradient for Steep {
/// #     type Gradient = Vec<f64>;
/// #     fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Self::Error> { Ok(vec![3.0 * (3.0 * x[0]).sinh()]) }
/// # }
///
/// let solver = Lbfgs::with_line_search(BasinLineSearch::new());
/// let run = Executor::new(Steep, solver, FirstOrderState::new(vec![30.0])).max_iter(100).run()?;
/// assert!(run.current_record().unwrap().cost.unwrap() < 1.0 + 1e-10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct BasinLineSearch {
    last: Option<LastLine>,
    /// Whether the last direction that was not the negative gradient was a conjugate one.
    is_conjugate: bool,
}

/// What the last search left, along its direction scaled to length 1.
#[derive(Clone, Copy, Debug)]
struct LastLine {
    distance: f64,
    /// The slope at the start, and at the step.
    slopes: [f64; 2],
}

impl BasinLineSearch {
    /// A search that has seen no line yet.
    pub fn new() -> Self {
        Self::default()
    }
}

/// The point, the gradient and the direction.
struct Vectors<'a, V>([&'a V; 3]);

impl<V: Clone + Dot<F> + ScaledAdd<F>, F: ArgminFloat + Scalar> Products<F> for Vectors<'_, V> {
    fn point_squared(&self) -> F {
        self.0[0].dot(self.0[0])
    }

    fn point_gradient(&self) -> F {
        self.0[0].dot(self.0[1])
    }

    fn gradient_direction(&self, scale: F) -> F {
        self.0[1].dot(&scaled(self.0[2], scale))
    }

    fn direction_squared(&self, scale: F) -> F {
        let direction = scaled(self.0[2], scale);
        direction.dot(&direction)
    }

    fn gradient_squared(&self, scale: F) -> F {
        self.0[1].dot(&scaled(self.0[1], scale))
    }
}

fn scaled<V: Clone + ScaledAdd<F>, F: Scalar>(vector: &V, scale: F) -> std::borrow::Cow<'_, V> {
    let mut result = std::borrow::Cow::Borrowed(vector);
    if scale != F::one() {
        result.to_mut().scaled_add(-F::one(), vector);
        result.to_mut().scaled_add(scale, vector);
    }
    result
}

impl<P, V, F> LineSearch<P, V, F> for BasinLineSearch
where
    P: CostFunction<Param = V, Output = F> + Gradient<Gradient = V>,
    V: Clone + Dot<F> + ScaledAdd<F>,
    F: ArgminFloat + Scalar,
{
    type Error = P::Error;

    fn reset(&mut self) {
        *self = Self::new();
    }

    fn search(
        &mut self,
        context: &mut LineSearchContext<'_, P, V, F>,
    ) -> Result<LineSearchResult<V, F>, P::Error> {
        let (gradient, direction) = (context.gradient(), context.direction());
        let vectors = Vectors([context.param(), gradient, direction]);
        let Ok(ray) = measure(context.cost(), &vectors) else {
            return Ok(LineSearchResult::Failed);
        };
        let norm = length(|scale| vectors.direction_squared(scale));
        let unit_slope = ray.slope.map_or(f64::NAN, |slope| slope.over(norm.recip()));
        if let Some(last) = self.last.filter(|_| !ray.follows_gradient) {
            self.is_conjugate = last.leads_to(gradient, direction);
        }

        let size = Some(widen(vectors.point_squared()).sqrt())
            .filter(|size| size.is_normal())
            .unwrap_or(1.0);
        let first = match self.last {
            _ if !(ray.follows_gradient || self.is_conjugate) => {
                context.bounds().map_or(1.0, |bounds| widen(bounds.initial()))
            }
            Some(last) => last.next_distance(unit_slope, self.is_conjugate) / norm,
            // No further than the point's own length, or the minimum of a parabola above zero.
            None if ray.value > 0.0 => size.min(-2.0 * ray.value / unit_slope) / norm,
            None => size / norm,
        };
        let (c2, c) = if self.is_conjugate { NEARLY_EXACT } else { (CURVATURE, 1.0) };
        let mut settings = StepSettings::quasi_exact(c);
        settings.options.initial_step = if narrow::<F>(first).is_normal() { first } else { 1.0 };
        settings.options.step_limit =
            context.bounds().map_or(f64::INFINITY, |bounds| widen(bounds.max()));
        let Ok(search) = SlopeSearch::<F>::new(&settings, ray) else {
            return Ok(LineSearchResult::Failed);
        };

        let (mut search, mut best) = (search.with_curvature(c2), None);
        while let Some(step) = search.ask() {
            let Some(mut trial) = context.trial(step) else {
                search.tell_tangent(f64::INFINITY, None);
                continue;
            };
            let (cost, gradient) = trial.cost_and_gradient()?;
            let tangent = Some(slope(|scale| gradient.dot(&scaled(direction, scale))))
                .filter(|slope| slope.rise.is_finite());
            search
                .tell_tangent(if tangent.is_some() { widen(cost) } else { f64::INFINITY }, tangent);
            if let Some(tangent) = tangent.filter(|_| search.result().length == step) {
                best = Some((step, tangent, trial.accept(cost, Some(gradient))));
            }
        }
        let Step { length: step, .. } = search.result();
        let best = best.filter(|best| best.0 == step);
        self.last = best.as_ref().map(|(_, tangent, _)| LastLine {
            distance: widen(step) * norm,
            slopes: [unit_slope, tangent.over(norm.recip())],
        });
        Ok(best.map_or(LineSearchResult::Failed, |best| best.2))
    }
}

impl LastLine {
    /// Whether d = −g + β·(this line's direction). Then g has the same slope along d + g as along that.
    fn leads_to<V: Clone + Dot<F> + ScaledAdd<F>, F: ArgminFloat + Scalar>(
        &self,
        gradient: &V,
        direction: &V,
    ) -> bool {
        let mut rest = direction.clone();
        rest.scaled_add(F::one(), gradient);
        let slope = widen(gradient.dot(&rest)) / widen(rest.dot(&rest)).sqrt();
        (slope.abs() - self.slopes[1].abs()).abs()
            <= widen(F::epsilon().sqrt() * gradient.dot(gradient).sqrt())
    }

    /// How far to go along a line that starts with this `slope`.
    fn next_distance(&self, slope: f64, is_conjugate: bool) -> f64 {
        // As if the line had the last one's curvature (Barzilai and Borwein, 1988), or its first-order
        // gain. The first breaks the zigzag of steepest descent. For conjugate directions either may hold.
        let curvature =
            (self.slopes[1] - self.slopes[0]).max(-0.1 * self.slopes[0]) / self.distance;
        let (by_curvature, by_gain) = (-slope / curvature, self.distance * self.slopes[0] / slope);
        if is_conjugate { by_curvature.sqrt() * by_gain.sqrt() } else { by_curvature }
    }
}

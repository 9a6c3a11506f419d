//! The minimum of a quadratic model within the bounds, by projected Newton steps on the model
//! (Bertsekas, 1982; Moré and Toraldo, 1991). It costs no query of the cost or the gradient.

use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot};
use crate::precision::narrow;
use crate::solver::bounds::{Bounds, keep_only};
use crate::solver::position::Position;
use crate::solver::queries::{Fallible, is_finite};

/// Each round can free or fix any number of variables, so a few nearly always settle them.
const MOST_ROUNDS: usize = 20;
/// Rounds end once one adds less than this share to the model's decrease.
const LEAST_SHARE: f64 = 1e-3;
/// Halvings of a projected step before it is cut at its first bound instead.
const HALVINGS: i32 = 8;

/// The matrix B of a model m(d) = gᵀd + ½dᵀBd.
pub(super) trait QuadraticModel<F> {
    /// Sets `out` to B·`vector`.
    fn multiply(&mut self, vector: &[F], out: &mut [F]) -> Fallible<()>;

    /// The step that minimises the model over the `free` variables, from where it has this
    /// `gradient`. Both are zero in the others.
    fn newton_step(&mut self, free: &[bool], gradient: &[F]) -> Fallible<Vec<F>>;
}

/// A step that stays in the box and nearly minimises the model there.
pub(super) fn box_step<F: Real>(
    model: &mut impl QuadraticModel<F>,
    here: &Position<'_, F>,
    bounds: &Bounds<F>,
) -> Fallible<Vec<F>> {
    let room = bounds.relative_to(here.point);
    let (mut step, mut gradient) = (vec![F::zero(); here.point.len()], here.gradient.to_vec());
    let (mut curved, mut total) = (step.clone(), F::zero());
    let mut solved_for: Option<Vec<bool>> = None;
    for _ in 0..MOST_ROUNDS {
        let free = room.free(&step, &gradient);
        if solved_for.as_ref() == Some(&free) {
            break;
        }
        let mut free_gradient = gradient.clone();
        keep_only(&free, &mut free_gradient);
        let newton = model.newton_step(&free, &free_gradient)?;
        if !is_finite(&newton) {
            break;
        }
        let is_inside = room.longest_step(&step, &newton) >= F::one();
        if is_inside && free.iter().all(|&is_free| is_free) {
            return Ok(room.along(&step, F::one(), &newton));
        }
        // Backtrack along the projected path. Up to its first bound the model surely falls.
        let first_bound = room.first_bound(&step, &newton).min(F::one());
        let halved = (0..HALVINGS).map(|halvings| narrow::<F>(0.5).powi(halvings));
        let mut gain = F::zero();
        for length in halved.take_while(|&length| length > first_bound).chain([first_bound]) {
            let trial = room.along(&step, length, &newton);
            let mut change = trial.clone();
            add_scaled(&mut change, -F::one(), &step);
            model.multiply(&change, &mut curved)?;
            let slope = dot(&gradient, &change);
            gain = -slope - narrow::<F>(0.5) * dot(&change, &curved);
            if slope < F::zero() && gain >= narrow::<F>(-0.01) * slope {
                step = trial;
                add_scaled(&mut gradient, F::one(), &curved);
                break;
            }
            gain = F::zero();
        }
        total += gain;
        if gain <= F::zero() || (is_inside && gain <= narrow::<F>(LEAST_SHARE) * total) {
            break;
        }
        solved_for = is_inside.then_some(free);
    }
    Ok(step)
}

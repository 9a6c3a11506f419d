//! Telling a minimum from a maximum or a saddle, where the gradient cannot.

use super::conjugate::{Ending, NewtonSystem};
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, largest};
use crate::precision::narrow;
use crate::solver::bounds::keep_only;
use crate::solver::position::Position;
use crate::solver::queries::{Fallible, Queries};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// Conjugate gradients reach the ends of the spectrum first, so a clearly negative eigenvalue shows
/// within this many products.
const MOST_PRODUCTS: usize = 50;
/// The distances tried along a direction, as shares of each variable's size.
const DISTANCES: [f64; 4] = [0.5, 1.0 / 16.0, 1.0 / 256.0, 1.0 / 4096.0];

/// What a look around a stationary point found.
pub(super) enum Surroundings<F> {
    Lower(Vec<F>, F),
    PositiveCurvature,
    Undecided,
}

/// A fixed direction over the `free` variables that shares no symmetry with a problem.
pub(super) fn generic_direction<F: Real>(free: &[bool]) -> Vec<F> {
    let mut rng = StdRng::seed_from_u64(0);
    let mut entry = || narrow(rng.gen_range(0.5..1.0) * if rng.r#gen() { 1.0 } else { -1.0 });
    free.iter().map(|&is_free| if is_free { entry() } else { F::zero() }).collect()
}

/// Runs conjugate gradients on a generic right-hand side. They cannot shrink its component along a
/// negative eigenvalue without meeting negative curvature, so a solve shows that there is none.
pub(super) fn test_curvature<F: Real>(
    free: &[bool],
    multiply: impl FnMut(&[F], &mut [F]) -> Fallible<()>,
) -> Fallible<Ending<F>> {
    let (gradient, accuracy) = (&generic_direction(free), narrow(1e-3));
    let system =
        NewtonSystem { gradient, accuracy, noise: F::zero(), most_products: MOST_PRODUCTS };
    Ok(system.solve(multiply, |out, residual| out.copy_from_slice(residual))?.1)
}

/// Looks around a point along the `free` variables, where the gradient is zero. The Hessian's
/// products are central differences of the gradient.
pub(super) fn look_around<F: Real>(
    problem: &mut Queries<'_, F>,
    here: &Position<'_, F>,
    free: &[bool],
) -> Fallible<Surroundings<F>> {
    // Moving each variable by a share of its size keeps its sign, and so most domains.
    let sizes: Vec<F> =
        here.point.iter().map(|&x| if x == F::zero() { F::one() } else { x.abs() }).collect();
    let sized = |vector: &[F]| -> Vec<F> {
        vector.iter().zip(&sizes).map(|(&v, &size)| v * size).collect()
    };
    let ending = test_curvature(free, |vector, out| {
        let width = F::epsilon().cbrt() / largest(vector);
        out.fill(F::zero());
        for signed in [width, -width] {
            let Some(gradient) =
                problem.gradient(&here.moved(signed, &sized(vector)), here.bounds)?
            else {
                out.fill(F::nan());
                break;
            };
            add_scaled(out, (signed + signed).recip(), &sized(&gradient));
        }
        keep_only(free, out);
        Ok(())
    })?;
    // The generic direction also finds a decrease of the third order, as on x³.
    let mut generic = sized(&generic_direction(free));
    if let Some(bounds) = here.bounds {
        bounds.turn_inwards(here.point, &mut generic);
    }
    let (first, distances, otherwise) = match ending {
        Ending::Solved => (None, &DISTANCES[3..], Surroundings::PositiveCurvature),
        Ending::OutOfProducts => (None, &DISTANCES[..], Surroundings::Undecided),
        Ending::NotPositive { direction, .. } => {
            (Some(sized(&direction)), &DISTANCES[..], Surroundings::Undecided)
        }
    };
    for direction in first.into_iter().chain([generic]) {
        if let Some((point, value)) = lower_among(problem, here, &direction, distances)? {
            return Ok(Surroundings::Lower(point, value));
        }
    }
    Ok(otherwise)
}

/// A clearly lower point on either side along `direction`, with its cost.
pub(super) fn lower_along<F: Real>(
    problem: &mut Queries<'_, F>,
    here: &Position<'_, F>,
    direction: &[F],
) -> Fallible<Option<(Vec<F>, F)>> {
    lower_among(problem, here, direction, &DISTANCES)
}

fn lower_among<F: Real>(
    problem: &mut Queries<'_, F>,
    here: &Position<'_, F>,
    direction: &[F],
    distances: &[f64],
) -> Fallible<Option<(Vec<F>, F)>> {
    let share = |(&d, &x): (&F, &F)| if x == F::zero() { d.abs() } else { (d / x).abs() };
    let unit = direction.iter().zip(here.point).map(share).fold(F::zero(), F::max);
    let clearly_lower = here.value - F::epsilon().powf(narrow(2.0 / 3.0)) * here.value.abs();
    for distance in
        distances.iter().flat_map(|&distance| [distance, -distance]).filter(|_| unit.is_normal())
    {
        let point = here.moved(narrow::<F>(distance) / unit, direction);
        let value = problem.cost(&point)?;
        if value.is_finite() && value < clearly_lower {
            return Ok(Some((point, value)));
        }
    }
    Ok(None)
}

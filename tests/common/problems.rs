//! Seeded problems in many variables whose minimum is known without the code under test.

use super::curves::{Bowl, Family, join, power};
use super::{data, magnitude, seeded};
use argmin::core::{CostFunction, Error, Gradient};
use argmin_testfunctions as functions;
use delta_secant::{Objective, SecondOrder};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, Axis, array, s};
use rand::Rng;
use rand::rngs::StdRng;
use std::rc::Rc;

pub type Point = Array1<f64>;
type CostAndGradient = dyn Fn(&Point) -> (f64, Point);
type ResidualsAndJacobian = dyn Fn(&Point) -> (Point, Array2<f64>);

/// A cost with its gradient, a start, and the cost at which it counts as solved.
#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub function: Rc<CostAndGradient>,
    pub start: Point,
    pub target: f64,
    /// r, if the cost is ½‖r‖².
    pub residuals: Option<Rc<ResidualsAndJacobian>>,
}

impl Case {
    /// Solved at 1e-10 above `minimum`, or that share of it if it is above 1.
    pub fn new(
        name: &str,
        start: Point,
        minimum: f64,
        function: impl Fn(&Point) -> (f64, Point) + 'static,
    ) -> Self {
        let target = minimum + 1e-10 * minimum.abs().max(1.0);
        Self { name: name.to_owned(), function: Rc::new(function), start, target, residuals: None }
    }

    /// The sum of one function, given with its derivative, over the coordinates.
    pub fn separable(
        name: &str,
        start: Point,
        minimum: f64,
        term: impl Fn(f64) -> (f64, f64) + 'static,
    ) -> Self {
        Self::new(name, start, minimum, move |x| {
            (x.iter().map(|&x| term(x).0).sum(), x.mapv(|x| term(x).1))
        })
    }

    pub fn cost(&self, x: &Point) -> f64 {
        (self.function)(x).0
    }

    pub fn scaled(self, factor: f64) -> Self {
        let inner = self.function;
        let function = Rc::new(move |x: &Point| {
            let (value, gradient) = inner(x);
            (factor * value, factor * gradient)
        });
        Self { function, target: factor * self.target, ..self }
    }
}

impl CostFunction for Case {
    type Param = Point;
    type Output = f64;

    fn cost(&self, x: &Point) -> Result<f64, Error> {
        Ok((self.function)(x).0)
    }
}

impl Gradient for Case {
    type Param = Point;
    type Gradient = Point;

    fn gradient(&self, x: &Point) -> Result<Point, Error> {
        Ok((self.function)(x).1)
    }
}

impl Objective for Case {}

/// By differences of the gradient, which is close enough to run Newton's method on every case.
impl SecondOrder for Case {
    fn hessian_product(&self, point: &[f64], vector: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let (point, vector) = (Array1::from(point.to_vec()), Array1::from(vector.to_vec()));
        let largest = |entries: &Point| entries.fold(1e-100, |most: f64, x| most.max(x.abs()));
        let width = 1e-7 * largest(&point).max(1e-3) / largest(&vector);
        let change = self.gradient(&(&point + width * &vector))? - self.gradient(&point)?;
        out.iter_mut().zip(change).for_each(|(out, change)| *out = change / width);
        Ok(())
    }
}

pub fn steep(rate: f64) -> Case {
    Case::separable("two exponentials", array![100.0], 2.0, move |x| {
        let (up, down) = ((rate * x).exp(), (-rate * x).exp());
        (up + down, rate * (up - down))
    })
}

pub fn rosenbrock(start: Point) -> Case {
    Case::new("Rosenbrock", start, 0.0, |x| {
        let x = x.to_vec();
        (functions::rosenbrock(&x), functions::rosenbrock_derivative(&x).into())
    })
}

/// (x² + 1)(2 − cos(frequency·y)), whose local minima are all 1.
pub fn rippled(frequency: f64, start: Point) -> Case {
    Case::new("rippled", start, 1.0, move |x| {
        let (bowl, (sine, cosine)) = (x[0] * x[0] + 1.0, (frequency * x[1]).sin_cos());
        (bowl * (2.0 - cosine), array![2.0 * x[0] * (2.0 - cosine), bowl * frequency * sine])
    })
}

/// Small problems on which argmin's searches are slow or fail.
pub fn classics() -> Vec<Case> {
    let barrier_minimum = 2.0 * (1.0 + 100.0_f64.ln());
    vec![
        Case::separable("3.95x²", array![1000.0], 0.0, |x| (3.95 * x * x, 7.9 * x)),
        steep(3.0),
        Case::separable("x⁴+y⁴", array![0.1, 15.0], 0.0, |x| (x.powi(4), 4.0 * x.powi(3))),
        Case::separable("entropy", array![1.5, 9.0, 0.01], -3.0, |x| (x * x.ln() - x, x.ln())),
        Case::separable("barrier", array![1.0, 2.0], barrier_minimum, |x| {
            (100.0 * x - x.ln(), 100.0 - 1.0 / x)
        }),
        rosenbrock(array![-1.2, 1.0]),
    ]
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Group {
    Smooth,
    Kinked,
    Steep,
    BadlyScaled,
    BoundedDomain,
    RealData,
    NonConvex,
    /// Well-conditioned sums of smooth convex functions of Ax − b.
    Easy,
}

impl Group {
    pub const CONVEX: [Group; 6] = {
        use Group::*;
        [Smooth, Kinked, Steep, BadlyScaled, BoundedDomain, RealData]
    };

    pub fn title(self) -> &'static str {
        match self {
            Group::Smooth => "Smooth",
            Group::Kinked => "Kinked",
            Group::Steep => "Steep",
            Group::BadlyScaled => "Badly scaled",
            Group::BoundedDomain => "Bounded domain",
            Group::RealData => "Real data",
            Group::NonConvex => "Non-convex",
            Group::Easy => "Easy",
        }
    }

    pub fn case(self, seed: u64) -> Case {
        let rng = &mut seeded(seed * 16 + self as u64);
        let quadratic = |_: &mut StdRng| join(power(0.5, 2.0), power(0.5, 2.0));
        let family = |family: Family| move |rng: &mut StdRng| family.bowl(rng);
        let mut case = match (self, seed % 3) {
            (Group::Smooth, 0) => ridges(rng, 3.0, quadratic),
            (Group::Smooth, 1) => ridges(rng, 3.0, family(Family::SmoothedKinks)),
            (Group::Smooth, _) => ridges(rng, 1.0, |rng| {
                let exponent = rng.gen_range(2.0..4.0);
                join(power(1.0, exponent), power(1.0, exponent))
            }),
            (Group::Kinked, 0) => ridges(rng, 10.0, |_| {
                let huber =
                    |u: f64| if u < 0.1 { (5.0 * u * u, 10.0 * u) } else { (u - 0.05, 1.0) };
                join(huber, huber)
            }),
            (Group::Kinked, 1) => ridges(rng, 3.0, |rng| {
                let exponent = rng.gen_range(1.3..2.0);
                join(power(1.0, exponent), power(magnitude(rng, -1.0, 1.0), 2.0))
            }),
            (Group::Kinked, _) => kinked_valley(rng),
            (Group::Steep, _) => {
                let distance = magnitude(rng, -0.5, 1.0);
                ridges(rng, distance, family(Family::Exponentials))
            }
            (Group::BadlyScaled, _) => {
                let case = Group::Smooth.case(seed + 1000);
                case.scaled(magnitude(rng, -8.0, 8.0))
            }
            (Group::BoundedDomain, _) => bounded(rng, seed.is_multiple_of(2)),
            (Group::RealData, _) => real_data(rng, seed % 3),
            (Group::NonConvex, _) => non_convex(rng, seed),
            (Group::Easy, _) => easy(rng, seed % 5),
        };
        case.name = format!("{self:?} {seed} ({})", case.name);
        case
    }
}

/// Σ bowlᵢ(aᵢ·(x − centre)) + offset, which is least at the centre.
fn ridges(rng: &mut StdRng, distance: f64, bowl: impl Fn(&mut StdRng) -> Bowl) -> Case {
    let len = rng.gen_range(2..20);
    let widths = Array1::from_shape_simple_fn(len, || magnitude(rng, -0.4, 0.4));
    let matrix = data::normal_matrix(3 * len, len, rng.r#gen()) * widths / (len as f64).sqrt();
    let bowls: Vec<Bowl> = (0..matrix.nrows()).map(|_| bowl(rng)).collect();
    let centre = data::normal_vector(len, rng.r#gen());
    let start = &centre + distance * data::normal_vector(len, rng.r#gen());
    let offset = if rng.r#gen() { 0.0 } else { rng.gen_range(-10.0..10.0) };
    Case::new("ridges", start, offset, move |x| {
        let inputs = matrix.dot(&(x - &centre));
        let (values, slopes): (Vec<f64>, Vec<f64>) =
            bowls.iter().zip(inputs).map(|(bowl, u)| bowl(u)).unzip();
        (offset + values.iter().sum::<f64>(), matrix.t().dot(&Array1::from(slopes)))
    })
}

/// A quadratic plus hinges that the path has to cross, none of which is active at the minimum.
fn kinked_valley(rng: &mut StdRng) -> Case {
    ridges(rng, 10.0, |rng| {
        let (at, slope) = (magnitude(rng, 0.0, 1.0), magnitude(rng, -1.0, 0.5));
        let arm = move |u: f64| {
            (0.5 * u * u + slope * (u - at).max(0.0), u + if u > at { slope } else { 0.0 })
        };
        join(arm, arm)
    })
}

/// Log barriers or entropies, which are NaN outside the positive orthant.
fn bounded(rng: &mut StdRng, barrier: bool) -> Case {
    let len = rng.gen_range(2..10);
    let rates =
        Array1::from_shape_simple_fn(len, || magnitude(rng, -0.5, 0.5)) * magnitude(rng, -1.0, 1.5);
    let start = rates.mapv(|rate| magnitude(rng, -1.5, 1.5) / rate);
    Case::new(if barrier { "barriers" } else { "entropies" }, start, 0.0, move |x| {
        let z = &rates * x;
        let term = |z: f64| if barrier { z - z.ln() - 1.0 } else { z * z.ln() - z + 1.0 };
        let slope = |z: f64| if barrier { 1.0 - 1.0 / z } else { z.ln() };
        (z.mapv(term).sum(), z.mapv(slope) * &rates)
    })
}

/// Logistic, Poisson and least-squares fits to standardised samples of real data.
fn real_data(rng: &mut StdRng, kind: u64) -> Case {
    let (wines, quality) = data::wine();
    let (name, (features, targets)) = match kind {
        0 => ("wine, logistic", (wines, quality.mapv(|q| f64::from(u8::from(q > 5))))),
        1 => ("wine, Poisson", (wines, quality.mapv(|q| q as f64))),
        _ => ("diabetes, least squares", data::diabetes()),
    };
    let rows: Vec<usize> = (0..200).map(|_| rng.gen_range(0..targets.len())).collect();
    let (sample, targets) = (features.select(Axis(0), &rows), targets.select(Axis(0), &rows));
    let mut design = Array2::ones((rows.len(), sample.ncols() + 1));
    let centred = &sample - sample.mean_axis(Axis(0)).unwrap();
    design.slice_mut(s![.., 1..]).assign(&(centred / sample.std_axis(Axis(0), 0.0)));
    let (l2, weight) = (magnitude(rng, -1.0, 1.0), if rng.r#gen() { 1.0 } else { 1.0 / 200.0 });
    // The value and two derivatives of a row's loss in its score.
    let loss = move |z: f64, y: f64| match kind {
        0 => {
            let p = 1.0 / (1.0 + (-z).exp());
            [z.max(0.0) + (-z.abs()).exp().ln_1p() - y * z, p - y, p * (1.0 - p)]
        }
        1 => [z.exp() - y * z, z.exp() - y, z.exp()],
        _ => [0.5 * (z - y).powi(2), z - y, 1.0],
    };
    let start = Array1::zeros(design.ncols());
    let parts = move |w: &Point, with_hessian: bool| {
        let scores = design.dot(w);
        let part =
            |i: usize| Array1::from_iter(scores.iter().zip(&targets).map(|(&z, &y)| loss(z, y)[i]));
        let hessian =
            with_hessian.then(|| (&design.t() * &part(2)).dot(&design) + l2 * Array2::eye(w.len()));
        (part(0).sum() + 0.5 * l2 * w.dot(w), design.t().dot(&part(1)) + l2 * w, hessian)
    };
    let minimum = newton_minimum(&parts, start.clone());
    Case::new(name, start, weight * minimum, move |w| {
        let (value, gradient, _) = parts(w, false);
        (weight * value, weight * gradient)
    })
}

/// Σ loss(aᵢ·x − bᵢ) + (l2/2)·‖x‖² for a tall normal matrix, as a sum or as a mean.
fn easy(rng: &mut StdRng, kind: u64) -> Case {
    let len = rng.gen_range(2..30);
    let rows = len * rng.gen_range(3..10);
    let divisor = [1, len, rows][rng.gen_range(0..3)] as f64;
    let matrix = data::normal_matrix(rows, len, rng.r#gen()) / divisor.sqrt();
    let (targets, l2) = (data::normal_vector(rows, rng.r#gen()), magnitude(rng, -2.0, 0.0));
    // The value and two derivatives.
    let loss = move |u: f64| match kind {
        0 => [0.5 * u * u, u, 1.0],
        1 => {
            let p = 1.0 / (1.0 + (-u).exp());
            [u.max(0.0) + (-u.abs()).exp().ln_1p(), p, p * (1.0 - p)]
        }
        2 => [u.abs() + (-2.0 * u.abs()).exp().ln_1p(), u.tanh(), 1.0 - u.tanh().powi(2)],
        3 => [u.hypot(1.0), u / u.hypot(1.0), u.hypot(1.0).powi(-3)],
        _ => [0.5 * u * u + 0.025 * u.powi(4), u + 0.1 * u.powi(3), 1.0 + 0.3 * u * u],
    };
    let parts = move |x: &Point, with_hessian: bool| {
        let terms = (matrix.dot(x) - &targets).mapv(loss);
        let part = |i: usize| terms.mapv(|term| term[i]);
        let hessian =
            with_hessian.then(|| (&matrix.t() * &part(2)).dot(&matrix) + l2 * Array2::eye(len));
        (part(0).sum() + 0.5 * l2 * x.dot(x), part(1).dot(&matrix) + l2 * x, hessian)
    };
    let minimum = newton_minimum(&parts, Array1::zeros(len));
    Case::new("easy", data::normal_vector(len, rng.r#gen()), minimum, move |x| {
        let (value, gradient, _) = parts(x, false);
        (value, gradient)
    })
}

/// ½‖r‖², of any scale, where each residual is linear or is convex and positive.
pub fn least_squares(seed: u64) -> Case {
    let rng = &mut seeded(seed);
    let (len, scale) = (rng.gen_range(2..15), magnitude(rng, -2.0, 2.0));
    let matrix = data::normal_matrix(4 * len, len, rng.r#gen()) / (len as f64).sqrt();
    let targets = data::normal_vector(4 * len, rng.r#gen());
    // The residual and two derivatives.
    let residual = move |row: usize, u: f64| match seed % 3 * (row as u64 % 2) {
        0 => [u, 1.0, 0.0],
        1 => [u.exp(); 3],
        _ => [u.hypot(0.5), u / u.hypot(0.5), 0.25 * u.hypot(0.5).powi(-3)],
    };
    let parts = Rc::new(move |x: &Point| {
        let inputs = matrix.dot(x) - &targets;
        let part = |i: usize| Array1::from_shape_fn(4 * len, |k| scale * residual(k, inputs[k])[i]);
        let second_order = (&matrix.t() * &(part(0) * part(2))).dot(&matrix);
        (part(0), &matrix * &part(1).insert_axis(Axis(1)), second_order)
    });
    let for_residuals = Rc::clone(&parts);
    let derivatives = move |x: &Point, _: bool| {
        let (r, jacobian, second_order) = parts(x);
        (0.5 * r.dot(&r), r.dot(&jacobian), Some(jacobian.t().dot(&jacobian) + second_order))
    };
    let minimum = newton_minimum(&derivatives, Array1::zeros(len));
    let start = magnitude(rng, -1.0, 1.0) * data::normal_vector(len, rng.r#gen());
    let case = Case::new(&format!("least squares {seed}"), start, minimum, move |x| {
        let (value, gradient, _) = derivatives(x, false);
        (value, gradient)
    });
    let residuals = Rc::new(move |x: &Point| {
        let (r, jacobian, _) = for_residuals(x);
        (r, jacobian)
    });
    Case { residuals: Some(residuals), ..case }
}

/// The minimum by Newton's method with step halving, on nalgebra.
fn newton_minimum(
    parts: &impl Fn(&Point, bool) -> (f64, Point, Option<Array2<f64>>),
    mut x: Point,
) -> f64 {
    for _ in 0..30 {
        let (value, gradient, hessian) = parts(&x, true);
        let hessian = DMatrix::from_iterator(x.len(), x.len(), hessian.unwrap());
        let solved = hessian.cholesky().unwrap().solve(&DVector::from_vec(gradient.to_vec()));
        let step = Array1::from_iter(solved.iter().copied());
        let mut trials = (0..30).map(|halvings| &x - 0.5_f64.powi(halvings) * &step);
        match trials.find(|trial| parts(trial, false).0 < value) {
            Some(trial) => x = trial,
            None => break,
        }
    }
    parts(&x, false).0
}

/// Functions from `argmin_testfunctions`, from random starts. Any local minimum solves them: see
/// `race`.
fn non_convex(rng: &mut StdRng, seed: u64) -> Case {
    type Planar = (&'static str, fn(&[f64; 2]) -> f64, fn(&[f64; 2]) -> [f64; 2]);
    type General = (&'static str, fn(&[f64]) -> f64, fn(&[f64]) -> Vec<f64>);
    let planar: [Planar; 6] = [
        ("Beale", functions::beale, functions::beale_derivative),
        ("Himmelblau", functions::himmelblau, functions::himmelblau_derivative),
        ("three-hump camel", functions::threehumpcamel, functions::threehumpcamel_derivative),
        ("Goldstein-Price", functions::goldsteinprice, functions::goldsteinprice_derivative),
        ("McCormick", functions::mccormick, functions::mccormick_derivative),
        ("Levy 13", functions::levy_n13, functions::levy_n13_derivative),
    ];
    let general: [General; 4] = [
        ("Rosenbrock", functions::rosenbrock, functions::rosenbrock_derivative),
        ("Styblinski-Tang", functions::styblinski_tang, functions::styblinski_tang_derivative),
        ("Rastrigin", functions::rastrigin, functions::rastrigin_derivative),
        ("Levy", functions::levy, functions::levy_derivative),
    ];
    let index = (seed % 10) as usize;
    let len = if index < planar.len() { 2 } else { rng.gen_range(2..8) };
    let start = Array1::from_shape_simple_fn(len, || rng.gen_range(-2.0..2.0));
    let case = if let Some(&(name, value, gradient)) = planar.get(index) {
        Case::new(name, start, 0.0, move |x| {
            (value(&[x[0], x[1]]), gradient(&[x[0], x[1]]).to_vec().into())
        })
    } else {
        let (name, value, gradient) = general[index - planar.len()];
        Case::new(name, start, 0.0, move |x| (value(&x.to_vec()), gradient(&x.to_vec()).into()))
    };
    Case { target: f64::NEG_INFINITY, ..case }
}

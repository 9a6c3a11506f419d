//! The benchmark's problems with constraints, and its stiff smooth ones.

use crate::problems::data;
use crate::twin::{Twin, Writer};
use delta_secant::ndarray::{Array1, Array2, Axis};
use ndarray_rand::RandomExt;
use ndarray_rand::rand::{SeedableRng, rngs::StdRng};
use ndarray_rand::rand_distr::{StandardNormal, Uniform};

pub const TABLE: [(&str, usize, usize); 19] = [
    ("portfolio", 1000, 50),
    ("portfolio", 1000, 500),
    ("CVaR", 10_000, 30),
    ("synthetic control", 40, 100),
    ("synthetic control", 10_000, 30),
    ("isotonic regression", 1, 10_000),
    ("non-crossing quantiles", 2000, 10),
    ("maximum entropy", 10, 100),
    ("maximum entropy", 30, 3000),
    ("optimal transport", 20, 20),
    ("optimal transport", 100, 100),
    ("norm ball", 100, 20),
    ("norm ball", 10_000, 30),
    ("linear program", 100, 300),
    ("smoothing", 1, 100),
    ("smoothing", 1, 10_000),
    ("unscaled logistic", 10_000, 30),
    ("unscaled Poisson", 10_000, 30),
    ("analytic centre", 2000, 50),
];

/// What a problem is written from; made before the timing starts.
pub struct Input {
    features: Array2<f64>,
    scores: Array1<f64>,
    /// Small returns with a common factor, their means and their covariance.
    returns: Array2<f64>,
    means: Array1<f64>,
    covariance: Array2<f64>,
    /// Between 0 and 1.
    uniform: Array2<f64>,
    noise: Array1<f64>,
}

pub fn input(rows: usize, columns: usize, seed: u64) -> &'static Input {
    let rng = &mut StdRng::seed_from_u64(seed);
    let (features, scores) = data(rows, columns, 1, rng);
    let mut normal = |shape| Array2::<f64>::random_using(shape, StandardNormal, rng);
    let returns =
        (normal((rows, columns)) * (0.5 * normal((1, columns))).exp() + normal((rows, 1)) + 0.1)
            * 0.01;
    let (noise, means) =
        (normal((1, columns)).row(0).to_owned(), returns.mean_axis(Axis(0)).unwrap());
    let centred = &returns - &means;
    let covariance =
        if columns <= 1000 { centred.t().dot(&centred) / rows as f64 } else { Array2::eye(0) };
    let uniform = Array2::random_using((rows, columns), Uniform::new(0.0, 1.0), rng);
    let scores = scores.column(0).to_owned();
    Box::leak(Box::new(Input { features, scores, returns, means, covariance, uniform, noise }))
}

fn differences<'g>(x: &Twin<'g>) -> Twin<'g> {
    x.select(1..x.len()).less(&x.select(0..x.len() - 1))
}

pub fn write<'g>(writer: &'g Writer<'g>, kind: &str, input: &'g Input) {
    let Input { features, scores, returns, means, covariance, uniform, noise } = input;
    let (rows, columns) = features.dim();
    let len = match kind {
        "optimal transport" => rows * columns,
        "non-crossing quantiles" => 3 * columns,
        "CVaR" => columns + 1,
        _ => columns,
    };
    let x = writer.parameter("x", len);
    let on_simplex = |x: &Twin<'g>| {
        x.sum().scale(1.0, -1.0).require(true);
        x.scale(-1.0, 0.0).require(false);
    };
    let wave = || {
        Array1::from_shape_fn(columns, |i| (6.0 * i as f64 / columns as f64).sin()) + noise * 0.3
    };
    match kind {
        "portfolio" => {
            x.minimise_form(covariance);
            on_simplex(&x);
            x.weighted(-means)
                .sum()
                .scale(1.0, means.mean().unwrap() + means.std(0.0))
                .require(false);
        }
        "CVaR" => {
            let (weights, level) = (x.select(0..columns), x.select([columns]));
            let beyond = weights.mapped(returns).plus(&level).scale(-1.0, 0.0).relu();
            beyond.sum().scale(20.0 / rows as f64, 0.0).plus(&level).minimise();
            on_simplex(&weights);
        }
        "synthetic control" => {
            x.mapped(features).shifted(-scores).minimise_squares(1.0);
            on_simplex(&x);
        }
        "isotonic regression" => {
            x.shifted(-wave() - Array1::linspace(0.0, 5.0, columns)).minimise_squares(1.0);
            differences(&x).scale(-1.0, 0.0).require(false);
        }
        "non-crossing quantiles" => {
            let fits = [0, 1, 2].map(|k| x.select(k * columns..(k + 1) * columns).mapped(features));
            for (fit, level) in fits.iter().zip([0.45, 0.5, 0.55]) {
                let errors = fit.scale(-1.0, 0.0).shifted(scores.clone());
                errors.relu().plus(&errors.scale(level - 1.0, 0.0)).minimise();
            }
            fits.windows(2).for_each(|pair| pair[0].less(&pair[1]).require(false));
        }
        "maximum entropy" => {
            let shares = noise.exp() / noise.exp().sum();
            x.x_ln_x().minimise();
            x.sum().scale(1.0, -1.0).require(true);
            x.mapped(uniform).shifted(-uniform.dot(&shares)).require(true);
        }
        "optimal transport" => {
            x.weighted(uniform.iter().copied().collect()).minimise();
            x.scale(-1.0, 0.0).require(false);
            x.sums(columns).scale(1.0, -1.0 / rows as f64).require(true);
            let transposed = x.select((0..len).map(|at| at % rows * columns + at / rows));
            transposed.sums(rows).shifted(-noise.exp() / noise.exp().sum()).require(true);
        }
        "norm ball" => {
            x.mapped(features).shifted(-scores).abs().minimise();
            x.norms(len).scale(1.0, -0.5).require(false);
        }
        "linear program" => {
            x.weighted(wave().exp()).minimise();
            x.scale(-1.0, 0.0).require(false);
            x.mapped(uniform).shifted(-uniform.dot(&noise.exp())).require(true);
        }
        "smoothing" => {
            x.shifted(-wave()).minimise_squares(1.0);
            differences(&differences(&x)).minimise_squares(1e7);
        }
        "unscaled logistic" | "unscaled Poisson" => {
            let predictor = x.weighted(noise.mapv(|z| (2.0 * z).exp())).mapped(features);
            if kind == "unscaled logistic" {
                predictor.weighted(-scores.signum()).softplus().minimise();
            } else {
                let counts = scores.mapv(|score| (score / 4.0).clamp(-3.0, 3.0).exp().round());
                predictor.exp().less(&predictor.weighted(counts)).minimise();
            }
            x.minimise_squares(1e-3);
        }
        "analytic centre" => {
            x.mapped(returns).shifted(scores.abs() * 1e-3).ln().scale(-1.0, 0.0).minimise()
        }
        _ => panic!("no problem is called {kind}"),
    }
}

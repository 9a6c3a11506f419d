//! The 35 sums of squares of Moré, Garbow and Hillstrom, *Testing Unconstrained Optimization
//! Software* (1981), from their formulas. Indices in the formulas count from 1.

use crate::common::problems::Case;
use ndarray::Array1;
use num_dual::{Dual64, DualNum};
use std::f64::consts::PI;

type Residuals = fn(&[Dual64]) -> Vec<Dual64>;

/// A problem with its standard start.
pub struct Standard {
    pub case: Case,
    /// The minima that the paper gives, to its six digits.
    pub minima: &'static [f64],
}

fn standard(name: &str, start: Vec<f64>, minima: &'static [f64], residuals: Residuals) -> Standard {
    let case = Case::new(name, start.into(), f64::NAN, move |x| {
        let mut point: Vec<Dual64> = x.iter().map(|&x| x.into()).collect();
        let mut value = 0.0;
        let gradient = Array1::from_shape_fn(x.len(), |index| {
            point[index].eps = 1.0;
            let sum: Dual64 = residuals(&point).into_iter().map(|r| r * r).sum();
            (point[index].eps, value) = (0.0, sum.re);
            sum.eps
        });
        (value, gradient)
    });
    Standard { case, minima }
}

fn each(count: usize, residual: impl Fn(f64) -> Dual64) -> Vec<Dual64> {
    (1..=count).map(|i| residual(i as f64)).collect()
}

/// model(i) − yᵢ
fn fitting(data: &[f64], model: impl Fn(f64) -> Dual64) -> Vec<Dual64> {
    each(data.len(), |i| model(i) - data[i as usize - 1])
}

/// xᵢ, or 0 outside 1..=n.
fn at(x: &[Dual64], i: f64) -> Dual64 {
    if i < 1.0 { 0.0.into() } else { x.get(i as usize - 1).copied().unwrap_or(0.0.into()) }
}

/// Σⱼ term(j, xⱼ)
fn sum(x: &[Dual64], term: impl Fn(f64, Dual64) -> Dual64) -> Dual64 {
    each(x.len(), |j| term(j, at(x, j))).into_iter().sum()
}

fn start(len: usize, entry: impl Fn(f64) -> f64) -> Vec<f64> {
    (1..=len).map(|j| entry(j as f64)).collect()
}

fn rosenbrock(x: &[Dual64]) -> Vec<Dual64> {
    x.chunks(2).flat_map(|x| [(x[1] - x[0] * x[0]) * 10.0, -x[0] + 1.0]).collect()
}

fn powell_singular(x: &[Dual64]) -> Vec<Dual64> {
    let four = |x: &[Dual64]| {
        let squares = [(x[1] - x[2] * 2.0).powi(2), (x[0] - x[3]).powi(2) * 10.0_f64.sqrt()];
        [x[0] + x[1] * 10.0, (x[2] - x[3]) * 5.0_f64.sqrt(), squares[0], squares[1]]
    };
    x.chunks(4).flat_map(four).collect()
}

const BARD: [f64; 15] =
    [0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.10, 4.39];
const GAUSSIAN: [f64; 15] = [
    0.0009, 0.0044, 0.0175, 0.0540, 0.1295, 0.2420, 0.3521, 0.3989, 0.3521, 0.2420, 0.1295, 0.0540,
    0.0175, 0.0044, 0.0009,
];
const MEYER: [f64; 16] = [
    34780., 28610., 23650., 19630., 16370., 13720., 11540., 9744., 8261., 7030., 6005., 5147.,
    4427., 3820., 3307., 2872.,
];
const KOWALIK_Y: [f64; 11] =
    [0.1957, 0.1947, 0.1735, 0.1600, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246];
const KOWALIK_U: [f64; 11] = [4.0, 2.0, 1.0, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625];
/// In thousandths.
const OSBORNE_1: [u16; 33] = [
    844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580, 558, 538,
    522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406,
];
const OSBORNE_2: [u16; 65] = [
    1366, 1191, 1112, 1013, 991, 885, 831, 847, 786, 725, 746, 679, 608, 655, 616, 606, 602, 626,
    651, 724, 649, 649, 694, 644, 624, 661, 612, 558, 533, 495, 500, 423, 395, 375, 372, 391, 396,
    405, 428, 429, 523, 562, 607, 653, 672, 708, 633, 668, 645, 632, 591, 559, 597, 625, 739, 710,
    729, 720, 636, 581, 428, 292, 162, 98, 54,
];

fn thousandths<const N: usize>(data: [u16; N]) -> [f64; N] {
    data.map(|y| f64::from(y) / 1000.0)
}

pub fn all() -> Vec<Standard> {
    fixed_size().into_iter().chain(any_size()).collect()
}

fn fixed_size() -> Vec<Standard> {
    vec![
        standard("Rosenbrock", vec![-1.2, 1.0], &[0.0], rosenbrock),
        standard("Freudenstein-Roth", vec![0.5, -2.0], &[0.0, 48.9842], |x| {
            let first = x[0] - 13.0 + ((-x[1] + 5.0) * x[1] - 2.0) * x[1];
            vec![first, x[0] - 29.0 + ((x[1] + 1.0) * x[1] - 14.0) * x[1]]
        }),
        standard("Powell badly scaled", vec![0.0, 1.0], &[0.0], |x| {
            vec![x[0] * x[1] * 1e4 - 1.0, (-x[0]).exp() + (-x[1]).exp() - 1.0001]
        }),
        standard("Brown badly scaled", vec![1.0, 1.0], &[0.0], |x| {
            vec![x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0]
        }),
        standard("Beale", vec![1.0, 1.0], &[0.0], |x| {
            fitting(&[1.5, 2.25, 2.625], |i| x[0] * (-x[1].powi(i as i32) + 1.0))
        }),
        standard("Jennrich-Sampson", vec![0.3, 0.4], &[124.362], |x| {
            each(10, |i| (x[0] * i).exp() + (x[1] * i).exp() - 2.0 - 2.0 * i)
        }),
        standard("helical valley", vec![-1.0, 0.0, 0.0], &[0.0], |x| {
            let turns = (x[1] / x[0]).atan() / (2.0 * PI) + if x[0].re < 0.0 { 0.5 } else { 0.0 };
            let radius = (x[0] * x[0] + x[1] * x[1]).sqrt();
            vec![(x[2] - turns * 10.0) * 10.0, (radius - 1.0) * 10.0, x[2]]
        }),
        standard("Bard", vec![1.0; 3], &[8.21487e-3, 17.4286], |x| {
            fitting(&BARD, |i| x[0] + (x[1] * (16.0 - i) + x[2] * i.min(16.0 - i)).recip() * i)
        }),
        standard("Gaussian", vec![0.4, 1.0, 0.0], &[1.12793e-8], |x| {
            fitting(&GAUSSIAN, |i| x[0] * (-x[1] * (x[2] - (8.0 - i) / 2.0).powi(2) / 2.0).exp())
        }),
        standard("Meyer", vec![0.02, 4000.0, 250.0], &[87.9458], |x| {
            fitting(&MEYER, |i| x[0] * (x[1] / (x[2] + 45.0 + 5.0 * i)).exp())
        }),
        standard("Gulf", vec![5.0, 2.5, 0.15], &[0.0], |x| {
            each(99, |i| {
                let offset = x[1] - 25.0 - (-50.0 * (i / 100.0).ln()).powf(2.0 / 3.0);
                (-(offset * offset.re.signum()).powd(x[2]) / x[0]).exp() - i / 100.0
            })
        }),
        standard("Box", vec![0.0, 10.0, 20.0], &[0.0], |x| {
            each(10, |i| {
                let t = 0.1 * i;
                (-x[0] * t).exp() - (-x[1] * t).exp() - x[2] * ((-t).exp() - (-i).exp())
            })
        }),
        standard("Powell singular", vec![3.0, -1.0, 0.0, 1.0], &[0.0], powell_singular),
        standard("Wood", vec![-3.0, -1.0, -3.0, -1.0], &[0.0], |x| {
            let (mut residuals, root) = (rosenbrock(x), 10.0_f64.sqrt());
            residuals[2] *= 0.9_f64.sqrt();
            residuals.extend([(x[1] + x[3] - 2.0) * root, (x[1] - x[3]) / root]);
            residuals
        }),
        standard("Kowalik-Osborne", vec![0.25, 0.39, 0.415, 0.39], &[3.07505e-4], |x| {
            fitting(&KOWALIK_Y, |i| {
                let u = KOWALIK_U[i as usize - 1];
                x[0] * (x[1] + u) * u / ((x[2] + u) * u + x[3])
            })
        }),
        standard("Brown-Dennis", vec![25.0, 5.0, -5.0, -1.0], &[85822.2], |x| {
            each(20, |i| {
                let t = i / 5.0;
                (x[0] + x[1] * t - t.exp()).powi(2) + (x[2] + x[3] * t.sin() - t.cos()).powi(2)
            })
        }),
        standard("Osborne 1", vec![0.5, 1.5, -1.0, 0.01, 0.02], &[5.46489e-5], |x| {
            fitting(&thousandths(OSBORNE_1), |i| {
                let t = 10.0 * (i - 1.0);
                x[0] + x[1] * (-x[3] * t).exp() + x[2] * (-x[4] * t).exp()
            })
        }),
        standard("Biggs", vec![1.0, 2.0, 1.0, 1.0, 1.0, 1.0], &[0.0, 5.65565e-3], |x| {
            each(13, |i| {
                let t = 0.1 * i;
                let y = (-t).exp() - 5.0 * (-i).exp() + 3.0 * (-4.0 * t).exp();
                let decay = |rate: usize| (-x[rate] * t).exp();
                x[2] * decay(0) - x[3] * decay(1) + x[5] * decay(4) - y
            })
        }),
        standard(
            "Osborne 2",
            vec![1.3, 0.65, 0.65, 0.7, 0.6, 3.0, 5.0, 7.0, 2.0, 4.5, 5.5],
            &[4.01377e-2],
            |x| {
                fitting(&thousandths(OSBORNE_2), |i| {
                    let t = (i - 1.0) / 10.0;
                    let peak = |k: usize| x[k] * (-(x[k + 7] - t).powi(2) * x[k + 4]).exp();
                    x[0] * (-x[4] * t).exp() + peak(1) + peak(2) + peak(3)
                })
            },
        ),
    ]
}

fn any_size() -> Vec<Standard> {
    let parabola = start(10, |j| j / 11.0 * (j / 11.0 - 1.0));
    vec![
        standard("Watson", vec![0.0; 9], &[1.39976e-6], |x| {
            let mut residuals = each(29, |i| {
                let t = i / 29.0;
                let slope = sum(x, |j, x| x * (j - 1.0) * t.powf(j - 2.0));
                slope - sum(x, |j, x| x * t.powf(j - 1.0)).powi(2) - 1.0
            });
            residuals.extend([x[0], x[1] - x[0] * x[0] - 1.0]);
            residuals
        }),
        standard("extended Rosenbrock", [-1.2, 1.0].repeat(10), &[0.0], rosenbrock),
        standard("extended Powell", [3.0, -1.0, 0.0, 1.0].repeat(5), &[0.0], powell_singular),
        standard("penalty 1", start(10, |j| j), &[7.08765e-5], |x| {
            let small = x.iter().map(|&x| (x - 1.0) * 1e-5_f64.sqrt());
            small.chain([sum(x, |_, x| x * x) - 0.25]).collect()
        }),
        standard("penalty 2", vec![0.5; 10], &[2.93660e-4], |x| {
            let (grown, weight) = (|i: f64| (at(x, i) / 10.0).exp(), 1e-5_f64.sqrt());
            let mut residuals = vec![x[0] - 0.2, sum(x, |j, x| x * x * (11.0 - j)) - 1.0];
            residuals.extend(each(9, |i| {
                (grown(i + 1.0) + grown(i) - ((i + 1.0) / 10.0).exp() - (i / 10.0).exp()) * weight
            }));
            residuals.extend(each(9, |i| (grown(i + 1.0) - (-0.1_f64).exp()) * weight));
            residuals
        }),
        standard("variably dimensioned", start(10, |j| 1.0 - j / 10.0), &[0.0], |x| {
            let total = sum(x, |j, x| (x - 1.0) * j);
            x.iter().map(|&x| x - 1.0).chain([total, total * total]).collect()
        }),
        // The second minimum is a local one that the paper does not list.
        standard("trigonometric", vec![0.1; 10], &[0.0, 2.79506e-5], |x| {
            let shared = sum(x, |_, x| -x.cos() + 1.0);
            each(10, |i| shared + (-at(x, i).cos() + 1.0) * i - at(x, i).sin())
        }),
        standard("Brown almost-linear", vec![0.5; 10], &[0.0, 1.0], |x| {
            let mut residuals = each(9, |i| at(x, i) + sum(x, |_, x| x) - 11.0);
            residuals.push(x.iter().copied().product::<Dual64>() - 1.0);
            residuals
        }),
        standard("boundary value", parabola.clone(), &[0.0], |x| {
            each(10, |i| {
                let source = (at(x, i) + i / 11.0 + 1.0).powi(3) / 242.0;
                at(x, i) * 2.0 - at(x, i - 1.0) - at(x, i + 1.0) + source
            })
        }),
        standard("integral equation", parabola, &[0.0], |x| {
            each(10, |i| {
                let kernel = |j: f64| i.min(j) / 11.0 * (1.0 - i.max(j) / 11.0);
                at(x, i) + sum(x, |j, x| (x + j / 11.0 + 1.0).powi(3) * kernel(j)) / 22.0
            })
        }),
        standard("Broyden tridiagonal", vec![-1.0; 20], &[0.0], |x| {
            each(20, |i| {
                (-at(x, i) * 2.0 + 3.0) * at(x, i) - at(x, i - 1.0) - at(x, i + 1.0) * 2.0 + 1.0
            })
        }),
        standard("Broyden banded", vec![-1.0; 20], &[0.0], |x| {
            each(20, |i| {
                let band = [-5.0, -4.0, -3.0, -2.0, -1.0, 1.0].map(|k| at(x, i + k));
                at(x, i) * (at(x, i).powi(2) * 5.0 + 2.0) + 1.0 - sum(&band, |_, x| x * (x + 1.0))
            })
        }),
        standard("linear, full rank", vec![1.0; 10], &[10.0], |x| {
            each(20, |i| at(x, i) - sum(x, |_, x| x) / 10.0 - 1.0)
        }),
        standard("linear, rank 1", vec![1.0; 10], &[380.0 / 82.0], |x| {
            each(20, |i| sum(x, |j, x| x * j) * i - 1.0)
        }),
        standard("linear, zero columns", vec![1.0; 10], &[454.0 / 74.0], |x| {
            let inner = sum(&x[1..9], |j, x| x * (j + 1.0));
            each(20, |i| inner * if i < 20.0 { i - 1.0 } else { 0.0 } - 1.0)
        }),
        standard("Chebyquad", start(8, |j| j / 9.0), &[3.51687e-3], |x| {
            let chebyshev = |degree: f64, x: Dual64| {
                let u = x * 2.0 - 1.0;
                (1..degree as usize).fold((1.0.into(), u), |(a, b), _| (b, u * b * 2.0 - a)).1
            };
            each(8, |i| {
                let integral = if i % 2.0 == 0.0 { -1.0 / (i * i - 1.0) } else { 0.0 };
                sum(x, |_, x| chebyshev(i, x)) / 8.0 - integral
            })
        }),
    ]
}

//! Every operation of the graph beside the same in hyper-dual numbers, and compositions of them.

use crate::common::data::normal_vector;
use crate::common::seeded;
use argmin::core::{CostFunction, Hessian};
use delta_secant::Objective;
use delta_secant::autodiff::{Expr, Graph, Loss};
use ndarray::{Array1, Array2, ArrayView1, Axis, array, concatenate, s};
use num_dual::{DualNum, HyperDual64};
use rand::Rng;
use sprs::CsMat;
use std::sync::LazyLock;

pub type Node<'g> = Expr<'g, 'static, f64>;
/// Vectors and scalars are kept as one row.
type Duals = Array2<HyperDual64>;

/// An operation on two 3 × 3 matrices, in the graph and in the reference.
pub struct Twin {
    pub name: &'static str,
    graph: for<'g> fn(&'g Graph<'static>, Node<'g>, Node<'g>) -> Node<'g>,
    reference: fn(&Duals, &Duals) -> Duals,
}

fn real(x: f64) -> HyperDual64 {
    x.into()
}

pub fn table() -> Array2<f64> {
    array![[0.5, -1.0, 0.0], [0.0, 0.3, 0.8], [-0.4, 0.0, 1.1]]
}

static TABLE: LazyLock<Array2<f64>> = LazyLock::new(table);

pub fn sparse() -> CsMat<f64> {
    CsMat::csr_from_dense(table().view(), 0.0)
}

fn product(a: &Duals, b: &Duals) -> Duals {
    Array2::from_shape_fn((a.nrows(), b.ncols()), |(i, j)| {
        (0..a.ncols()).map(|k| a[[i, k]] * b[[k, j]]).sum()
    })
}

fn row(a: &Duals, index: usize) -> Duals {
    a.slice(s![index..=index, ..]).to_owned()
}

fn flipped(a: &Duals) -> Duals {
    a.t().to_owned()
}

fn along(a: &Duals, axis: usize, reduce: fn(Vec<HyperDual64>) -> HyperDual64) -> Duals {
    a.map_axis(Axis(axis), |lane: ArrayView1<'_, _>| reduce(lane.to_vec())).insert_axis(Axis(0))
}

fn whole(a: &Duals, reduce: fn(Vec<HyperDual64>) -> HyperDual64) -> Duals {
    array![[reduce(a.iter().copied().collect())]]
}

fn total(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.into_iter().sum()
}

fn log_sum_exp(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.iter().map(DualNum::exp).sum::<HyperDual64>().ln()
}

fn length(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.iter().map(|x| x * x).sum::<HyperDual64>().sqrt()
}

fn larger(a: HyperDual64, b: HyperDual64) -> HyperDual64 {
    if a.re >= b.re || a.re.is_nan() { a } else { b }
}

fn top(entries: Vec<HyperDual64>) -> HyperDual64 {
    entries.into_iter().reduce(larger).unwrap()
}

fn magnitude(x: HyperDual64) -> HyperDual64 {
    larger(x, -x)
}

fn running(a: &Duals, reduce: fn(Vec<HyperDual64>) -> HyperDual64) -> Duals {
    Array2::from_shape_fn(a.dim(), |(i, j)| reduce(a.slice(s![i, ..=j]).to_vec()))
}

fn ridge() -> Array2<f64> {
    Array2::eye(3) * 8.0
}

/// Of the symmetric part of a 3 × 3 matrix, by cofactors; NaN unless its leading minors are positive.
fn inverse_and_determinant(a: &Duals) -> (Duals, HyperDual64) {
    let at = |i: usize, j: usize| (a[[i % 3, j % 3]] + a[[j % 3, i % 3]]) * 0.5;
    let cofactor = |i, j| at(i + 1, j + 1) * at(i + 2, j + 2) - at(i + 1, j + 2) * at(i + 2, j + 1);
    let determinant: HyperDual64 = (0..3).map(|j| at(0, j) * cofactor(0, j)).sum();
    let is_definite = [at(0, 0), cofactor(2, 2), determinant].iter().all(|minor| minor.re > 0.0);
    let determinant = if is_definite { determinant } else { real(f64::NAN) };
    (Array2::from_shape_fn((3, 3), |(i, j)| cofactor(i, j) / determinant), determinant)
}

macro_rules! twins {
    (|$g:ident, $a:ident, $b:ident| $($graph:expr => $reference:expr;)*) => {
        vec![$(Twin { name: stringify!($graph), graph: |$g, $a, $b| $graph, reference: |$a, $b| $reference }),*]
    };
}

#[rustfmt::skip]
#[expect(unused_variables)]
pub fn operations() -> Vec<Twin> {
    twins! { |g, a, b|
        a + b => a + b;
        a - b => a - b;
        a * b => a * b;
        a * a => a * a;
        a / b => a / b;
        -a => a.mapv(|x| -x);
        (a + 1.5) * 0.5 - 2.0 => a.mapv(|x| (x + 1.5) * 0.5 - 2.0);
        2.0 - 0.5 * (1.0 + a / 4.0) => a.mapv(|x| -(x / 4.0 + 1.0) * 0.5 + 2.0);
        3.0 / a => a.mapv(|x| x.recip() * 3.0);
        a * 0.0 => a.mapv(|x| x * 0.0);
        a * g.constant(table()) => a * table().mapv(real);
        g.constant(table()).t().abs() * a => a * table().t().mapv(|x| real(x.abs()));
        a.max(g.scalar(0.1)) => a.mapv(|x| larger(x, real(0.1)));
        a.max(b * 0.9) => ndarray::Zip::from(a).and(b).map_collect(|&x, &y| larger(x, y * 0.9));
        a.min(b * 0.9) => ndarray::Zip::from(a).and(b).map_collect(|&x, &y| -larger(-x, -y * 0.9));
        a * b.index_axis(Axis(0), 1) => a * &row(b, 1);
        a - b.slice_axis(Axis(1), 2..) => a - &b.slice(s![.., 2..]);
        a.slice_axis(Axis(1), ..1) * b.slice_axis(Axis(0), 1..=1) => &a.slice(s![.., ..1]) * &row(b, 1);
        a.exp() => a.mapv(|x| x.exp());
        a.ln() => a.mapv(|x| x.ln());
        a.x_ln_x() => a.mapv(|x| x * x.ln());
        a.sqrt() => a.mapv(|x| x.sqrt());
        a.square() => a * a;
        a.powi(3) => a * a * a;
        a.powi(4) => a * a * a * a;
        a.powi(-2) => a.mapv(|x| (x * x).recip());
        a.powf(1.5) => a.mapv(|x| x * x.sqrt());
        a.powf(0.3) => a.mapv(|x| (x.ln() * 0.3).exp());
        a.powf(-0.5) => a.mapv(|x| x.sqrt().recip());
        (a - 1.0).abs() => a.mapv(|x| magnitude(x - 1.0));
        (a - 1.0).relu() => a.mapv(|x| larger(x - 1.0, real(0.0)));
        a.tanh() => a.mapv(|x| x.tanh());
        (a - 1.0).sigmoid() => a.mapv(|x| ((-x + 1.0).exp() + 1.0).recip());
        (a - 1.0).softplus() => a.mapv(|x| (x - 1.0).exp().ln_1p());
        (a - 1.0).huber(0.3) => a.mapv(|x| if (x.re - 1.0).abs() <= 0.3 { (x - 1.0) * (x - 1.0) * 0.5 } else { (magnitude(x - 1.0) - 0.15) * 0.3 });
        a.map("sin", |x| [x.sin(), x.cos(), -x.sin()]) => a.mapv(|x| x.sin());
        a.exp_m1() => a.mapv(|x| x.exp_m1());
        a.ln_1p() => a.mapv(|x| x.ln_1p());
        a.sin() => a.mapv(|x| x.sin());
        a.cos() => a.mapv(|x| x.cos());
        (a - 1.0).max(0.0) - &*TABLE => a.mapv(|x| larger(x - 1.0, real(0.0))) - table().mapv(real);
        &*TABLE - a.min(table()) => ndarray::Zip::from(a).and(&table()).map_collect(|&x, &t| larger(-x, real(-t)) + t);
        a.select(&[2, 0, 2]) => a.select(Axis(0), &[2, 0, 2]);
        a.select_axis(Axis(1), &[1, 1, 0]) => a.select(Axis(1), &[1, 1, 0]);
        a.cumsum() => running(a, total);
        a.cumsum_axis(Axis(0)) => flipped(&running(&flipped(a), total));
        a.cum_log_sum_exp() => running(a, log_sum_exp);
        a.cum_log_sum_exp_axis(Axis(0)) => flipped(&running(&flipped(a), log_sum_exp));
        a.softmax() => (a - &flipped(&along(a, 1, log_sum_exp))).mapv(|x| x.exp());
        a.softmax_axis(Axis(0)) => (a - &along(a, 0, log_sum_exp)).mapv(|x| x.exp());
        g.concatenate(Axis(0), &[a.slice_axis(Axis(0), 1..), b.slice_axis(Axis(0), ..1)]) => concatenate![Axis(0), a.slice(s![1.., ..]), row(b, 0)];
        g.concatenate(Axis(1), &[a.slice_axis(Axis(1), 2..), b.slice_axis(Axis(1), ..2).exp()]) => concatenate![Axis(1), a.slice(s![.., 2..]), b.slice(s![.., ..2]).mapv(|x| x.exp())];
        g.concatenate(Axis(0), &[a.sum(), g.scalar(2.0), b.sum()]) => concatenate![Axis(1), whole(a, total), array![[real(2.0)]], whole(b, total)];
        (a + ridge()).log_det() => array![[inverse_and_determinant(&(a + ridge().mapv(real))).1.ln()]];
        (a + ridge()).solve(b) => product(&inverse_and_determinant(&(a + ridge().mapv(real))).0, b);
        (a + ridge()).solve(array![1.0, -2.0, 0.5]) => product(&array![[1.0, -2.0, 0.5]].mapv(real), &inverse_and_determinant(&(a + ridge().mapv(real))).0);
        g.constant(table() + ridge()).solve(a) => product(&inverse_and_determinant(&(table() + ridge()).mapv(real)).0, a);
        a.t() => flipped(a);
        a.t().reshape(9).reshape((3, 3)) => flipped(a);
        a.dot(b) => product(a, b);
        a.dot(a) => product(a, a);
        a.dot(b.index_axis(Axis(0), 0)) => product(&row(b, 0), &flipped(a));
        a.index_axis(Axis(0), 2).dot(b) => product(&row(a, 2), b);
        a.index_axis(Axis(0), 2).dot(b.index_axis(Axis(1), 1)) => product(&row(a, 2), &flipped(&row(&flipped(b), 1)));
        g.constant(table()).dot(a) => product(&table().mapv(real), a);
        g.constant(table()).abs().dot(a) => product(&table().mapv(|x| real(x.abs())), a);
        g.constant(table()).t().dot(a.index_axis(Axis(0), 0)) => product(&row(a, 0), &table().mapv(real));
        g.constant(array![1.0, -2.0, 0.5]).dot(a) => product(&array![[1.0, -2.0, 0.5]].mapv(real), a);
        a.dot(g.constant(table())) => product(a, &table().mapv(real));
        g.constant(sparse()).dot(a) => product(&table().mapv(real), a);
        g.constant(sparse().to_csc()).dot(a.index_axis(Axis(0), 0)) => product(&row(a, 0), &flipped(&table().mapv(real)));
        a.dot(g.constant(sparse())) => product(a, &table().mapv(real));
        a.sum() => whole(a, total);
        a.mean() => whole(a, total).mapv(|x| x / 9.0);
        a.sum_axis(Axis(0)) => along(a, 0, total);
        a.mean_axis(Axis(1)) => along(a, 1, total).mapv(|x| x / 3.0);
        a.log_sum_exp() => whole(a, log_sum_exp);
        a.log_sum_exp_axis(Axis(0)) => along(a, 0, log_sum_exp);
        a.log_sum_exp_axis(Axis(1)) => along(a, 1, log_sum_exp);
        a.max_entry() => whole(a, top);
        a.max_axis(Axis(1)) => along(a, 1, top);
        a.norm_l1() => whole(&a.mapv(magnitude), total);
        a.norm_l2() => whole(a, length);
        a.norm_l2_axis(Axis(0)) => along(a, 0, length);
        a.norm_max() => whole(&a.mapv(magnitude), top);
        a.pick(&[2, 0, 2]) => array![[a[[0, 2]], a[[1, 0]], a[[2, 2]]]];
        a.reshape(9).select(&[7, 1, 7]) => array![[a[[2, 1]], a[[0, 1]], a[[2, 1]]]];
    }
}

/// Operations applied in turn, each to two earlier results, stretched back to 3 × 3.
pub struct Composition<'t>(pub Vec<(&'t Twin, usize, usize)>);

impl<'t> Composition<'t> {
    pub fn random(operations: &'t [Twin], seed: u64) -> Self {
        let rng = &mut seeded(seed);
        let count = rng.gen_range(2..6);
        Self(
            (0..count)
                .map(|i| {
                    (
                        &operations[rng.gen_range(0..operations.len())],
                        i + 1,
                        rng.gen_range(0..i + 2),
                    )
                })
                .collect(),
        )
    }

    /// The result's entries, with positive weights.
    fn weights() -> Array2<f64> {
        Array2::from_shape_fn((3, 3), |(i, j)| 0.3 + 0.1 * (3 * i + j) as f64)
    }

    pub fn loss(&self) -> Loss<'static> {
        let graph = Graph::new();
        let mut results = vec![graph.parameter("a", (3, 3)), graph.parameter("b", (3, 3))];
        for (twin, a, b) in &self.0 {
            results.push(
                (twin.graph)(&graph, results[*a], results[*b])
                    + graph.constant(Array2::zeros((3, 3))),
            );
        }
        graph.loss((results[results.len() - 1] * graph.constant(Self::weights())).sum()).unwrap()
    }

    /// The value, the gradient, and the Hessian times `vector`; `None` near a pole or outside the domain.
    fn reference(
        &self,
        point: &Array1<f64>,
        vector: &Array1<f64>,
    ) -> Option<(f64, Array1<f64>, Array1<f64>)> {
        let along_axis = |axis: usize| {
            let entry = |i: usize| HyperDual64::new(point[i], f64::from(i == axis), vector[i], 0.0);
            let mut results: Vec<Duals> = [0, 9]
                .map(|first| Array2::from_shape_fn((3, 3), |(i, j)| entry(first + 3 * i + j)))
                .to_vec();
            for (twin, a, b) in &self.0 {
                results.push(
                    (twin.reference)(&results[*a], &results[*b])
                        .broadcast((3, 3))
                        .unwrap()
                        .to_owned(),
                );
            }
            let is_tame =
                results.iter().flatten().all(|x| x.re.abs() < 50.0 && x.eps1eps2.abs() < 1e4);
            is_tame.then(|| {
                whole(&(&results[results.len() - 1] * &Self::weights().mapv(real)), total)[[0, 0]]
            })
        };
        let duals = (0..18).map(along_axis).collect::<Option<Array1<HyperDual64>>>()?;
        Some((duals[0].re, duals.mapv(|x| x.eps1), duals.mapv(|x| x.eps1eps2)))
    }

    pub fn name(&self) -> String {
        format!("{:?}", self.0.iter().map(|(twin, a, b)| (twin.name, a, b)).collect::<Vec<_>>())
    }

    /// Returns whether the point was one where they can be compared.
    pub fn assert_matches_reference(&self, seed: u64) -> bool {
        let (point, vector) =
            (normal_vector(18, seed).mapv(|x| 1.0 + 0.5 * x.tanh()), normal_vector(18, seed + 1));
        let Some((value, gradient, product)) = self.reference(&point, &vector) else {
            return false;
        };
        let loss = self.loss();
        let ours = loss.value_and_gradient(&point).unwrap();
        assert_near(&array![ours.0], &array![value], 1e-11, &self.name());
        assert_near(&ours.1, &gradient, 1e-10, &self.name());
        assert_near(
            &loss.hessian_vector_product(&point, &vector).unwrap(),
            &product,
            1e-9,
            &self.name(),
        );
        assert_near(&loss.hessian(&point).unwrap().dot(&vector), &product, 1e-9, &self.name());

        let mut line = loss.restrict(&point, &vector).unwrap().unwrap();
        for step in [1e-3, 0.0, -1e-4] {
            let full = loss.cost(&(&point + step * &vector)).unwrap();
            if full.is_finite() {
                assert_near(&array![line.cost(step).unwrap()], &array![full], 1e-9, &self.name());
            }
        }
        true
    }
}

#[track_caller]
pub fn assert_near(actual: &Array1<f64>, expected: &Array1<f64>, tolerance: f64, label: &str) {
    let (error, size) = ((actual - expected).mapv(f64::abs).sum(), expected.mapv(f64::abs).sum());
    assert!(error <= tolerance * size.max(1.0), "{label}:\n{actual}\n{expected}");
}

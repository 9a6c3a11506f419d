//! Data on which a small gradient or a small step says little about the distance to the optimum.

use super::models::{assert_same_optima, fits};
use crate::common::assert_close;
use crate::common::data::{normal_matrix, normal_vector, regression};
use crate::common::problems::Group;
use argmin::core::{Executor, LineSearch};
use delta_secant::autodiff::Data;
use delta_secant::models::{LeastSquares, Logistic, Multinomial};
use delta_secant::{Newton, QuasiExactLineSearch, Stop, minimize};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, Axis, s};
use sprs::CsMat;

/// The least ridge objective with a free intercept: (l2/2)·yᵀ(XXᵀ + l2·I)⁻¹y, for centred X and y.
fn ridge_optimum(features: &Array2<f64>, targets: &Array1<f64>, l2: f64) -> f64 {
    let (rows, centred) = (targets.len(), features - features.mean_axis(Axis(0)).unwrap());
    let y = DVector::from_iterator(rows, targets - targets.mean().unwrap());
    let kernel = DMatrix::from_iterator(rows, rows, centred.dot(&centred.t()));
    // Centring leaves the direction of all ones singular, and y has nothing in it.
    let regular = kernel.add_scalar(kernel[(0, 0)]) + DMatrix::identity(rows, rows) * l2;
    0.5 * l2 * y.dot(&regular.cholesky().unwrap().solve(&y))
}

/// Entries with few enough digits that adding an offset rounds nothing.
fn coarse_sample(rows: usize, columns: usize) -> (Array2<f64>, Array1<f64>) {
    let (features, scores) = regression(rows, columns, 0);
    (features.mapv(|x| (64.0 * x).round() / 64.0), scores)
}

#[test]
fn columns_far_from_zero_do_not_change_the_optimum() {
    // The last shape is too wide to factorise, and the first takes several blocks.
    for (rows, columns) in [(3001, 6), (40, 1100)] {
        let (features, scores) = coarse_sample(rows, columns);
        for offset in [20.0, 1e5, -1.7e12] {
            let mut far = features.clone();
            far.slice_mut(s![.., ..;2]).mapv_inplace(|x| x + offset);
            let by_columns = far.t().as_standard_layout().into_owned();
            let sparse = CsMat::csr_from_dense(far.view(), 0.0);
            let layouts: [Data<'_>; 4] = [
                far.view().into(),
                by_columns.t().into(),
                sparse.view().into(),
                sparse.to_csc().into(),
            ];
            for layout in layouts {
                assert_same_optima(
                    fits(layout, &scores, 1.0, 100),
                    fits(&features, &scores, 1.0, 100),
                );
            }
        }
    }
}

#[test]
fn a_fit_on_time_stamps_predicts_from_time_stamps() {
    let (features, scores) = coarse_sample(200, 3);
    let (far, classes) =
        (&features + 1.7e9, scores.mapv(|z| usize::from(z > 0.0) + usize::from(z > 1.0)));
    let [near, far] = [&features, &far].map(|features| {
        let fit = Multinomial::new(features, classes.view()).unwrap().fit().unwrap();
        fit.probabilities(features).unwrap()
    });
    near.iter().zip(&far).for_each(|(near, far)| assert_close(*far, *near, 1e-4));
}

#[test]
fn years_and_near_copies_are_fitted_in_single_precision() {
    let (features, scores) = coarse_sample(2000, 4);
    let labels = scores.mapv(|z| z > 0.0);
    let optimum = Logistic::new(&features, labels.view()).unwrap().fit().unwrap().report().value;
    let near_copies = &features + &features.slice(s![.., 3..]) * 4096.0;
    for same_span in [&features + 2015.0, near_copies] {
        let model = Logistic::new(same_span.mapv(|x| x as f32), labels.view()).unwrap();
        assert_close(model.fit().unwrap().report().value.into(), optimum, 1e-4);
    }
}

#[test]
fn columns_that_agree_to_eight_digits_are_still_told_apart() {
    let (features, scores) = coarse_sample(1000, 4);
    let near_copies = &features + &features.slice(s![.., 3..]) * 2.0_f64.powi(27);
    let [logistic, _, poisson, plain, _] = fits(&near_copies, &scores, 0.0, 20);
    let [a, _, b, c, _] = fits(&features, &scores, 0.0, 20);
    for (actual, expected) in [(logistic, a), (poisson, b), (plain, c)] {
        assert_close(actual.unwrap().value, expected.unwrap().value, 1e-7);
    }
}

#[test]
fn wide_unscaled_data_reaches_the_ridge_optimum() {
    let targets = normal_vector(60, 1);
    for (decades, l2) in [(3.0, 1.0), (3.0, 1e-3), (6.0, 1.0)] {
        let features =
            normal_matrix(60, 1100, 0) * Array1::logspace(10.0, -1.0, decades, 1100) + 5.0;
        let model = LeastSquares::new(&features, targets.view()).unwrap().with_l2(l2).unwrap();
        let report = *model.with_max_iterations(25).fit().unwrap().report();
        assert!(report.converged(), "{report}");
        assert_close(report.value, ridge_optimum(&features, &targets, l2), 1e-9);
    }
}

#[test]
fn lbfgs_does_not_take_slow_progress_for_convergence() {
    // Condition numbers near 1e8 and 1e9. Some way beyond, rounding hides the flat directions for good.
    for seed in 0..20 {
        let features = normal_matrix(30, 100, seed) * Array1::logspace(10.0, 0.0, 3.0, 100) + 1.0;
        let (targets, l2) = (normal_vector(30, seed + 10), if seed % 2 == 0 { 1.0 } else { 0.1 });
        let model = LeastSquares::new(&features, targets.view()).unwrap().with_l2(l2).unwrap();
        let loss = model.loss().unwrap();
        let report = minimize(&loss, loss.zeros()).unwrap().report;
        let excess = report.value / ridge_optimum(&features, &targets, l2) - 1.0;
        assert!(excess <= 1e-8 || report.stop == Stop::PrecisionLimit, "{report}: {excess:e}");
        assert!(excess <= 1e-4, "{report}: {excess:e}");
    }
}

#[test]
fn scaling_the_columns_costs_a_multinomial_fit_few_more_products() {
    let (features, scores) = regression(600, 40, 0);
    let classes = scores.mapv(|z| usize::from(z > 0.0) + usize::from(z > 0.5));
    let [even, scaled] = [0.0, 3.0].map(|decades| {
        let features = &features * &Array1::logspace(10.0, 0.0, decades, 40);
        let model = Multinomial::new(&features, classes.view()).unwrap().with_l2(1.0).unwrap();
        let (loss, solver) = (model.loss().unwrap(), Newton::new().with_factorisation_limit(0));
        let start = loss.zeros();
        let run = Executor::new(loss, solver).configure(|s| s.param(start)).run().unwrap();
        run.problem.counts["hessian_product_count"]
    });
    assert!(scaled <= 2 * even, "{scaled} against {even}");
}

#[test]
fn a_minimum_of_zero_by_cancellation_is_not_taken_for_a_kink() {
    // Sums such as z − ln z − 1, which are exactly level near their minimum of 0.
    for case in (0..30).map(|seed| Group::BoundedDomain.case(seed)) {
        let report = minimize(&case, case.start.clone()).unwrap().report;
        assert!(report.converged() && report.value <= case.target, "{}: {report}", case.name);
    }
}

#[test]
fn a_search_from_such_a_minimum_ends_in_a_few_queries() {
    for case in (0..30).map(|seed| Group::BoundedDomain.case(seed)) {
        // By values alone, the run ends where the cost is 0 but the gradient is not.
        let solver = delta_secant::Lbfgs::new().with_line_search(QuasiExactLineSearch::new());
        let minimizer = delta_secant::Minimizer::with_solver(solver);
        let start = minimizer.minimize(&case, case.start.clone()).unwrap().x;
        let mut search = QuasiExactLineSearch::new();
        search.search_direction(-(case.function)(&start).1);
        let run = Executor::new(case, search).configure(|s| s.param(start)).run().unwrap();
        let step = run.solver.last_step().unwrap();
        assert!(step.queries <= 20, "{step:?}");
    }
}

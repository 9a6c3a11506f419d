//! Fits to rows in shards, on threads, against the same fits in one process.

use super::harness::{Case, FAMILIES, Family, Layout};
use crate::common::shards::on_threads;
use crate::common::{assert_close, assert_names, sweep_size};
use delta_secant::autodiff::Data;
use delta_secant::models::{
    Fit, Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, Quantile, Sharded, Tweedie,
};
use delta_secant::shards::Shards;
use delta_secant::{Error, Stop, csr_from_dense};
use ndarray::{Array1, Array2, Axis, array, s};
use std::ops::Range;
use std::time::Duration;

/// The stop, value and gap of each fit, with its weights and then its intercepts.
type Found = Vec<(Stop, f64, f64, Vec<f64>)>;

fn run<K: Kind>(
    (shards, case, rows): (&dyn Shards, &Case, Range<usize>),
    model: Result<Model<'_, K>, Error>,
    coefficients: fn(&Fit<K>) -> Vec<f64>,
) -> Found {
    let model = model.and_then(|mut model| {
        model = case
            .weights
            .iter()
            .try_fold(model, |model, all| model.with_sample_weights(all.slice(s![rows.clone()])))?;
        model = case
            .bounds
            .iter()
            .try_fold(model, |model, [lower, upper]| model.with_bounds(lower, upper))?;
        model.with_l1(case.l1)?.with_l2(case.l2)
    });
    let sharded = Sharded::new(shards, model).unwrap();
    let mut fits = vec![sharded.fit().unwrap()];
    fits.extend_from_slice(sharded.path_at([3.0 * case.l1, case.l1]).unwrap().fits().split_at(1).1);
    fits.iter()
        .map(|fit| (fit.report().stop, fit.report().value, fit.gap(), coefficients(fit)))
        .collect()
}

/// The fit, and the same one at the end of a path, when the rows are cut at `ends`.
fn fit_in_shards(case: &Case, ends: &[usize], is_sparse: bool) -> Found {
    let all = on_threads(ends.len() - 1, |shards| {
        let rows = ends[shards.rank()]..ends[shards.rank() + 1];
        let (dense, y) =
            (case.features.slice(s![rows.clone(), ..]), case.targets.slice(s![rows.clone()]));
        let x: Data<'_> =
            if is_sparse { csr_from_dense(dense).unwrap().into() } else { dense.into() };
        let on = (shards as &dyn Shards, case, rows);
        macro_rules! single {
            ($model:expr) => {
                run(on, $model, |fit| {
                    fit.weights().iter().copied().chain([fit.intercept()]).collect()
                })
            };
        }
        match case.family {
            Family::Squares => single!(LeastSquares::shard(x, y)),
            Family::Huber(delta) => {
                single!(LeastSquares::shard(x, y).and_then(|model| model.with_huber(delta)))
            }
            Family::Logistic => single!(Logistic::shard(x, y.mapv(|y| y > 0.0))),
            Family::Poisson => single!(Poisson::shard(x, y)),
            Family::Tweedie(power) => single!(Tweedie::shard(x, y, power)),
            Family::Multinomial => run(on, Multinomial::shard(x, y.mapv(|y| y as usize)), |fit| {
                fit.weights().iter().chain(&fit.intercept()).copied().collect()
            }),
        }
    });
    assert!(all.iter().all(|found| *found == all[0]), "the shards differ");
    all[0].clone()
}

#[test]
fn shards_reach_the_optimum_of_one_process() {
    for (family, seed) in FAMILIES
        .into_iter()
        .flat_map(|family| (0..sweep_size(4, 42)).map(move |seed| (family, seed)))
    {
        let (rows, columns) = [(90, 6), (40, 70), (900, 60)][seed as usize % 3];
        let mut case = Case::random(family, rows, columns, seed);
        // Sorted by the target, so that a shard has one class; with ones, time stamps and a repeated column.
        let mut order: Vec<usize> = (0..rows).collect();
        order.sort_by(|&a, &b| case.targets[a].total_cmp(&case.targets[b]));
        (case.features, case.targets) =
            (case.features.select(Axis(0), &order), case.targets.select(Axis(0), &order));
        let twin = case.features.column(3).to_owned();
        case.features.column_mut(0).fill(1.0);
        case.features.column_mut(1).mapv_inplace(|x| (1.7e9 + 1e5 * x).round());
        case.features.column_mut(2).assign(&twin);
        [case.l1, case.l2] = [[0.0, 0.0], [0.0, 1.0], [2.0, 0.0], [0.5, 0.5]][seed as usize % 4];
        case.weights = (seed % 5 == 1).then(|| Array1::from_shape_fn(rows, |row| (row % 3) as f64));
        case.bounds = (seed % 7 >= 5)
            .then(|| [0.0, f64::INFINITY].map(|bound| Array1::from_elem(columns, bound)));
        let alone = case.fit_in::<f64>(Layout::Rows);
        for (stop, value, gap, coefficients) in
            fit_in_shards(&case, &[0, 0, 1, rows / 3, rows], seed % 2 == 1)
        {
            let name = format!(
                "{family:?}, seed {seed}: {stop:?} at {value}, gap {gap:e}; alone {}",
                alone.report
            );
            assert!(
                stop == alone.report.stop && matches!(stop, Stop::Converged | Stop::NoMinimum),
                "{name}"
            );
            let mut weights =
                Array2::from_shape_vec((columns + 1, alone.intercepts.len()), coefficients)
                    .unwrap();
            let intercepts = weights.row(columns).to_owned();
            weights.remove_index(Axis(0), columns);
            let actual =
                case.evaluate(&super::harness::Fitted { weights, intercepts, ..alone.clone() }).0;
            let rounding = 1e-9 * value.abs().max(1.0);
            assert!((actual - value).abs() <= rounding, "{name}, but the weights give {actual}");
            assert!((value - alone.report.value).abs() <= gap + alone.gap + rounding, "{name}");
        }
    }
}

#[test]
fn bad_input_on_one_shard_is_the_same_error_on_all() {
    let (x, y) = (array![[1.0], [2.0], [4.0]], array![1.0, 0.0, 3.0]);
    let check =
        |words: &[&str], model: &(dyn Fn(usize) -> Result<LeastSquares<'static>, Error> + Sync)| {
            let fit = |shards: &dyn Shards| Sharded::new(shards, model(shards.rank()))?.fit();
            let messages =
                on_threads(3, |shards| fit(shards).map(drop).map_err(|error| error.to_string()));
            let message = messages[0].clone().unwrap_err();
            assert!(
                messages.iter().all(|other| *other == messages[0])
                    && words.iter().all(|word| message.contains(word)),
                "{messages:?}"
            );
        };
    let plain = || LeastSquares::shard(x.clone(), &y);
    check(&["shard 1", "row 0", "NaN"], &|rank| {
        LeastSquares::shard(&x * [1.0, f64::NAN, 1.0][rank], &y)
    });
    check(&["shards 0 and 2", "columns"], &|rank| {
        LeastSquares::shard(Array2::ones((3, 1 + rank / 2)), &y)
    });
    check(&["shards 0 and 1", "settings"], &|rank| plain()?.with_l2(rank as f64));
    check(&["with_standardization"], &|_| Ok(plain()?.with_standardization()));
    check(&["no shard has a row"], &|_| LeastSquares::shard(Array2::zeros((0, 1)), []));
    assert_names(plain().unwrap().fit(), &["Sharded"]);
    on_threads(2, |shards| {
        assert_names(Sharded::new(shards, Quantile::new(&x, &y, 0.5)).map(drop), &["kink"]);
        assert_names(
            Sharded::new(shards, Logistic::shard(&x, [true; 3])).map(drop),
            &["labels", "class 0"],
        );
    });
}

#[test]
fn shards_agree_on_when_the_time_is_up() {
    let case = Case::random(Family::Poisson, 400, 20, 0);
    for micros in [0, 300, 3000] {
        let paths = on_threads(2, |shards| {
            let model = Poisson::shard(&case.features, &case.targets)
                .map(|model| model.with_time_limit(Duration::from_micros(micros)));
            Sharded::new(shards, model).unwrap().path().unwrap()
        });
        assert!(
            paths[0] == paths[1]
                && (micros > 0 || paths[0].fits()[0].report().stop == Stop::TimeLimit)
        );
    }
}

#[test]
fn large_shards_may_outnumber_the_threads_of_the_pool() {
    let (count, case) =
        (rayon::current_num_threads() + 1, Case::random(Family::Squares, 3500, 20, 0));
    let fit = |shards: &dyn Shards| {
        let own = LeastSquares::shard(&case.features, &case.targets);
        Sharded::new(shards, own).and_then(|model| model.fit()).unwrap().report().value
    };
    // Every shard has the same rows.
    let optimum = count as f64 * case.evaluate(&case.fit()).0;
    on_threads(count, |shards| assert_close(fit(shards), optimum, 1e-9));
}

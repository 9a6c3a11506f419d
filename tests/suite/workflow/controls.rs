//! Time limits and callbacks leave the best fit so far, with a true gap.

use crate::common::data::wine;
use argmin::core::CostFunction;
use delta_secant::models::{
    Fit, LeastSquares, Logistic, Model, Poisson, Quantile, SingleScore, Svm,
};
use delta_secant::{Error, Stop};
use std::ops::ControlFlow;
use std::time::Duration;

fn check<K: SingleScore>(model: Model<'_, K>) -> Result<(), Error> {
    let (optimum, loss) = (model.fit()?.report().value, model.loss()?);
    let assert_stopped = |fit: &Fit<K>, stop: Stop| {
        let point = fit.weights().iter().copied().chain([fit.intercept()]).collect();
        let (value, rounding) = (loss.cost(&point).unwrap(), 1e-10 * optimum.abs());
        assert!(
            fit.report().stop == stop && (value - fit.report().value).abs() <= rounding,
            "{fit}"
        );
        assert!(value - optimum <= fit.gap() + rounding, "{fit}");
    };
    let hurried = model.clone().with_time_limit(Duration::ZERO);
    assert_stopped(&hurried.fit()?, Stop::TimeLimit);
    let path = hurried.path()?;
    assert!(path.fits().len() < 100 && path.fits().len() == path.penalties().len());
    assert_eq!(path.fits().last().unwrap().report().stop, Stop::TimeLimit);

    let mut seen = Vec::new();
    let watched = model.clone().with_callback(|progress| {
        seen.push((progress.value, loss.cost(&progress.x.to_vec().into()).unwrap()));
        ControlFlow::Break(())
    });
    let cancelled = watched.fit()?;
    assert_stopped(&cancelled, Stop::Cancelled);
    let [(told, actual)] = seen[..] else { panic!("{seen:?}") };
    assert!((told - actual).abs() <= 1e-9 * actual.abs(), "{told} against {actual}");
    assert!(cancelled.report().value <= actual + 1e-9 * actual.abs());

    let mut calls = 0;
    let watched = model.with_callback(|_| {
        calls += 1;
        if calls < 20 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    let path = watched.path()?;
    let (last, earlier) = path.fits().split_last().unwrap();
    assert!(calls == 20 && last.report().stop == Stop::Cancelled, "{calls} calls: {path}");
    assert!(earlier.iter().all(|fit| fit.report().converged()), "{path}");
    Ok(())
}

#[test]
fn every_method_of_fitting_can_be_stopped() -> Result<(), Error> {
    let (x, quality) = wine();
    let (y, is_good) = (quality.mapv(|score| score as f64), quality.mapv(|score| score > 5));
    check(Logistic::new(&x, &is_good)?.with_l2(1.0)?)?;
    check(LeastSquares::new(&x, &y)?.with_huber(0.5)?.with_l1(3.0)?)?;
    check(Poisson::new(&x, &y)?.with_groups([0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4])?.with_l1(3.0)?)?;
    check(Quantile::new(&x, &y, 0.3)?)?;
    check(Svm::new(&x, &is_good)?.with_l2(1.0)?)
}

#[test]
fn a_lasso_path_can_be_stopped_too() -> Result<(), Error> {
    let (x, quality) = wine();
    let model = LeastSquares::new(&x, quality.mapv(|score| score as f64))?;
    for (path, stop) in [
        (model.clone().with_time_limit(Duration::ZERO).path()?, Stop::TimeLimit),
        (model.with_callback(|_| ControlFlow::Break(())).path()?, Stop::Cancelled),
    ] {
        assert!(
            path.fits().len() < 5 && path.fits().last().unwrap().report().stop == stop,
            "{path}"
        );
    }
    Ok(())
}

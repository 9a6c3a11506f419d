//! Hands a case to the crate, through its public interface.

use super::draw::{Case, Job, Layout};
use super::problem::Family;
use delta_secant::autodiff::Data;
use delta_secant::models::{
    Fit, Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, Quantile, SingleScore, Svm,
    Tweedie,
};
use delta_secant::{Error, Real, Stop};
use ndarray::{Array2, ShapeBuilder};

/// What a fit returned and claimed.
#[derive(Debug)]
pub struct Answer {
    pub l1: f64,
    pub coefficients: Array2<f64>,
    pub stop: Stop,
    pub value: f64,
    pub gap: f64,
}

fn narrow<F: Real>(number: f64) -> F {
    F::from_f64(number).unwrap()
}

pub fn answers(case: &Case) -> Result<Vec<Answer>, Error> {
    if case.is_single { answers_in::<f32>(case) } else { answers_in::<f64>(case) }
}

fn answers_in<F: Real>(case: &Case) -> Result<Vec<Answer>, Error> {
    let problem = &case.problem;
    let dense = problem.features.mapv(narrow::<F>);
    let data: Data<'_, F> = match case.layout {
        Layout::Rows => dense.into(),
        Layout::Columns => Array2::from_shape_fn(dense.dim().f(), |at| dense[at]).into(),
        Layout::SparseRows => delta_secant::csr_from_dense(&dense)?.into(),
        Layout::SparseColumns => delta_secant::csr_from_dense(dense.t())?.transpose_into().into(),
    };
    let (targets, labels) = (problem.targets.mapv(narrow::<F>), problem.targets.mapv(|y| y > 0.0));
    match problem.family {
        Family::Squares => single(case, LeastSquares::new(data, targets)?),
        Family::Huber(delta) => {
            single(case, LeastSquares::new(data, targets)?.with_huber(narrow(delta))?)
        }
        Family::Logistic => single(case, Logistic::new(data, labels)?),
        Family::Poisson => single(case, Poisson::new(data, targets)?),
        Family::Tweedie(power) => single(case, Tweedie::new(data, targets, narrow(power))?),
        Family::Multinomial => {
            let model = Multinomial::new(data, problem.targets.mapv(|y| y as usize))?;
            solve(case, model, |fit| {
                fit.weights().iter().chain(&fit.intercept()).copied().collect()
            })
        }
        Family::Quantile(q) => single(case, Quantile::new(data, targets, narrow(q))?),
        Family::Svm => single(case, Svm::new(data, labels)?),
    }
}

fn single<K: SingleScore, F: Real>(
    case: &Case,
    mut model: Model<'_, K, F>,
) -> Result<Vec<Answer>, Error> {
    if let Some(offsets) = &case.problem.offsets {
        model = model.with_offsets(offsets.mapv(narrow::<F>))?;
    }
    solve(case, model, |fit| fit.weights().iter().copied().chain([fit.intercept()]).collect())
}

fn solve<K: Kind, F: Real>(
    case: &Case,
    model: Model<'_, K, F>,
    coefficients: fn(&Fit<K, F>) -> Vec<F>,
) -> Result<Vec<Answer>, Error> {
    let problem = &case.problem;
    let mut model = model.with_l1(narrow(problem.l1))?.with_l2(narrow(problem.l2))?;
    if let Some(weights) = &problem.sample_weights {
        model = model.with_sample_weights(weights.mapv(narrow::<F>))?;
    }
    if let Some(bounds) = &problem.bounds {
        let side = |side: usize| bounds.iter().map(|pair| narrow(pair[side])).collect::<Vec<F>>();
        model = model.with_bounds(side(0), side(1))?;
    }
    if let Some(factors) = &problem.factors {
        model = model.with_penalty_factors(factors.mapv(narrow::<F>))?;
    }
    if let Some(groups) = &problem.groups {
        model = model.with_groups(groups)?;
    }
    if problem.standardizes {
        model = model.with_standardization();
    }
    if !problem.intercept {
        model = model.without_intercept();
    }
    let widen = |number: F| number.to_f64().unwrap();
    let answer = |(&l1, fit): (&F, &Fit<K, F>)| Answer {
        l1: widen(l1),
        coefficients: Array2::from_shape_vec(problem.start().dim(), coefficients(fit))
            .unwrap()
            .mapv(widen),
        stop: fit.report().stop,
        value: widen(fit.report().value),
        gap: widen(fit.gap()),
    };
    let fit = match case.job {
        Job::Fit => model.fit()?,
        Job::Interrupted(iterations) => model.with_max_iterations(iterations).fit()?,
        Job::DefaultPath => {
            let path = model.path()?;
            return Ok(path.penalties().iter().zip(path.fits()).map(answer).collect());
        }
    };
    Ok(vec![answer((&narrow(problem.l1), &fit))])
}

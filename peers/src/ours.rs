//! Our fits. Everything from the arrays to the coefficients is timed, checks of the data included.

use crate::files::{Features, narrow};
use crate::{Fallible, Reply, Request, timed};
use delta_secant::autodiff::Data;
use delta_secant::models::{
    Fit, Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, Quantile, SingleScore, Svm,
    Tweedie,
};
use delta_secant::{Error, GrowingBacktrackingLineSearch, Real};

pub fn fit<F: Real>(request: &Request) -> Fallible<Reply> {
    let features = request.features::<F>()?;
    let data = || -> Data<'_, F> {
        match &features {
            Features::Dense(matrix) => matrix.into(),
            Features::Sparse(matrix) => matrix.into(),
        }
    };
    let targets = request.read("targets", narrow::<F>).unwrap_or_default();
    let labels = request.read("targets", |target| target > 0.0).unwrap_or_default();
    let parameter = narrow(request.parameter);
    match request.family.as_str() {
        "squares" => single(request, &|| LeastSquares::new(data(), &targets)),
        "huber" => single(request, &|| LeastSquares::new(data(), &targets)?.with_huber(parameter)),
        "logistic" => single(request, &|| Logistic::new(data(), &labels)),
        "poisson" => single(request, &|| Poisson::new(data(), &targets)),
        "tweedie" => single(request, &|| Tweedie::new(data(), &targets, parameter)),
        "quantile" => single(request, &|| Quantile::new(data(), &targets, parameter)),
        "svm" => single(request, &|| Svm::new(data(), &labels)),
        "multinomial" => {
            let classes = request.read("targets", |target| target as usize).unwrap_or_default();
            solve(request, &|| Multinomial::new(data(), &classes), |fit| {
                fit.weights().iter().chain(&fit.intercept()).copied().collect()
            })
        }
        other => Err(format!("there is no family {other}").into()),
    }
}

type Constructor<'c, 'a, K, F> = &'c dyn Fn() -> Result<Model<'a, K, F>, Error>;

fn single<K: SingleScore, F: Real>(
    request: &Request,
    new: Constructor<'_, '_, K, F>,
) -> Fallible<Reply> {
    let offsets = request.read("offsets", narrow::<F>);
    let with_offsets = || offsets.iter().try_fold(new()?, Model::with_offsets);
    solve(request, &with_offsets, |fit| {
        fit.weights().iter().copied().chain([fit.intercept()]).collect()
    })
}

fn solve<K: Kind, F: Real>(
    request: &Request,
    new: Constructor<'_, '_, K, F>,
    coefficients: fn(&Fit<K, F>) -> Vec<F>,
) -> Fallible<Reply> {
    let weights = request.read("weights", narrow::<F>);
    let factors = request.read("factors", narrow::<F>);
    let groups = request.read("groups", |label| label as usize);
    let penalties: Vec<F> = request.penalties.iter().copied().map(narrow).collect();
    let ((penalties, fits), seconds) = timed(request.repeat, || {
        let mut model = new()?.with_l2(narrow(request.l2))?;
        model = weights.iter().try_fold(model, Model::with_sample_weights)?;
        model = factors.iter().try_fold(model, Model::with_penalty_factors)?;
        model = groups.iter().try_fold(model, Model::with_groups)?;
        if request.standardize {
            model = model.with_standardization();
        }
        if request.non_negative {
            model = model.with_non_negative_weights();
        }
        if !request.intercept {
            model = model.without_intercept();
        }
        if request.solver == "backtracking" {
            // Armijo's rule from a step of 1, halving and never growing.
            model = model
                .with_line_search(GrowingBacktrackingLineSearch::new().with_step_limit(F::one())?);
        }
        let path = match penalties[..] {
            [l1] => return Ok((vec![l1], vec![model.with_l1(l1)?.fit()?])),
            [] => model.path()?,
            _ => model.path_at(&penalties)?,
        };
        Ok((path.penalties().to_vec(), path.fits().to_vec()))
    })?;
    let (widen, mut reply) =
        (|x: F| x.to_f64().unwrap_or(f64::NAN), Reply { seconds, ..Reply::default() });
    for (l1, fit) in penalties.into_iter().zip(&fits) {
        reply.stops.push(format!("{:?}", fit.report().stop));
        reply.iterations += fit.report().iterations;
        reply.claims.push([l1, fit.report().value, fit.gap()].map(|x| format!("{:e}", widen(x))));
        reply.coefficients.extend(coefficients(fit).into_iter().map(widen));
    }
    Ok(reply)
}

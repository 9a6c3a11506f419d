//! Fits every family through one interface, and evaluates objectives without the crate.

use crate::common::data::regression;
use delta_secant::autodiff::Data;
use delta_secant::models::{
    Fit, Kind, LeastSquares, Logistic, Model, Multinomial, Poisson, SingleScore, Tweedie,
};
use delta_secant::{Error, Real, Report};
use ndarray::{Array1, Array2, ArrayView1, Axis, ShapeBuilder};
use sprs::CsMat;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Squares,
    Huber(f64),
    Logistic,
    Multinomial,
    Poisson,
    Tweedie(f64),
}

pub const FAMILIES: [Family; 7] = [
    Family::Squares,
    Family::Huber(0.5),
    Family::Logistic,
    Family::Multinomial,
    Family::Poisson,
    Family::Tweedie(1.5),
    Family::Tweedie(2.0),
];

#[derive(Clone, Debug)]
pub struct Case {
    pub family: Family,
    pub features: Array2<f64>,
    pub targets: Array1<f64>,
    pub weights: Option<Array1<f64>>,
    pub offsets: Option<Array1<f64>>,
    pub l1: f64,
    pub l2: f64,
    pub bounds: Option<[Array1<f64>; 2]>,
    pub intercept: bool,
    pub iterations: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Rows,
    Columns,
    SparseRows,
    SparseColumns,
}

pub const LAYOUTS: [Layout; 4] =
    [Layout::Rows, Layout::Columns, Layout::SparseRows, Layout::SparseColumns];

#[derive(Clone, Debug)]
pub struct Fitted {
    pub report: Report,
    pub gap: f64,
    /// A column for each score.
    pub weights: Array2<f64>,
    pub intercepts: Array1<f64>,
    pub diverging: Vec<usize>,
}

fn wide<F: Real>(number: F) -> f64 {
    number.to_f64().unwrap()
}

fn fitted<K: Kind, F: Real>(fit: &Fit<K, F>, weights: Array2<F>, intercepts: Array1<F>) -> Fitted {
    let report = serde_json::from_value(serde_json::to_value(fit.report()).unwrap()).unwrap();
    let diverging = fit.diverging_columns().to_vec();
    Fitted {
        report,
        gap: wide(fit.gap()),
        weights: weights.mapv(wide),
        intercepts: intercepts.mapv(wide),
        diverging,
    }
}

impl Case {
    pub fn new(family: Family, features: Array2<f64>, targets: Array1<f64>) -> Self {
        let (weights, offsets, bounds) = (None, None, None);
        Self {
            family,
            features,
            targets,
            weights,
            offsets,
            l1: 0.0,
            l2: 0.0,
            bounds,
            intercept: true,
            iterations: 1000,
        }
    }

    /// Normal features, and targets that follow a noisy linear rule.
    pub fn random(family: Family, rows: usize, columns: usize, seed: u64) -> Self {
        let (features, scores) = regression(rows, columns, seed);
        let targets = scores.mapv(|z| match family {
            Family::Squares | Family::Huber(_) => z,
            Family::Logistic => f64::from(z > 0.0),
            Family::Multinomial => f64::from(z > -0.5) + f64::from(z > 0.5),
            Family::Tweedie(2.0) => z.exp(),
            Family::Poisson | Family::Tweedie(_) => (0.7 * z).exp().round(),
        });
        Self::new(family, features, targets)
    }

    pub fn fit(&self) -> Fitted {
        self.fit_in::<f64>(Layout::Rows)
    }

    pub fn fit_in<F: Real>(&self, layout: Layout) -> Fitted {
        self.run::<F>(layout, None).unwrap().remove(0)
    }

    /// One fit or, if there are penalties, a path.
    pub fn run<F: Real>(
        &self,
        layout: Layout,
        penalties: Option<&[F]>,
    ) -> Result<Vec<Fitted>, Error> {
        let narrow = |number: f64| F::from_f64(number).unwrap();
        let dense = self.features.mapv(narrow);
        let sparse = || {
            let mut entries = sprs::TriMat::new(dense.dim());
            dense
                .indexed_iter()
                .filter(|(_, x)| !x.is_zero())
                .for_each(|((i, j), &x)| entries.add_triplet(i, j, x));
            entries
        };
        let data: Data<'_, F> = match layout {
            Layout::Rows => dense.as_standard_layout().into_owned().into(),
            Layout::Columns => Array2::from_shape_fn(dense.dim().f(), |index| dense[index]).into(),
            Layout::SparseRows => CsMat::to_owned(&sparse().to_csr()).into(),
            Layout::SparseColumns => CsMat::to_owned(&sparse().to_csc()).into(),
        };
        let targets = self.targets.mapv(narrow);
        match self.family {
            Family::Squares => self.single(LeastSquares::new(data, targets)?, penalties),
            Family::Huber(delta) => {
                self.single(LeastSquares::new(data, targets)?.with_huber(narrow(delta))?, penalties)
            }
            Family::Logistic => {
                self.single(Logistic::new(data, self.targets.mapv(|y| y > 0.0))?, penalties)
            }
            Family::Poisson => self.single(Poisson::new(data, targets)?, penalties),
            Family::Tweedie(power) => {
                self.single(Tweedie::new(data, targets, narrow(power))?, penalties)
            }
            Family::Multinomial => {
                let fits = self
                    .solve(Multinomial::new(data, self.targets.mapv(|y| y as usize))?, penalties)?;
                Ok(fits
                    .iter()
                    .map(|fit| fitted(fit, fit.weights().to_owned(), fit.intercept().to_owned()))
                    .collect())
            }
        }
    }

    fn single<K: SingleScore, F: Real>(
        &self,
        mut model: Model<'_, K, F>,
        penalties: Option<&[F]>,
    ) -> Result<Vec<Fitted>, Error> {
        if let Some(offsets) = &self.offsets {
            model = model.with_offsets(offsets.mapv(|offset| F::from_f64(offset).unwrap()))?;
        }
        let convert = |fit: &Fit<K, F>| {
            fitted(fit, fit.weights().to_owned().insert_axis(Axis(1)), vec![fit.intercept()].into())
        };
        Ok(self.solve(model, penalties)?.iter().map(convert).collect())
    }

    fn solve<K: Kind, F: Real>(
        &self,
        model: Model<'_, K, F>,
        penalties: Option<&[F]>,
    ) -> Result<Vec<Fit<K, F>>, Error> {
        let narrow = |number: f64| F::from_f64(number).unwrap();
        let mut model = model
            .with_l1(narrow(self.l1))?
            .with_l2(narrow(self.l2))?
            .with_max_iterations(self.iterations);
        if let Some(weights) = &self.weights {
            model = model.with_sample_weights(weights.mapv(narrow))?;
        }
        if let Some([lower, upper]) = &self.bounds {
            model = model.with_bounds(lower.mapv(narrow), upper.mapv(narrow))?;
        }
        let model = if self.intercept { model } else { model.without_intercept() };
        match penalties {
            Some(penalties) => Ok(model.path_at(penalties)?.fits().to_vec()),
            None => Ok(vec![model.fit()?]),
        }
    }

    /// A row's loss and its derivatives, from the textbook formulas.
    fn row_terms(&self, scores: ArrayView1<'_, f64>, y: f64) -> (f64, Array1<f64>) {
        let z = scores[0];
        let (loss, slope) = match self.family {
            Family::Huber(delta) if (z - y).abs() > delta => {
                (delta * ((z - y).abs() - delta / 2.0), delta * (z - y).signum())
            }
            Family::Squares | Family::Huber(_) => ((z - y).powi(2) / 2.0, z - y),
            Family::Logistic => {
                (z.max(0.0) - y * z + (-z.abs()).exp().ln_1p(), 1.0 / (1.0 + (-z).exp()) - y)
            }
            Family::Poisson => (z.exp() - y * z, z.exp() - y),
            Family::Tweedie(p) => {
                let (rising, falling) = (((2.0 - p) * z).exp(), y * ((1.0 - p) * z).exp());
                (
                    if p == 2.0 { z } else { rising / (2.0 - p) } + falling / (p - 1.0),
                    rising - falling,
                )
            }
            Family::Multinomial => {
                let top = scores.fold(f64::NEG_INFINITY, |top, &z| top.max(z));
                let total = top + (&scores - top).exp().sum().ln();
                let mut slopes = (&scores - total).exp();
                slopes[y as usize] -= 1.0;
                return (total - scores[y as usize], slopes);
            }
        };
        (loss, vec![slope].into())
    }

    /// The objective at a fit's coefficients, and the derivatives of the loss by the scores.
    pub fn evaluate(&self, fit: &Fitted) -> (f64, Array2<f64>) {
        let mut scores = self.features.dot(&fit.weights) + &fit.intercepts;
        let mut value =
            self.l1 * fit.weights.abs().sum() + self.l2 / 2.0 * fit.weights.pow2().sum();
        for (i, mut row) in scores.rows_mut().into_iter().enumerate() {
            row += self.offsets.as_ref().map_or(0.0, |offsets| offsets[i]);
            let (loss, slopes) = self.row_terms(row.view(), self.targets[i]);
            let weight = self.weights.as_ref().map_or(1.0, |weights| weights[i]);
            value += if weight > 0.0 { weight * loss } else { 0.0 };
            row.assign(&slopes.mapv(|slope| if weight > 0.0 { weight * slope } else { 0.0 }));
        }
        (value, scores)
    }

    /// The largest L1 penalty that is of use, for a case without bounds.
    pub fn largest_penalty(&self) -> f64 {
        let zeros = Array1::zeros(self.features.ncols());
        let pinned =
            Self { bounds: Some([zeros.clone(), zeros]), iterations: 1000, ..self.clone() };
        self.features
            .t()
            .dot(&self.evaluate(&pinned.fit()).1)
            .fold(0.0, |most, slope| slope.abs().max(most))
    }

    /// Asserts convergence, a small gap, the reported value, and the optimality conditions.
    #[track_caller]
    pub fn assert_solved(&self, fit: &Fitted, name: &str) {
        let ((value, slopes), report) = (self.evaluate(fit), fit.report);
        let name = format!(
            "{name}, {:?}, l1 {:e}, l2 {:e}: {report}, gap {:e}",
            self.family, self.l1, self.l2, fit.gap
        );
        let scale = value.abs().max(1.0);
        assert!(report.converged() && fit.gap <= 1e-8 * scale, "{name}");
        assert!((value - report.value).abs() <= 1e-9 * scale, "{name}, but the value is {value}");
        let size = slopes.pow2().sum().sqrt() + 1e-3;
        for ((j, k), &weight) in fit.weights.indexed_iter() {
            let (column, [lower, upper]) = (
                self.features.column(j),
                self.bounds
                    .as_ref()
                    .map_or([f64::NEG_INFINITY, f64::INFINITY], |b| [b[0][j], b[1][j]]),
            );
            let slope = column.dot(&slopes.column(k)) + self.l2 * weight;
            let rate = |sign: f64| {
                sign * slope + self.l1 * if weight == 0.0 { 1.0 } else { sign * weight.signum() }
            };
            let slack = 1e-4 * (size * column.dot(&column).sqrt() + self.l2 * weight.abs());
            assert!((lower..=upper).contains(&weight), "{name}: weight {j} is {weight}");
            assert!(weight == upper || rate(1.0) >= -slack, "{name}: weight {j} should rise");
            assert!(weight == lower || rate(-1.0) >= -slack, "{name}: weight {j} should fall");
        }
        let imbalance = slopes.sum_axis(Axis(0)).abs().sum();
        assert!(
            !self.intercept || imbalance <= 1e-4 * size * (slopes.len() as f64).sqrt(),
            "{name}: intercept"
        );
    }
}

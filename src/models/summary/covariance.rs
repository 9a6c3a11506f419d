//! The covariance of a smooth fit's coefficients, classical and robust.
//!
//! The parameters are the intercept and then the weights, for each linear predictor. With several
//! classes they are the differences from class 0, since adding to all classes changes nothing.

use super::wide::{Factor, Symmetric, add_multiple};
use crate::error::Error;
use crate::kernel::vectorised;
use crate::kernel::wide::Wide;
use crate::limits::check_entries;
use crate::models::checks::invalid;
use crate::models::family::{Family, Rows};
use crate::models::row_reader::RowReader;
use ndarray::{Array1, Array2, ArrayView1, Axis};

/// A fit is refused if a Newton step gains this share of its objective, beyond what its gap allows.
const MOST_GAIN: f64 = 1e-6;
/// A Hessian is formed again unless every row's curvature is within this share of what it was.
const SAME_CURVATURE: f64 = 1e-9;

pub struct Problem<'a> {
    pub features: &'a dyn RowReader,
    pub family: &'a dyn Family,
    pub rows: Rows<'a>,
    pub offsets: Option<&'a [f64]>,
    /// Each column's L2 penalty.
    pub ridge: Vec<f64>,
    pub has_intercept: bool,
    pub has_dispersion: bool,
    /// The share of a column's length that rounding may account for.
    pub noise: f64,
}

/// Coefficients are in the order of a fit: the weights, and then the intercepts if there are any.
#[derive(Debug)]
pub struct Inference {
    pub estimates: Vec<f64>,
    pub classical: Covariance,
    pub robust: Covariance,
    pub dispersion: f64,
    pub observations: usize,
}

#[derive(Debug)]
pub struct Covariance {
    pub matrix: Array2<f64>,
    /// Of the t distribution of estimate ÷ standard error; infinite for the normal one.
    pub freedom: f64,
}

/// The derivatives of each row's weighted loss, by its linear predictors.
struct Derivatives {
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

impl Problem<'_> {
    fn outputs(&self) -> usize {
        self.family.outputs()
    }

    /// The first predictor that has parameters of its own.
    fn first(&self) -> usize {
        usize::from(self.outputs() > 1)
    }

    /// The number of parameters for each predictor.
    fn width(&self) -> usize {
        self.ridge.len() + 1
    }

    fn size(&self) -> usize {
        (self.outputs() - self.first()) * self.width()
    }

    /// Hands `take` each row that has weight, with its entries by their place among the parameters.
    fn for_each_row(&self, mut take: impl FnMut(usize, &[(usize, Wide)])) {
        let mut placed = Vec::new();
        self.features.for_each_row(&|row| self.rows.weight(row) > 0.0, &mut |row, entries| {
            placed.clear();
            placed.extend(self.has_intercept.then_some((0, Wide::new(1.0))));
            placed.extend(entries.iter().map(|&(column, x)| (column + 1, Wide::new(x))));
            take(row, &placed);
        });
    }

    /// The index in a fit's coefficients of a place's parameter.
    fn coefficient(&self, place: usize, output: usize) -> usize {
        place.checked_sub(1).unwrap_or(self.ridge.len()) * self.outputs() + output
    }

    fn predictors(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut predictors = vec![0.0; self.rows.targets.len() * self.outputs()];
        self.for_each_row(|row, entries| {
            for output in 0..self.outputs() {
                let mut sum = Wide::new(self.offsets.map_or(0.0, |offsets| offsets[row]));
                sum = sum.add_product(Wide::new(-1.0), Wide::new(self.family.origin()));
                vectorised!(for &(place, x) in entries {
                    sum = sum
                        .add_product(x, Wide::new(coefficients[self.coefficient(place, output)]));
                });
                predictors[row * self.outputs() + output] = sum.0;
            }
        });
        predictors
    }

    fn derivatives(&self, rows: Rows<'_>, predictors: &[f64]) -> Derivatives {
        let (mut slopes, mut curvatures) = (predictors.to_vec(), predictors.to_vec());
        self.family.derivatives(rows, predictors, [&mut slopes, &mut curvatures]);
        Derivatives { slopes, curvatures }
    }

    /// Σ Cᵢ ⊗ xᵢxᵢᵀ, where `entry(i, a, b)` is that of Cᵢ for two predictors.
    fn gram(&self, entry: &dyn Fn(usize, usize, usize) -> f64) -> Symmetric {
        let (width, first, mut sum) = (self.width(), self.first(), Symmetric::zeros(self.size()));
        let mut dense = vec![Wide::default(); width];
        self.for_each_row(|row, entries| {
            // Vector instructions make up for a few zeros.
            let is_dense = 4 * entries.len() > width;
            entries.iter().for_each(|&(place, x)| dense[place] = x);
            for (a, b) in (first..self.outputs()).flat_map(|b| (first..=b).map(move |a| (a, b))) {
                let factor = Wide::new(entry(row, a, b));
                vectorised!(for (index, &(place, x)) in entries.iter().enumerate() {
                    let out = &mut sum.row((a - first) * width + place)[(b - first) * width..];
                    let (factor, (index, place)) =
                        (factor.times(x), if a == b { (index, place) } else { (0, 0) });
                    if is_dense {
                        add_multiple(&mut out[place..], factor, &dense[place..]);
                    } else {
                        for &(other, y) in &entries[index..] {
                            out[other] = out[other].add_product(factor, y);
                        }
                    }
                });
            }
            entries.iter().for_each(|&(place, _)| dense[place] = Wide::default());
        });
        sum
    }

    fn factorise(&self, matrix: Symmetric) -> Result<Factor, Error> {
        matrix
            .factorise(self.noise)
            .ok_or_else(|| invalid("features", None, "their sums of squares overflow"))
    }

    /// The factor of the objective's Hessian, for these curvatures of the rows.
    fn hessian(&self, curvatures: &[f64]) -> Result<Factor, Error> {
        let (outputs, width) = (self.outputs(), self.width());
        let mut matrix = self.gram(&|row, a, b| {
            let own = &curvatures[row * outputs..][..outputs];
            if outputs == 1 || own[a] == 0.0 {
                return own[a];
            }
            // diag(c) − c·cᵀ/Σc, without cancellation.
            let others = || (0..outputs).filter(|&k| k != a).map(|k| own[k]).sum::<f64>();
            own[a] * if a == b { others() } else { -own[b] } / own.iter().sum::<f64>()
        });
        // Weights that sum to zero over the classes have ‖w‖² = dᵀ(I − 11ᵀ/classes)·d.
        let centring = self.first() as f64 / outputs as f64;
        for at in (0..self.size()).filter(|at| at % width > 0) {
            for other in (at..self.size()).step_by(width) {
                let (share, entry) =
                    (f64::from(at == other) - centring, &mut matrix.row(at)[other]);
                *entry = entry.add_product(Wide::new(self.ridge[at % width - 1]), Wide::new(share));
            }
        }
        self.factorise(matrix)
    }

    /// A change of the parameters as one of a fit's coefficients, which sum to zero over the classes.
    fn spread(&self, parameters: ArrayView1<'_, f64>) -> Vec<f64> {
        let mut coefficients = vec![0.0; self.width() * self.outputs()];
        for (at, &parameter) in parameters.iter().enumerate() {
            coefficients[self.coefficient(at % self.width(), at / self.width() + self.first())] =
                parameter;
        }
        self.centre(&mut coefficients);
        coefficients
    }

    fn centre(&self, coefficients: &mut [f64]) {
        for classes in coefficients.chunks_mut(self.outputs()).filter(|classes| classes.len() > 1) {
            let mean = classes.iter().sum::<f64>() / classes.len() as f64;
            classes.iter_mut().for_each(|entry| *entry -= mean);
        }
    }

    /// Takes a Newton step, so that the statistics do not depend on the fit's tolerance, and returns
    /// what it gains.
    fn polish(&self, coefficients: &mut [f64], slopes: &[f64], hessian: &Factor) -> f64 {
        let (outputs, width, first) = (self.outputs(), self.width(), self.first());
        let of_penalty = |at: usize| match at % width {
            0 => 0.0,
            place => {
                self.ridge[place - 1] * coefficients[self.coefficient(place, at / width + first)]
            }
        };
        let mut gradient: Vec<Wide> = (0..self.size()).map(of_penalty).map(Wide::new).collect();
        self.for_each_row(|row, entries| {
            for (sums, &slope) in gradient.chunks_mut(width).zip(&slopes[row * outputs + first..]) {
                vectorised!(for &(place, x) in entries {
                    sums[place] = sums[place].add_product(x, Wide::new(slope));
                });
            }
        });
        let whitened =
            hessian.inverse.dot(&gradient.iter().map(|sum| sum.0).collect::<Array1<f64>>());
        let step = self.spread(hessian.inverse.t().dot(&whitened).view());
        coefficients.iter_mut().zip(step).for_each(|(entry, step)| *entry -= step);
        whitened.dot(&whitened) / 2.0
    }

    /// RᵀR for a `root` R, in the order of a fit. A coefficient that is not identified has an infinite
    /// variance, and no covariances.
    fn covariance(&self, root: &Array2<f64>, is_dependent: &[bool]) -> Array2<f64> {
        let count = (self.ridge.len() + usize::from(self.has_intercept)) * self.outputs();
        let mut spread = Array2::zeros((root.nrows(), count));
        for (mut out, row) in spread.rows_mut().into_iter().zip(root.rows()) {
            out.assign(&ArrayView1::from(&self.spread(row)[..count]));
        }
        let mut matrix = spread.t().dot(&spread);
        let places = (0..self.size()).filter(|&at| is_dependent[at]).map(|at| at % self.width());
        let coefficients =
            places.flat_map(|place| (0..self.outputs()).map(move |k| self.coefficient(place, k)));
        for index in coefficients.filter(|&index| index < count) {
            [0, 1]
                .into_iter()
                .for_each(|axis| matrix.index_axis_mut(Axis(axis), index).fill(f64::NAN));
            matrix[[index, index]] = f64::INFINITY;
        }
        matrix
    }

    /// The curvatures that the model expects: those at targets which equal their predictions.
    fn expected_curvatures(&self, predictors: &[f64], observed: &[f64]) -> Vec<f64> {
        if !self.has_dispersion {
            // With a canonical link, the curvature does not depend on the target.
            observed.to_vec()
        } else if self.family.residual_scale().is_some() {
            (0..predictors.len()).map(|row| self.rows.weight(row)).collect()
        } else {
            let means: Vec<f64> = predictors.iter().map(|z| z.exp()).collect();
            self.derivatives(Rows { targets: &means, ..self.rows }, predictors).curvatures
        }
    }

    /// Huber's (1981) correction of the dispersion, (k/m)² with k = 1 + (p/n)·(1 − m)/m, if a share m of
    /// the rows is within δ. It is 1 for other losses.
    fn outlier_correction(&self, curvatures: &[f64], observations: f64, parameters: f64) -> f64 {
        if self.family.residual_scale().is_none() {
            return 1.0;
        }
        let share =
            curvatures.iter().filter(|&&curvature| curvature > 0.0).count() as f64 / observations;
        ((1.0 + parameters / observations * (1.0 - share) / share) / share).powi(2)
    }

    /// From the coefficients of a fit that has converged to this `value`, with this `gap`.
    pub fn infer(&self, mut estimates: Vec<f64>, value: f64, gap: f64) -> Result<Inference, Error> {
        // About this many matrices are held at once.
        check_entries::<[f64; 10]>("the covariance matrix", estimates.len(), estimates.len())?;
        self.centre(&mut estimates);
        let given = self.derivatives(self.rows, &self.predictors(&estimates));
        let hessian = self.hessian(&given.curvatures)?;
        let gain = self.polish(&mut estimates, &given.slopes, &hessian);
        if gain.is_nan() || gain > 2.0 * gap + MOST_GAIN * value.abs().max(1.0) {
            let problem =
                "it is not this model's minimum: it has other data, or a penalty such as L1";
            return Err(invalid("fit", None, problem));
        }

        let predictors = self.predictors(&estimates);
        let Derivatives { slopes, curvatures } = self.derivatives(self.rows, &predictors);
        let is_same = |(new, old): (&f64, &f64)| (new - old).abs() <= SAME_CURVATURE * old;
        let is_kept = curvatures.iter().zip(&given.curvatures).all(is_same);
        let observed = if is_kept { hessian } else { self.hessian(&curvatures)? };
        let expected = self.expected_curvatures(&predictors, &curvatures);
        let fisher = if expected == curvatures { None } else { Some(self.hessian(&expected)?) };
        let fisher = fisher.as_ref().unwrap_or(&observed);

        let has_weight = |row: &usize| self.rows.weight(*row) > 0.0;
        let observations = (0..self.rows.targets.len()).filter(has_weight).count();
        let mut classical = self.covariance(&fisher.inverse, &fisher.is_dependent);
        let (mut dispersion, mut freedom) = (1.0, f64::INFINITY);
        if self.has_dispersion {
            // The trace of the hat matrix, which an L2 penalty makes less than the rank.
            let shrinkage =
                self.ridge.iter().zip(classical.diag()).map(|(l2, variance)| l2 * variance);
            let parameters = fisher.rank as f64 - shrinkage.filter(|x| x.is_finite()).sum::<f64>();
            let left = observations as f64 - parameters;
            let informative = slopes.iter().zip(&expected).filter(|(_, expected)| **expected > 0.0);
            let pearson: f64 = informative.map(|(slope, expected)| slope * slope / expected).sum();
            dispersion = pearson / left
                * self.outlier_correction(&curvatures, observations as f64, parameters);
            if !(left > 0.0 && dispersion.is_finite()) {
                return Err(invalid(
                    "fit",
                    None,
                    "too few rows are left to estimate the variance of the targets",
                ));
            }
            classical
                .mapv_inplace(|entry| if entry.is_finite() { dispersion * entry } else { entry });
            freedom = if self.family.is_quadratic() { left } else { freedom };
        }

        // The sandwich is H⁻¹·(Σ gᵢgᵢᵀ)·H⁻¹, for the gradients gᵢ of the rows' losses.
        let slope = |row: usize, output: usize| slopes[row * self.outputs() + output];
        let meat = self.factorise(self.gram(&|row, a, b| slope(row, a) * slope(row, b)))?;
        let sandwich = meat.root.dot(&observed.inverse.t()).dot(&observed.inverse);
        let robust = self.covariance(&sandwich, &observed.is_dependent);
        estimates.truncate(robust.nrows());
        Ok(Inference {
            estimates,
            classical: Covariance { matrix: classical, freedom },
            robust: Covariance { matrix: robust, freedom: f64::INFINITY },
            dispersion,
            observations,
        })
    }
}

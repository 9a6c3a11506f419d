//! The loss whose minimum tells separated rows from the rest: a squared hinge.
//!
//! A score that may run off has the loss max(0, 1 − move)²/2, and one that is held has move²/2. If the
//! minimum is 0, the coefficients are a direction of separation. If not, the slopes θ there have Xᵀθ = 0,
//! so no such direction moves a score whose slope is not zero (Stiemke's lemma).

use crate::models::family::{Evaluated, Family, Rows};

/// Each row's target is its own number.
pub struct Margins<'a> {
    pub outputs: usize,
    /// For each score, the sign of the way in which it may run off; 0 if it is held.
    pub escapes: &'a [f64],
}

impl Margins<'_> {
    /// With several scores, each is measured from the level t that makes the row's loss least.
    fn row(&self, number: f64, scores: &[f64], [slopes, curvatures]: [&mut [f64]; 2]) {
        let escapes = &self.escapes[number as usize * self.outputs..];
        let mut level = if self.outputs > 1 { f64::NEG_INFINITY } else { 0.0 };
        // The level rises as scores with room to spare drop out, one at least in each round.
        for _ in 0..self.outputs + 2 {
            let (mut total, mut count) = (0.0, 0.0);
            for (k, (score, escape)) in scores.iter().zip(escapes).enumerate() {
                let is_active = *escape == 0.0 || escape * (score - escape - level) < 0.0;
                (slopes[k], curvatures[k]) =
                    if is_active { (score - escape - level, 1.0) } else { (0.0, 0.0) };
                (total, count) = (total + curvatures[k] * (score - escape), count + curvatures[k]);
            }
            if self.outputs == 1 || total / count == level {
                break;
            }
            level = total / count;
        }
    }
}

impl Family for Margins<'_> {
    fn outputs(&self) -> usize {
        self.outputs
    }

    fn curvature_rate(&self) -> f64 {
        f64::INFINITY
    }

    fn residual_scale(&self) -> Option<f64> {
        Some(1.0)
    }

    fn loss(&self, rows: Rows<'_>, scores: &[f64]) -> f64 {
        self.derivatives(rows, scores, [&mut scores.to_vec(), &mut scores.to_vec()])[0]
    }

    fn derivatives(&self, rows: Rows<'_>, scores: &[f64], out: [&mut [f64]; 2]) -> [f64; 2] {
        let [slopes, curvatures] = out;
        for (row, &number) in rows.targets.iter().enumerate() {
            let part = row * self.outputs..(row + 1) * self.outputs;
            let out = [&mut slopes[part.clone()], &mut curvatures[part.clone()]];
            if rows.weight(row) > 0.0 {
                self.row(number, &scores[part], out);
            } else {
                out.into_iter().for_each(|out| out.fill(0.0));
            }
        }
        [slopes.iter().map(|slope| 0.5 * slope * slope).sum(); 2]
    }

    fn least_loss(&self, _: Rows<'_>) -> f64 {
        0.0
    }

    fn limit_duals(&self, at: &Evaluated<'_>, _: f64, duals: &mut [f64]) {
        duals.iter_mut().zip(at.curvatures).for_each(|(dual, active)| *dual *= active);
    }

    /// This ignores the sign that a hinge asks of θ. It only ends a search whose result is checked anyway.
    fn brackets(&self, at: &Evaluated<'_>, scale: f64, duals: &[f64]) -> f64 {
        duals.iter().zip(at.slopes).map(|(dual, slope)| 0.5 * (scale * dual - slope).powi(2)).sum()
    }

    fn damp(&self, at: &Evaluated<'_>, _: f64, duals: &mut [f64]) {
        duals.copy_from_slice(at.curvatures);
    }

    fn escape(&self, _: f64, _: usize) -> f64 {
        0.0
    }

    fn intercepts(&self, _: Rows<'_>, _: Option<&[f64]>) -> Vec<f64> {
        vec![0.0; self.outputs]
    }

    fn origin(&self) -> f64 {
        0.0
    }
}

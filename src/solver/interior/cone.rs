//! The algebra of one constraint, with slacks s and multipliers y that both lie in its cone.
//!
//! | Cone | s | Product s∘y |
//! |---|---|---|
//! | `Max` | sᵢ = t − uᵢ ≥ 0 | Entry by entry |
//! | `NonNegative` | s = u ≥ 0 | Entry by entry |
//! | `Norm` | s = (t, u), with s₀ ≥ ‖s₁‖ | (s·y, s₀y₁ + y₀s₁) |
//!
//! Newton's method on s∘y = μ gives y + dy = target − Φ·ds. Φ is diag(y/s), or W⁻² for the
//! Nesterov-Todd scaling W of a norm (Vandenberghe, "The CVXOPT linear and quadratic cone program
//! solvers", 2010). The step of t is written dt = p·du + τ, with the p that makes dsᵀ·Φ·ds a sum
//! D·τ² + duᵀ·R·du. That eliminates t in closed form, where doing it numerically would cancel.

use crate::objective::convex::Cone;

/// Without the set-up of the vectorised product, as most cones are short.
fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn length(a: &[f64]) -> f64 {
    match inner(a, a) {
        squares if squares.is_normal() => squares.sqrt(),
        _ => crate::kernel::vector::norm(a),
    }
}

/// √(v₀² − ‖v₁‖²)
fn root_determinant(v: &[f64]) -> f64 {
    let rest = length(&v[1..]);
    (v[0] - rest).sqrt() * (v[0] + rest).sqrt()
}

pub(super) fn position_of_max(values: &[f64]) -> usize {
    (1..values.len()).fold(0, |top, i| if values[i] > values[top] { i } else { top })
}

/// Multiplies `v` by the hyperbolic rotation that takes (1, 0) to `w`, or by its inverse for a
/// `sign` of −1. W is η times that rotation.
fn rotate(w: &[f64], sign: f64, v: &mut [f64]) {
    let along = sign * inner(&w[1..], &v[1..]);
    let factor = sign * (v[0] + along / (1.0 + w[0]));
    v[0] = w[0] * v[0] + along;
    v[1..].iter_mut().zip(&w[1..]).for_each(|(v, w)| *v += factor * w);
}

/// Φ for one constraint.
#[derive(Clone, Copy)]
pub(super) struct Scaled<'s> {
    /// y/s, or the Nesterov-Todd point w of a norm.
    pub weights: &'s [f64],
    /// p
    pub slopes: &'s [f64],
    /// D
    pub stiffness: f64,
}

impl Scaled<'_> {
    /// For a norm, η⁻² in W⁻² = η⁻²·(2·Jw·(Jw)ᵀ − J), where J = diag(1, −1, …, −1).
    pub fn norm_weight(&self) -> f64 {
        self.stiffness / (2.0 * self.weights[0] * self.weights[0] - 1.0)
    }
}

impl Cone {
    pub(super) fn inputs(self) -> usize {
        match self {
            Self::Max(width) | Self::Norm(width) => width,
            Self::NonNegative => 1,
        }
    }

    pub(super) fn slacks(self) -> usize {
        self.inputs() + usize::from(self.is_norm())
    }

    /// s·y/μ on the central path.
    pub(super) fn degree(self) -> usize {
        if self.is_norm() { 1 } else { self.inputs() }
    }

    pub(super) fn is_norm(self) -> bool {
        matches!(self, Self::Norm(_))
    }

    /// Sets the slacks for a t that is `excess` above the kink's value, and returns that t. Small
    /// slacks of a maximum stay accurate however large t is.
    #[inline]
    pub(super) fn evaluate(self, u: &[f64], excess: f64, s: &mut [f64]) -> f64 {
        match self {
            Self::Max(_) => {
                let top = u[position_of_max(u)];
                s.iter_mut().zip(u).for_each(|(s, u)| *s = excess + (top - u));
                if u.iter().any(|u| u.is_nan()) { f64::NAN } else { top + excess }
            }
            Self::Norm(_) => {
                s[0] = length(u) + excess;
                s[1..].copy_from_slice(u);
                s[0]
            }
            Self::NonNegative => {
                s[0] = u[0];
                0.0
            }
        }
    }

    /// How far `v` is inside the cone. For slacks, that is the excess of t.
    #[inline]
    pub(super) fn margin(self, v: &[f64]) -> f64 {
        if self.is_norm() { v[0] - length(&v[1..]) } else { v.iter().copied().fold(v[0], f64::min) }
    }

    /// The logarithmic barrier; not finite outside the cone.
    pub(super) fn barrier(self, s: &[f64]) -> f64 {
        if self.is_norm() { -root_determinant(s).ln() } else { s.iter().map(|s| -s.ln()).sum() }
    }

    /// Sets `y` to the multipliers with s∘y = `mu`: minus `mu` times the barrier's gradient.
    pub(super) fn centre(self, s: &[f64], mu: f64, y: &mut [f64]) {
        if self.is_norm() {
            let root = root_determinant(s);
            y.iter_mut().zip(s).for_each(|(y, s)| *y = -(mu / root) * (s / root));
            y[0] = -y[0];
        } else {
            y.iter_mut().zip(s).for_each(|(y, s)| *y = mu / s);
        }
    }

    /// Sets the weights and slopes of [`Scaled`], and returns its stiffness.
    #[inline]
    pub(super) fn scale(self, s: &[f64], y: &[f64], w: &mut [f64], p: &mut [f64]) -> f64 {
        if !self.is_norm() {
            w.iter_mut().zip(y.iter().zip(s)).for_each(|(w, (y, s))| *w = y / s);
            let total: f64 = w.iter().sum();
            p.iter_mut().zip(&*w).for_each(|(p, w)| *p = if total > 0.0 { w / total } else { 0.0 });
            return total;
        }
        let (s_root, y_root) = (root_determinant(s), root_determinant(y));
        let twice_gamma = (2.0 + 2.0 * (inner(s, y) / s_root / y_root).max(1.0)).sqrt();
        for i in 1..w.len() {
            w[i] = (s[i] / s_root - y[i] / y_root) / twice_gamma;
        }
        w[0] = (1.0 + inner(&w[1..], &w[1..])).sqrt();
        let corner = 2.0 * w[0] * w[0] - 1.0;
        p.iter_mut().zip(&w[1..]).for_each(|(p, w_i)| *p = 2.0 * w[0] * w_i / corner);
        corner * y_root / s_root
    }

    /// Sets ds, and dy = −Φ·ds, for a step `du` and `tau`; returns dt.
    #[inline]
    pub(super) fn respond(
        self,
        scaled: Scaled<'_>,
        (du, tau): (&[f64], f64),
        ds: &mut [f64],
        dy: &mut [f64],
    ) -> f64 {
        let Scaled { weights: w, slopes: p, stiffness } = scaled;
        match self {
            Self::Max(_) => {
                // Measured from the stiffest piece, whose tiny ds would otherwise be lost.
                let base = du[position_of_max(w)];
                let rise = tau + p.iter().zip(du).map(|(p, du)| p * (du - base)).sum::<f64>();
                for i in 0..du.len() {
                    ds[i] = rise - (du[i] - base);
                    dy[i] = -w[i] * ds[i];
                }
                rise + base
            }
            Self::Norm(_) => {
                // R = η⁻²·(I − w₁·w₁ᵀ/(w₀² − ½))
                let (weight, along) =
                    (scaled.norm_weight(), inner(&w[1..], du) / (w[0] * w[0] - 0.5));
                (ds[0], dy[0]) = (tau + inner(p, du), -stiffness * tau);
                for i in 0..du.len() {
                    ds[i + 1] = du[i];
                    dy[i + 1] = p[i] * stiffness * tau - weight * (du[i] - along * w[i + 1]);
                }
                ds[0]
            }
            Self::NonNegative => {
                (ds[0], dy[0]) = (du[0], -w[0] * du[0]);
                0.0
            }
        }
    }

    /// Sets `out` to the derivative of −y·s by u, and returns its derivative by t.
    #[inline]
    pub(super) fn differentiate(self, y: &[f64], out: &mut [f64]) -> f64 {
        match self {
            Self::Max(_) => {
                out.copy_from_slice(y);
                -y.iter().sum::<f64>()
            }
            Self::Norm(_) => {
                out.iter_mut().zip(&y[1..]).for_each(|(out, y)| *out = -y);
                -y[0]
            }
            Self::NonNegative => {
                out[0] = -y[0];
                0.0
            }
        }
    }

    /// The largest step from `v` along `dv` that stays in the cone.
    #[inline]
    pub(super) fn longest_step(self, v: &[f64], dv: &[f64]) -> f64 {
        let rate = if self.is_norm() {
            // The smallest eigenvalue of dv, after the rotation that takes v to (1, 0).
            let root = root_determinant(v);
            let first = (v[0] * dv[0] - inner(&v[1..], &dv[1..])) / root;
            let factor = (first + dv[0]) / (v[0] + root);
            let rest =
                v[1..].iter().zip(&dv[1..]).map(|(v, dv)| ((dv - factor * v) / root).powi(2));
            rest.sum::<f64>().sqrt() - first / root
        } else {
            v.iter().zip(dv).map(|(v, dv)| -dv / v).fold(0.0, f64::max)
        };
        if rate > 0.0 { rate.recip() } else { f64::INFINITY }
    }

    /// Subtracts from `target` Mehrotra's correction for the product ds∘dy, which Newton's method
    /// leaves out.
    pub(super) fn correct(self, scaled: Scaled<'_>, [s, ds, dy]: [&[f64]; 3], target: &mut [f64]) {
        if !self.is_norm() {
            return (0..s.len()).for_each(|i| target[i] -= ds[i] * dy[i] / s[i]);
        }
        // W⁻¹·q, where λ∘q = (W⁻¹·ds)∘(W·dy) and λ = W⁻¹·s. The factors η cancel.
        let rotated = |v: &[f64], sign: f64| {
            let mut v = v.to_vec();
            rotate(scaled.weights, sign, &mut v);
            v
        };
        let (lambda, a, b) = (rotated(s, -1.0), rotated(ds, -1.0), rotated(dy, 1.0));
        let mut q: Vec<f64> = a.iter().zip(&b).map(|(a_i, b_i)| a[0] * b_i + b[0] * a_i).collect();
        let root = root_determinant(s);
        let first = (lambda[0] * inner(&a, &b) - inner(&lambda[1..], &q[1..])) / root / root;
        q.iter_mut().zip(&lambda).for_each(|(q, l)| *q = (*q - first * l) / lambda[0]);
        q[0] = first;
        rotate(scaled.weights, -1.0, &mut q);
        target.iter_mut().zip(q).for_each(|(target, q)| *target -= q);
    }

    /// Moves `y` into the cone. Each multiplier that is at most `share` of its `earlier` value is made
    /// exactly 0, and marked as dropped.
    pub(super) fn project(
        self,
        y: &mut [f64],
        (earlier, share): (&[f64], f64),
        dropped: &mut [bool],
    ) {
        let group = if self.is_norm() { y.len() } else { 1 };
        for first in (0..y.len()).step_by(group) {
            if y[first] <= share * earlier[first] {
                y[first..][..group].fill(0.0);
                dropped[first..][..group].fill(true);
            }
        }
        if self.is_norm() && self.margin(y) < 0.0 {
            let factor = y[0] / length(&y[1..]);
            y[1..].iter_mut().for_each(|y| *y *= factor);
        }
    }
}

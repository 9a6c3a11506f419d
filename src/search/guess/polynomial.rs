//! Parabolas and cubics through the lowest nodes, for smooth functions, and two of them meeting,
//! for a kink.

use super::Fit;
use super::nodes::{Node, Nodes, lowest_index};

/// Coefficients of 1, t, t² and t³.
#[derive(Clone, Copy, Debug)]
struct Polynomial([f64; 4]);

impl Polynomial {
    /// Interpolates two to four conditions by divided differences.
    #[inline(always)]
    fn through(nodes: &[Node]) -> Self {
        let count = nodes.len();
        let mut differences = [nodes[0].height, 0.0, 0.0, 0.0];
        for i in 1..count {
            differences[i] = nodes[i - 1].slope_to(&nodes[i]);
        }
        for order in 2..count {
            for i in (order..count).rev() {
                let span = nodes[i].t - nodes[i - order].t;
                differences[i] = (differences[i] - differences[i - 1]) / span;
            }
        }
        for i in (0..count - 1).rev() {
            for j in i..count - 1 {
                differences[j] -= nodes[i].t * differences[j + 1];
            }
        }
        Self(differences)
    }

    #[inline]
    fn at(&self, t: f64) -> f64 {
        let [c0, c1, c2, c3] = self.0;
        c0 + t * (c1 + t * (c2 + t * c3))
    }

    /// The local minimum, and half the second derivative there; NaN or infinite if there is none.
    #[inline]
    fn vertex(&self) -> (f64, f64) {
        let [_, c1, c2, c3] = self.0;
        let curvature = if c3 == 0.0 { c2.abs() } else { (c2 * c2 - 3.0 * c1 * c3).sqrt() };
        (-c1 / (c2 + curvature), curvature)
    }
}

/// The polynomial through the `N` lowest conditions, if they curve upwards by more than noise.
#[inline]
pub(super) fn smooth<const N: usize>(nodes: &[Node], test: f64) -> Option<Fit> {
    let lowest = Nodes::<N>::lowest_conditions(nodes)?;
    let (a, b, c) = (&lowest[0], &lowest[1], &lowest[2]);
    let bend = (b.slope_to(c) - a.slope_to(b)) * (c.t - a.t).signum();
    let curves_upwards = bend > a.slope_error(b) + b.slope_error(c);
    let polynomial = Polynomial::through(&lowest);
    let (t, curvature) = polynomial.vertex();
    curves_upwards.then(|| Fit {
        t,
        height: polynomial.at(t),
        scale: curvature,
        exponent: 2.0,
        prediction: polynomial.at(test),
    })
}

/// The lower of the two kinks that may lie beside the lowest node. Each arm is a line if `N` is 2;
/// if `N` is 3 it is a parabola where its side has that many conditions.
pub(super) fn kink<const N: usize>(nodes: &[Node], test: f64) -> Option<Fit> {
    let lowest = lowest_index(nodes)?;
    [lowest, lowest + 1]
        .into_iter()
        .filter_map(|split| {
            let left = Nodes::<N>::conditions(nodes[..split].iter().rev());
            let right = Nodes::<N>::conditions(&nodes[split..]);
            (left.len() >= 2 && right.len() >= 2).then(|| meeting(&left, &right, test))?
        })
        .min_by(|a, b| a.height.total_cmp(&b.height))
}

/// The minimum of the higher of two arms, between the nodes that they start from.
fn meeting(left: &[Node], right: &[Node], test: f64) -> Option<Fit> {
    let (from, to) = (left[0].t, right[0].t);
    let (falling, rising) = (Polynomial::through(left), Polynomial::through(right));
    let [c0, c1, c2] = [0, 1, 2].map(|i| falling.0[i] - rising.0[i]);
    // The root at which the difference of the arms falls, in the form that does not cancel.
    let root = (c1 * c1 - 4.0 * c0 * c2).sqrt();
    let crossing = if c1 < 0.0 { 2.0 * c0 / (root - c1) } else { -(c1 + root) / (2.0 * c2) };
    if crossing.is_nan() {
        return None;
    }
    let crossing = crossing.clamp(from, to);
    let prediction = if test < crossing { falling.at(test) } else { rising.at(test) };
    // An arm may turn upwards before it meets the other.
    let turning = [(falling, from..crossing), (rising, crossing..to)]
        .into_iter()
        .find(|(arm, stretch)| arm.0[2] > 0.0 && stretch.contains(&arm.vertex().0));
    let (t, height, scale) = match turning {
        Some((arm, _)) => (arm.vertex().0, arm.at(arm.vertex().0), arm.0[2]),
        None => (crossing, falling.at(crossing).max(rising.at(crossing)), f64::INFINITY),
    };
    Some(Fit { t, height, scale, exponent: 2.0, prediction })
}

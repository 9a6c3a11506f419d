//! The probes of a survey along one direction.

use super::{Secant, Survey, narrowed, widened};
use crate::kernel::Real;
use crate::kernel::vector::{add_scaled, dot};
use crate::precision::{narrow, widen};
use crate::solver::bounds::keep_only;
use crate::solver::queries::{Fallible, Queries};

/// One probe is at most this many times longer or shorter than the last.
const LEAP: f64 = 1e4;
/// Enough to bisect from deep on a plateau to its edge.
const MOST_PROBES: usize = 64;
/// Each correction towards a valley's floor gains several digits, or none.
const MOST_CORRECTIONS: usize = 3;
/// A cost is taken for a parabola while the trapezoidal rule is off by less than this share of sᵀy.
const PARABOLIC: f64 = 0.02;
/// A slope has faded if it is down to this share and still falling.
const FADED: f64 = 0.05;

/// What lies in one direction.
pub(super) enum Side {
    /// The cost curves upwards.
    Rises {
        secant: Secant,
        is_parabola: bool,
    },
    /// It does so along the move, but the gradient is too far from linear to make that conjugate.
    Rough(Secant),
    /// It does so after a level stretch, and not as a parabola does. The move `foot` ends just before
    /// the rise, if that is a power of at most 3.
    Edge {
        foot: Vec<f64>,
        secant: Option<Secant>,
    },
    Falls(Vec<f64>),
    /// Nothing changes as far as is worth looking. The flag says whether the slope fades on the way.
    Level(bool),
    /// A bound, or the end of the domain, with no gain on the way.
    Closed,
    /// The domain ends while the cost is still falling.
    Blocked,
}

/// What one probe shows. A `factor` leads from its length to the next one's.
enum Reading {
    Final(Side),
    /// The share `left` of the slope remains at the probe; NaN in a valley, where slopes are noisy.
    Level {
        own_slope: f64,
        left: f64,
        factor: f64,
    },
    /// This move would lead back to the floor of the valley.
    OffFloor(Vec<f64>),
    TooFar {
        factor: f64,
    },
    Outside,
    /// This move lowers the cost, but is too short to show the curvature.
    Short {
        step: Vec<f64>,
        factor: f64,
    },
}

impl<F: Real> Survey<'_, F> {
    /// Looks for a multiple of `direction`, up to `reach`, over which the curvature shows but is steady.
    ///
    /// A straight move climbs the wall of a curved valley, which would pass for the floor's curvature.
    /// So the path is w·direction + w²·bend, and a probe that has left the floor corrects it.
    pub(super) fn walk(
        &self,
        problem: &mut Queries<'_, F>,
        mut direction: Vec<f64>,
        reach: f64,
        alone: f64,
    ) -> Fallible<Side> {
        let (mut width, mut level, mut beyond) = (1.0_f64, 0.0_f64, f64::INFINITY);
        let (mut bend, mut corrections, mut is_off_floor) = (vec![0.0; direction.len()], 0, false);
        let (mut slope, mut is_outside) = (dot(&direction, &self.gradient), false);
        let (mut way_down, mut last_left) = (None, f64::NAN);
        for _ in 0..MOST_PROBES {
            let room = widen(self.here.longest_step(&narrowed(&direction)));
            width = width.min(reach).min(room);
            let mut chord = direction.clone();
            add_scaled(&mut chord, width, &bend);
            let end = self.here.moved(narrow(width), &narrowed(&chord));
            if end == self.here.point {
                break;
            }
            let factor = match self.probe(
                problem,
                end,
                level / width,
                level >= 1.0,
                alone * width * width,
            )? {
                Reading::Final(side @ Side::Rises { .. }) => return Ok(side),
                Reading::Short { step, factor } if width < reach.min(room) => {
                    way_down = Some(step);
                    factor
                }
                Reading::Short { step, .. } | Reading::Final(Side::Falls(step)) => {
                    return Ok(Side::Falls(step));
                }
                _ if way_down.is_some() => break,
                Reading::Final(side) => return Ok(side),
                Reading::OffFloor(correction) if corrections < MOST_CORRECTIONS => {
                    match level > 0.0 {
                        true => add_scaled(&mut bend, (width * width).recip(), &correction),
                        false => add_scaled(&mut direction, width.recip(), &correction),
                    }
                    corrections += 1;
                    continue;
                }
                Reading::Level { left, .. } if width >= reach => {
                    return Ok(Side::Level(
                        0.0 < left && left < FADED.min(last_left) && last_left < 1.0,
                    ));
                }
                Reading::Level { .. } if width >= room => return Ok(Side::Closed),
                Reading::Level { own_slope, left, factor } => {
                    last_left = left;
                    (level, slope) = (width, own_slope / width);
                    factor
                }
                Reading::OffFloor(_) => {
                    (beyond, is_off_floor) = (width, true);
                    bend.fill(0.0);
                    1.0 / 16.0
                }
                Reading::TooFar { factor } => {
                    (beyond, is_outside) = (width, false);
                    factor
                }
                Reading::Outside => {
                    (beyond, is_outside) = (width, true);
                    LEAP.recip()
                }
            };
            corrections = 0;
            width = match level > 0.0 && beyond.is_finite() {
                false => factor * width,
                true if beyond > 4.0 * level => (level * beyond).sqrt(),
                // The floor is level as far as it can be followed.
                true if is_off_floor => return Ok(Side::Closed),
                true if beyond - level > 4.0 * widen(F::epsilon()) * level => {
                    0.5 * (level + beyond)
                }
                true => break,
            };
        }
        Ok(if let Some(step) = way_down {
            Side::Falls(step)
        } else if beyond.is_infinite() {
            Side::Closed
        } else if is_outside && -slope * reach > self.share_of_cost(1.0 / 3.0) {
            Side::Blocked
        } else if level > 1.0 {
            Side::Edge { foot: vec![0.0; direction.len()], secant: None }
        } else {
            Side::Closed
        })
    }

    /// Reads the cost and the gradient at `end`. The share `level` of the way there is known to be
    /// level, and that may be `far`.
    fn probe(
        &self,
        problem: &mut Queries<'_, F>,
        end: Vec<F>,
        level: f64,
        far: bool,
        alone: f64,
    ) -> Fallible<Reading> {
        let (least, aim, most) =
            (self.least(), self.share_of_cost(0.5), self.share_of_cost(1.0 / 3.0));
        let end = problem.evaluate(end, self.here.bounds, |value| value.is_finite())?;
        let Some(gradient) = &end.gradient else {
            return Ok(Reading::Outside);
        };
        let (mut step, mut change) = (widened(&end.point), widened(gradient));
        keep_only(&self.free, &mut change);
        add_scaled(&mut step, -1.0, &self.point);
        add_scaled(&mut change, -1.0, &self.gradient);
        let rise = widen(end.value) - widen(self.here.value);
        let (slope, whole) = (dot(&step, &self.gradient), dot(&step, &change));
        let (secant, wall) = self.conjugate(step.clone(), change.clone());
        let (curvature, own_slope) = (secant.curvature, dot(&secant.step, &self.gradient));
        // The error of the trapezoidal rule is 0 on a parabola, ¼·sᵀy on a quartic and ½·sᵀy on a wall.
        let misfit = (rise - slope - 0.5 * whole).abs();
        let is_parabola = misfit <= PARABOLIC * whole;
        let is_finest = self.relative(&step, &self.point) <= 64.0 * widen(F::epsilon()).sqrt();
        let is_near = whole.abs().max(rise) <= most || is_parabola || is_finest;
        // Noise can lower a cost a little, so the slopes must agree.
        let falls = rise < -most || rise.max(slope.min(slope + whole)) < -self.negligible;
        let has_turned = curvature >= -2.0 * own_slope;
        // Where the gradient is linear, the part of sᵀy that climbs the wall is taken out exactly.
        let is_linear = (whole - wall - curvature).abs() <= 0.1 * curvature;
        let is_on_floor = wall <= 0.1 * whole || (is_linear && wall <= 0.99 * whole);
        // Outside a valley, a slope that the first probe reverses many times over needs no larger sᵀy.
        let is_reversed = level == 0.0 && whole > 1e-2 * alone && curvature > 1e3 * own_slope.abs();
        let is_curved = is_on_floor && (curvature >= least || is_reversed);
        // Where a large offset hides every change of the cost, the slopes still bracket the minimum.
        let brackets = is_on_floor
            && whole > 1e-2 * alone
            && own_slope < 0.0
            && has_turned
            && curvature < least
            && rise.abs() <= self.negligible;
        let is_edge = far && !is_parabola && !falls;
        Ok(if is_edge && is_curved && rise <= most && rise > self.negligible {
            let share = (1.0 - 4.0 * rise / (slope + whole)).max(level);
            let foot = step.iter().map(|entry| share * entry).collect();
            Reading::Final(Side::Edge { foot, secant: (is_near && has_turned).then_some(secant) })
        } else if brackets || (is_curved && is_near && !is_edge && (has_turned || falls)) {
            Reading::Final(Side::Rises { secant, is_parabola })
        } else if !is_on_floor
            && !is_linear
            && is_near
            && whole >= least.max(1e-2 * alone).max(-2.0 * slope)
        {
            Reading::Final(Side::Rough(Secant { step, change, curvature: whole }))
        } else if falls && level == 0.0 && is_near && curvature > 0.0 && curvature < least {
            Reading::Short { step, factor: (aim / curvature).sqrt().min(LEAP) }
        } else if falls {
            Reading::Final(Side::Falls(step))
        } else if whole >= least && !is_on_floor && (misfit <= 0.4 * whole || whole <= most) {
            Reading::OffFloor(
                secant.step.iter().zip(&step).map(|(floor, step)| floor - step).collect(),
            )
        } else if (is_edge && rise <= self.negligible)
            || (is_near && rise <= most && (curvature < least || !has_turned))
        {
            Reading::Level {
                own_slope,
                left: if alone <= least {
                    dot(&step, &widened(gradient)) / slope
                } else {
                    f64::NAN
                },
                factor: (aim / curvature.abs()).sqrt().clamp(4.0, LEAP),
            }
        } else {
            Reading::TooFar {
                factor: (aim / whole.abs().max(rise)).sqrt().clamp(LEAP.recip(), 0.5),
            }
        })
    }

    /// The secant less its parts along the earlier ones, and the sᵀy of those parts.
    fn conjugate(&self, mut step: Vec<f64>, mut change: Vec<f64>) -> (Secant, f64) {
        let mut wall = 0.0;
        for earlier in &self.secants {
            let weight = dot(&change, &earlier.step) / earlier.curvature;
            add_scaled(&mut step, -weight, &earlier.step);
            add_scaled(&mut change, -weight, &earlier.change);
            wall += weight * weight * earlier.curvature;
        }
        (Secant { curvature: dot(&step, &change), step, change }, wall)
    }
}

//! Random convex functions of one variable whose minimum is known by construction.

use super::{magnitude, seeded};
use argmin::core::{CostFunction, Error, Gradient};
use rand::Rng;
use rand::rngs::StdRng;
use std::ops::RangeInclusive;

/// The value and a subgradient of a convex function whose minimum is 0, at 0.
pub type Bowl = Box<dyn Fn(f64) -> (f64, f64)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Kinks,
    CurvedKinks,
    Powers,
    UnevenPowers,
    Exponentials,
    OneSided,
    SmoothedKinks,
    Barriers,
    FlatBottoms,
    Sums,
    AtAnEnd,
}

impl Family {
    pub const ALL: [Family; 11] = {
        use Family::*;
        [
            Kinks,
            CurvedKinks,
            Powers,
            UnevenPowers,
            Exponentials,
            OneSided,
            SmoothedKinks,
            Barriers,
            FlatBottoms,
            Sums,
            AtAnEnd,
        ]
    };

    pub fn bowl(self, rng: &mut StdRng) -> Bowl {
        let [a, b, c, d] = [(); 4].map(|()| magnitude(rng, -1.0, 1.0));
        let [p, q] = [(); 2].map(|()| 1.0 + magnitude(rng, -1.3, 0.85));
        match self {
            Family::Kinks => {
                let hinges: Vec<(f64, f64, bool)> = (0..rng.gen_range(0..6))
                    .map(|_| (magnitude(rng, -2.0, 1.0), magnitude(rng, -1.0, 1.0), rng.r#gen()))
                    .collect();
                let arm = |slope: f64, side: bool| {
                    let own: Vec<_> = hinges.iter().filter(|h| h.2 == side).copied().collect();
                    move |u: f64| {
                        let passed = own.iter().filter(|hinge| u > hinge.0);
                        passed.fold((slope * u, slope), |(y, s), h| (y + h.1 * (u - h.0), s + h.1))
                    }
                };
                join(arm(a, false), arm(b, true))
            }
            Family::CurvedKinks => {
                let arm =
                    |slope: f64, k: f64| move |u: f64| (u * (slope + k * u), slope + 2.0 * k * u);
                join(arm(a, c), arm(b, d))
            }
            Family::Powers => join(power(a, p), power(a, p)),
            Family::UnevenPowers => join(power(a, p), power(b, q)),
            Family::Exponentials => Box::new(move |u| {
                let (up, down) = ((a * u).exp_m1(), (-b * u).exp_m1());
                (up / a + down / b, up - down)
            }),
            Family::OneSided => join(power(a, 2.0), power(b, if c < 1.0 { 1.0 } else { 2.0 })),
            Family::SmoothedKinks => {
                let centre = rng.gen_range(-2.0..2.0_f64);
                let (height, tilt) = (centre.hypot(1.0), centre / centre.hypot(1.0));
                Box::new(move |u| {
                    let z = centre + a * u;
                    (z.hypot(1.0) - height - tilt * a * u, a * (z / z.hypot(1.0) - tilt))
                })
            }
            // NaN beyond the barrier.
            Family::Barriers => Box::new(move |u| (a * u - (a * u).ln_1p(), a - a / (1.0 + a * u))),
            Family::FlatBottoms => {
                let arm = |k: f64, p: f64, flat: f64| {
                    move |u: f64| if u > flat { power(k, p)(u - flat) } else { (0.0, 0.0) }
                };
                join(arm(a, p, 0.1 * c), arm(b, 1.0, 0.1 * d))
            }
            Family::Sums | Family::AtAnEnd => {
                let [first, second] = [(); 2].map(|()| Family::ALL[rng.gen_range(0..7)].bowl(rng));
                Box::new(move |u| {
                    let ((y1, s1), (y2, s2)) = (first(u), second(u));
                    (y1 + y2, s1 + s2)
                })
            }
        }
    }
}

pub fn power(scale: f64, exponent: f64) -> impl Fn(f64) -> (f64, f64) {
    move |u| (scale * u.powf(exponent), scale * exponent * u.powf(exponent - 1.0))
}

/// Two rising functions of the distance from 0, back to back.
pub fn join(
    left: impl Fn(f64) -> (f64, f64) + 'static,
    right: impl Fn(f64) -> (f64, f64) + 'static,
) -> Bowl {
    Box::new(move |u| if u < 0.0 { (left(-u).0, -left(-u).1) } else { right(u) })
}

/// A bowl that is moved, stretched, perhaps mirrored, and given an interval.
pub struct Curve {
    bowl: Bowl,
    centre: f64,
    stretch: f64,
    offset: f64,
    pub interval: RangeInclusive<f64>,
    pub minimiser: f64,
}

impl Curve {
    pub fn random(family: Family, seed: u64) -> Self {
        let rng = &mut seeded(seed.wrapping_mul(16) + family as u64);
        let bowl = family.bowl(rng);
        let unit = magnitude(rng, -1.0, 1.0);
        let centre = unit * rng.gen_range(-10.0..10.0);
        let [left, right] = [(); 2].map(|()| unit * magnitude(rng, -0.5, 2.0));
        let (interval, minimiser) = match (family, rng.r#gen()) {
            (Family::AtAnEnd, true) => {
                let end = centre + 0.01 * left;
                (end..=end + right, end)
            }
            (Family::AtAnEnd, false) => {
                let end = centre - 0.01 * right;
                (end - left..=end, end)
            }
            _ => (centre - left..=centre + right, centre),
        };
        let stretch = if rng.r#gen() { 1.0 } else { -1.0 } / unit;
        let offset = if rng.gen_bool(0.25) { 0.0 } else { rng.gen_range(-20.0..20.0) };
        Self { bowl, centre, stretch, offset, interval, minimiser }
    }

    pub fn value_and_slope(&self, x: f64) -> (f64, f64) {
        let (value, slope) = (self.bowl)(self.stretch * (x - self.centre));
        (value + self.offset, self.stretch * slope)
    }

    pub fn value(&self, x: f64) -> f64 {
        self.value_and_slope(x).0
    }

    pub fn minimum(&self) -> f64 {
        self.value(self.minimiser)
    }

    /// The rounding allowance of a certificate: 16 ε of the value, of what rounding x does to it, and
    /// of the terms of size 1 that cancel inside some bowls.
    pub fn allowance(&self, value: f64) -> f64 {
        let slope =
            |offset: f64| self.value_and_slope(self.minimiser + offset / self.stretch).1.abs();
        let sensitivity = self.minimiser.abs() * slope(-1e-6).max(slope(1e-6));
        16.0 * f64::EPSILON * (value.abs() + sensitivity + 1.0)
    }
}

impl CostFunction for &Curve {
    type Param = f64;
    type Output = f64;

    /// A step to the end of the interval may overshoot it by rounding.
    fn cost(&self, x: &f64) -> Result<f64, Error> {
        Ok(self.value(x.clamp(*self.interval.start(), *self.interval.end())))
    }
}

impl Gradient for &Curve {
    type Param = f64;
    type Gradient = f64;

    fn gradient(&self, x: &f64) -> Result<f64, Error> {
        Ok(self.value_and_slope(*x).1)
    }
}

/// `count` curves of every family.
pub fn curves(count: u64) -> impl Iterator<Item = (Family, u64, Curve)> {
    let seeds =
        move |family| (0..count).map(move |seed| (family, seed, Curve::random(family, seed)));
    Family::ALL.into_iter().flat_map(seeds)
}

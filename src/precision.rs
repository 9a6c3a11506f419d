//! The searches do their geometry in `f64`, and remember the limits of the caller's float type.

use argmin::core::ArgminFloat;

/// The limits of the float type in which the function is evaluated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Precision {
    pub epsilon: f64,
    pub smallest: f64,
    pub largest: f64,
}

impl Precision {
    pub fn of<F: ArgminFloat>() -> Self {
        Self {
            epsilon: widen(F::epsilon()),
            smallest: widen(F::min_positive_value()),
            largest: widen(F::max_value()),
        }
    }

    fn is_single(self) -> bool {
        self.epsilon > f64::EPSILON
    }

    /// The nearest number that the caller's type can hold.
    #[inline]
    pub fn round(self, x: f64) -> f64 {
        if self.is_single() { f64::from(x as f32) } else { x }
    }

    /// The number next to `x` in the caller's type, on the side of `target`.
    pub fn next_towards(self, x: f64, target: f64) -> f64 {
        match (self.is_single(), target > x) {
            (true, true) => f64::from((x as f32).next_up()),
            (true, false) => f64::from((x as f32).next_down()),
            (false, true) => x.next_up(),
            (false, false) => x.next_down(),
        }
    }
}

#[inline]
pub(crate) fn widen<F: ArgminFloat>(x: F) -> f64 {
    x.to_f64().unwrap_or(f64::NAN)
}

#[inline]
pub(crate) fn narrow<F: ArgminFloat>(x: f64) -> F {
    F::from_f64(x).unwrap_or_else(F::nan)
}

/// Rounds up, so that an upper bound stays one.
pub(crate) fn narrow_up<F: ArgminFloat>(x: f64) -> F {
    let nearest = narrow::<F>(x);
    if widen(nearest) >= x {
        nearest
    } else {
        narrow(Precision::of::<F>().next_towards(widen(nearest), f64::INFINITY))
    }
}

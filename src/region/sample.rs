//! What is known at one point.

/// A slope kept as a ratio, because the quotient overflows long before the function does:
/// along the gradient of `exp(4x)` at 100 it is about -1e348.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slope {
    pub rise: f64,
    /// Always positive.
    pub run: f64,
}

impl Slope {
    /// `None` for a vertical or undefined tangent, which bounds nothing.
    pub fn new(slope: f64) -> Option<Self> {
        slope.is_finite().then_some(Self { rise: slope, run: 1.0 })
    }

    /// The change of a line with this slope over a signed, possibly infinite, distance.
    #[inline]
    pub fn over(self, distance: f64) -> f64 {
        if self.rise == 0.0 { 0.0 } else { self.rise * (distance / self.run) }
    }

    /// The distance over which a line with this slope changes by `change`, up or down.
    #[inline]
    pub fn distance_for(self, change: f64) -> f64 {
        (change / self.rise).abs() * self.run
    }
}

/// A point of the function's graph.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sample {
    pub x: f64,
    /// Finite, or +∞ outside the function's domain.
    pub y: f64,
    pub tangent: Option<Slope>,
}

impl Sample {
    /// Any value that is not finite counts as outside the domain.
    #[inline]
    pub fn new(x: f64, y: f64, tangent: Option<Slope>) -> Self {
        if y.is_finite() {
            Self { x, y, tangent }
        } else {
            Self { x, y: f64::INFINITY, tangent: None }
        }
    }
}

/// A side of the lowest sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Left, Side::Right];

    /// The side on which a signed offset lies.
    #[inline]
    pub fn of(offset: f64) -> Self {
        if offset < 0.0 { Side::Left } else { Side::Right }
    }

    #[inline]
    pub fn sign(self) -> f64 {
        match self {
            Side::Left => -1.0,
            Side::Right => 1.0,
        }
    }

    #[inline]
    pub fn opposite(self) -> Self {
        match self {
            Side::Left => Side::Right,
            Side::Right => Side::Left,
        }
    }
}

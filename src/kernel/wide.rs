//! Double-double arithmetic (Dekker, 1971), by Knuth's two-sum and a fused multiply-add.

/// A float and its rounding error.
#[derive(Clone, Copy, Default)]
pub struct Wide(pub f64, f64);

impl Wide {
    #[inline(always)]
    pub fn new(number: f64) -> Self {
        Self(number, 0.0)
    }

    /// self + a·b.
    #[inline(always)]
    pub fn add_product(self, a: Self, b: Self) -> Self {
        let product = a.0 * b.0;
        let sum = self.0 + product;
        let part = sum - self.0;
        let of_sum = (self.0 - (sum - part)) + (product - part);
        let of_product = a.1.mul_add(b.0, a.0.mul_add(b.1, a.0.mul_add(b.0, -product)));
        let error = self.1 + of_sum + of_product;
        let rounded = sum + error;
        Self(rounded, error - (rounded - sum))
    }

    /// self + a·b.
    pub fn plus(self, a: f64, b: f64) -> Self {
        self.add_product(Self::new(a), Self::new(b))
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self::default().add_product(self, other)
    }

    pub fn negated(self) -> Self {
        Self(-self.0, -self.1)
    }

    /// 1/√self, by a Newton step from its value in `f64`.
    pub fn inverse_root(self) -> Self {
        let guess = Self::new(self.0.sqrt().recip());
        let shortfall = Self::new(1.0).add_product(self.negated().times(guess), guess);
        guess.add_product(Self::new(0.5 * guess.0), shortfall)
    }
}

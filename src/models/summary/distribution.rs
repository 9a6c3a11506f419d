//! The tails of the normal distribution and of Student's t.

/// The probability that |T| exceeds |t|, for Student's T with this many degrees of freedom. With
/// infinitely many, T is normal.
pub fn two_sided_tail(t: f64, freedom: f64) -> f64 {
    if freedom.is_infinite() || t == 0.0 || (t * t).is_infinite() {
        return libm::erfc(t.abs() / std::f64::consts::SQRT_2);
    }
    // This is the regularised incomplete beta function Iₓ(a, b).
    let (a, b, odds) = (freedom / 2.0, 0.5, t * t / freedom);
    let (x, rest) = (1.0 / (1.0 + odds), odds / (1.0 + odds));
    let ln_beta = libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b);
    let front = (b * rest.ln() - a * odds.ln_1p() - ln_beta).exp();
    if x < (a + 1.0) / (a + b + 2.0) {
        front / (a * beta_fraction(x, a, b))
    } else {
        1.0 - front / (b * beta_fraction(rest, b, a))
    }
}

/// 1 + d₁/(1 + d₂/(1 + …)) of DLMF 8.17.22, by Lentz's method. With a or b at 1/2 it settles within
/// some hundred terms.
fn beta_fraction(x: f64, a: f64, b: f64) -> f64 {
    let (mut value, mut upper, mut lower) = (1.0, 1.0, 0.0);
    for index in 1..2000 {
        let (m, n) = (f64::from(index / 2), f64::from(index));
        let top = if index % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        let term = x * top / ((a + n - 1.0) * (a + n));
        (upper, lower) = (1.0 + term / upper, 1.0 / (1.0 + term * lower));
        value *= upper * lower;
        if index % 2 == 1 && (upper * lower - 1.0).abs() <= f64::EPSILON {
            break;
        }
    }
    value
}

/// The t whose two-sided tail is this. Positive floats are ordered as their bits, which are bisected.
pub fn critical_value(tail: f64, freedom: f64) -> f64 {
    let (mut low, mut high) = (0, f64::MAX.to_bits());
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        let is_short = two_sided_tail(f64::from_bits(middle), freedom) > tail;
        *(if is_short { &mut low } else { &mut high }) = middle;
    }
    f64::from_bits(high)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_match_closed_forms_and_scipy() {
        let close = |a: f64, b: f64| assert!((a / b - 1.0).abs() < 1e-8, "{a} {b}");
        for t in [1e-3_f64, 0.5, 1.7, 30.0, 1e8] {
            close(two_sided_tail(t, 1.0), t.recip().atan() / std::f64::consts::FRAC_PI_2);
            let root = (2.0 + t * t).sqrt();
            close(two_sided_tail(-t, 2.0), 2.0 / (root * (root + t)));
        }
        close(critical_value(0.05, f64::INFINITY), 1.959963984540054);
        close(critical_value(0.05, 10.0), 2.228138851986274);
        close(critical_value(0.05, 1e6), 1.959966356814107);
    }
}

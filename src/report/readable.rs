//! Numbers as a person reads them.

use std::fmt::{self, Display};

/// Shows a float as C's `%g` does: with an exponent below 1e-4 and from 1e10 on, and without
/// trailing zeros. The precision counts significant digits, and is 10 by default. Width and alignment apply.
pub(crate) struct Readable<F>(pub F);

impl<F: Display> Display for Readable<F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // By way of its shortest decimal form, an `f32` gains no digits that it never had.
        let text = self.0.to_string();
        let digits = formatter.precision().unwrap_or(10).max(1);
        let rounded = text.parse().and_then(|x: f64| format!("{x:.*e}", digits - 1).parse::<f64>());
        let text = match rounded {
            Ok(x) if x == 0.0 || (1e-4..1e10).contains(&x.abs()) => x.to_string(),
            Ok(x) if x.is_finite() => format!("{x:e}"),
            _ => text,
        };
        // `pad` would cut the text to the precision.
        let width = formatter.width().unwrap_or(0);
        match formatter.align() {
            Some(fmt::Alignment::Left) => write!(formatter, "{text:<width$}"),
            _ => write!(formatter, "{text:>width$}"),
        }
    }
}

/// A number of things, as in "1 iteration" and "2 iterations".
pub(crate) struct Count(pub u64, pub &'static str);

impl Display for Count {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_short_at_every_scale() {
        let numbers = [5.1840320329641823e-17, 0.1 + 0.2, -1234.5, 1e61, 0.0, f64::INFINITY];
        let texts = ["5.184032033e-17", "0.3", "-1234.5", "1e61", "0", "inf"];
        assert_eq!(numbers.map(|x| Readable(x).to_string()), texts);
        assert_eq!(format!("{} {:7.3}", Readable(0.1_f32), Readable(2.0 / 3.0)), "0.1   0.667");
        assert_eq!(format!("{}, {}", Count(1, "cost"), Count(0, "cost")), "1 cost, 0 costs");
    }
}

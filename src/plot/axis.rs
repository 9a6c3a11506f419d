//! An axis whose ticks are round numbers with distinct labels, however narrow its range.

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use std::ops::Range;

/// Values beyond this are drawn at it, which keeps the width of a range finite.
const LARGEST: f64 = 1e300;

#[derive(Clone)]
pub struct Axis {
    logarithmic: bool,
    /// The ends, as decimal exponents on a logarithmic axis.
    ends: Range<f64>,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// An axis for whole numbers from 0 to `most`.
    pub fn counts(most: usize) -> Self {
        let ends = 0.0..most.max(2) as f64;
        let step = Spacing::for_width((ends.end / 5.0).max(1.0));
        Self { logarithmic: false, ticks: step.ticks(&ends), ends }
    }

    /// An axis that holds these values with a margin.
    pub fn around(lowest: f64, highest: f64, logarithmic: bool) -> Self {
        let mut axis = Self { logarithmic, ends: 0.0..1.0, ticks: Vec::new() };
        let (bottom, top) = (axis.position(lowest), axis.position(highest));
        // A range that is empty, or as narrow as rounding, is shown as a level line.
        let unit = if logarithmic { 1.0 } else { top.abs().max(bottom.abs()) };
        let margin = match top - bottom {
            width if width > 1e-11 * unit && width > 1.0 / LARGEST => 0.04 * width,
            _ if unit > 1.0 / LARGEST => 0.1 * unit,
            _ => 1.0,
        };
        axis.ends = bottom - margin..top + margin;
        let width = axis.ends.end - axis.ends.start;
        axis.ticks = match width {
            _ if !logarithmic => Spacing::for_width(width / 8.0).ticks(&axis.ends),
            ..1.0 => {
                let values =
                    10.0_f64.powf(axis.ends.start)..10.0_f64.powf(axis.ends.end).min(f64::MAX);
                Spacing::for_width((values.end - values.start) / 7.0).ticks(&values)
            }
            _ => powers_of_ten(&axis.ends),
        };
        axis
    }

    pub fn longest_label(&self) -> usize {
        self.ticks.iter().map(|(_, label)| label.len()).max().unwrap_or(0)
    }

    fn position(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value.clamp(-LARGEST, LARGEST) }
    }
}

/// Ticks for a range of exponents: 1, 2 and 5 in each decade, or 1 in every few decades.
fn powers_of_ten(exponents: &Range<f64>) -> Vec<(f64, String)> {
    let width = exponents.end - exponents.start;
    let stride = Spacing::for_width((width / 8.0).max(1.0)).multiple(1) as i32;
    let digits: &[u8] = if width < 3.0 { &[1, 2, 5] } else { &[1] };
    let decades =
        (exponents.start.floor() as i32..=exponents.end as i32).filter(|e| e % stride == 0);
    let labels =
        decades.flat_map(|exponent| digits.iter().map(move |digit| format!("{digit}e{exponent}")));
    let ticks = labels.filter_map(|label| Some((label.parse::<f64>().ok()?, label)));
    ticks.filter(|(value, _)| exponents.contains(&value.log10())).collect()
}

/// A distance between ticks: `digit`·10^`exponent`.
#[derive(Clone, Copy)]
struct Spacing {
    digit: i64,
    exponent: i32,
}

impl Spacing {
    /// The least of 1, 2 and 5 times a power of ten that is at least `width`.
    fn for_width(width: f64) -> Self {
        let exponent = width.max(f64::MIN_POSITIVE).log10().floor() as i32;
        let candidates = [1, 2, 5].map(|digit| Self { digit, exponent });
        let fitting = candidates.into_iter().find(|spacing| spacing.multiple(1) >= width);
        fitting.unwrap_or(Self { digit: 1, exponent: exponent + 1 })
    }

    /// Reading it from decimal digits gives the float that prints as those digits.
    fn multiple(self, count: i64) -> f64 {
        format!("{}e{}", count * self.digit, self.exponent).parse().unwrap_or(f64::NAN)
    }

    fn ticks(self, range: &Range<f64>) -> Vec<(f64, String)> {
        let counts = (range.start / self.multiple(1)).ceil() as i64
            ..=(range.end / self.multiple(1)).floor() as i64;
        let is_plain = (1e-3..1e7).contains(&range.start.abs().max(range.end.abs()));
        let decimals = usize::try_from(-self.exponent).unwrap_or(0);
        let label = |value: f64| match value {
            _ if is_plain => format!("{value:.decimals$}"),
            0.0 => "0".to_owned(),
            _ => format!("{value:e}"),
        };
        counts.map(|count| self.multiple(count)).map(|value| (value, label(value))).collect()
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (self.position(*value) - self.ends.start) / (self.ends.end - self.ends.start);
        first + (share.clamp(0.0, 1.0) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let count = if hint.weight().allow_light_points() { 0 } else { self.ticks.len() };
        self.ticks[..count].iter().map(|(value, _)| *value).collect()
    }

    fn range(&self) -> Range<f64> {
        let value = |end: f64| if self.logarithmic { 10.0_f64.powf(end) } else { end };
        value(self.ends.start)..value(self.ends.end)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *value)
            .map_or_else(String::new, |tick| tick.1.clone())
    }
}

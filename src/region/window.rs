//! The few samples around the lowest one, kept in order without allocating.

use super::noise::Noise;
use super::sample::{Sample, Side};

/// Two samples a side fix the region ("five points are enough"). The others serve the probe rule.
const KEPT_PER_SIDE: usize = 4;
/// The lowest sample, both sides, and one that has just arrived.
pub(crate) const CAPACITY: usize = 2 * KEPT_PER_SIDE + 2;

/// The samples that still say something about the minimum, and what they say about convexity.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    samples: [Sample; CAPACITY],
    len: usize,
    lowest: usize,
    /// The interval that is searched; either end may be infinite.
    pub domain: [f64; 2],
    pub noise: Noise,
    pub convex: bool,
}

impl Window {
    #[inline]
    pub fn new(domain: [f64; 2], noise: Noise) -> Self {
        Self { samples: Default::default(), len: 0, lowest: 0, domain, noise, convex: true }
    }

    /// In increasing order of `x`.
    #[inline]
    pub fn samples(&self) -> &[Sample] {
        &self.samples[..self.len]
    }

    /// The lowest sample; of equal ones, the one that came first.
    #[inline]
    pub fn lowest(&self) -> &Sample {
        &self.samples[self.lowest]
    }

    pub fn has_finite_value(&self) -> bool {
        self.len > 0 && self.lowest().y.is_finite()
    }

    /// The sample `count` places from the lowest towards `side`; a negative count goes backwards.
    #[inline]
    pub fn neighbour(&self, side: Side, count: isize) -> Option<&Sample> {
        let offset = if side == Side::Left { -count } else { count };
        self.samples().get(self.lowest.wrapping_add_signed(offset))
    }

    #[inline]
    pub fn contains(&self, x: f64) -> bool {
        self.samples().iter().any(|sample| sample.x == x)
    }

    /// Whether a sample is higher than the lowest by more than noise. Only such a sample rules out
    /// what lies behind it: a probe too small to change the value says nothing about the minimum.
    #[inline]
    pub fn is_clearly_higher(&self, sample: &Sample) -> bool {
        self.noise.separates(sample.y, self.lowest().y)
    }

    /// The gap below which the noise in the values leaves nothing to prove.
    #[inline]
    pub fn resolution(&self) -> f64 {
        // Two probes just clear of the noise rise by two errors, and their secants add four.
        8.0 * self.noise.at(self.lowest().y)
    }

    /// Adds a sample at a new `x`.
    #[inline]
    pub fn insert(&mut self, sample: Sample) {
        let mut index = self.len;
        while index > 0 && self.samples[index - 1].x > sample.x {
            self.samples[index] = self.samples[index - 1];
            index -= 1;
        }
        self.samples[index] = sample;
        if self.len > 0 && index <= self.lowest {
            self.lowest += 1;
        }
        self.len += 1;
        if sample.y < self.lowest().y {
            self.lowest = index;
        }
        self.noise.observe(sample.y);
        self.check_convexity_around(index);
        for side in Side::BOTH {
            self.trim(side);
        }
    }

    #[inline]
    fn check_convexity_around(&mut self, index: usize) {
        let near = &self.samples[index.saturating_sub(2)..self.len.min(index + 3)];
        for three in near.windows(3) {
            self.convex &= self.noise.accepts_chord(&three[0], &three[1], &three[2]);
        }
        for two in self.samples[index.saturating_sub(1)..self.len.min(index + 2)].windows(2) {
            self.convex &= self.noise.accepts_tangent(&two[0], &two[1]);
            self.convex &= self.noise.accepts_tangent(&two[1], &two[0]);
        }
    }

    #[inline]
    fn trim(&mut self, side: Side) {
        let last_kept = KEPT_PER_SIDE as isize;
        while self.neighbour(side, last_kept + 1).is_some() {
            // Where ties fill the side, the outer sample may be the only one that closes it.
            let closed = self.neighbour(side, last_kept).is_some_and(|s| self.is_clearly_higher(s));
            let index = match (side, closed) {
                (Side::Left, true) => 0,
                (Side::Left, false) => self.lowest - 1,
                (Side::Right, true) => self.len - 1,
                (Side::Right, false) => self.lowest + 1,
            };
            self.samples.copy_within(index + 1..self.len, index);
            self.len -= 1;
            self.lowest -= usize::from(side == Side::Left);
        }
    }
}

//! The samples as interpolation nodes, in units that keep the arithmetic in range.

use crate::region::{CAPACITY, Sample, Window};

/// A sample, measured from the lowest one.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Node {
    pub t: f64,
    pub height: f64,
    pub slope: Option<f64>,
    pub error: f64,
}

impl Node {
    /// The slope of the secant to `other`; a node taken twice gives its tangent.
    #[inline]
    pub fn slope_to(&self, other: &Node) -> f64 {
        match self.slope {
            Some(slope) if self.t == other.t => slope,
            _ => (other.height - self.height) / (other.t - self.t),
        }
    }

    /// What noise can do to [`slope_to`](Self::slope_to).
    #[inline]
    pub fn slope_error(&self, other: &Node) -> f64 {
        if self.t == other.t { 0.0 } else { (self.error + other.error) / (other.t - self.t).abs() }
    }
}

/// A short list of nodes on the stack.
#[derive(Clone, Copy, Debug)]
pub(super) struct Nodes<const N: usize> {
    nodes: [Node; N],
    len: usize,
}

impl<const N: usize> Nodes<N> {
    #[inline]
    pub fn new() -> Self {
        Self { nodes: [Node::default(); N], len: 0 }
    }

    /// Does nothing once the list is full.
    #[inline]
    pub fn push(&mut self, node: Node) {
        if self.len < N {
            self.nodes[self.len] = node;
            self.len += 1;
        }
    }

    /// The first `N` conditions that `nodes` put on a curve: a node with a tangent counts twice.
    #[inline]
    pub fn conditions<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> Self {
        let mut conditions = Self::new();
        for node in nodes.into_iter().take(N) {
            conditions.push(*node);
            if node.slope.is_some() {
                conditions.push(*node);
            }
        }
        conditions
    }

    /// The `N` conditions of the lowest nodes, lowest first, if there are that many.
    #[inline]
    pub fn lowest_conditions(nodes: &[Node]) -> Option<[Node; N]> {
        // Heights rise away from the lowest node, so merging the two sides sorts them.
        let mut right = lowest_index(nodes)?;
        let mut left = right;
        let by_height = std::iter::from_fn(|| {
            let on_left = nodes.get(left.wrapping_sub(1));
            match nodes.get(right) {
                Some(node) if on_left.is_none_or(|other| node.height <= other.height) => {
                    right += 1;
                    Some(node)
                }
                _ => on_left.inspect(|_| left -= 1),
            }
        });
        let conditions = Self::conditions(by_height);
        (conditions.len == N).then_some(conditions.nodes)
    }
}

impl<const N: usize> std::ops::Deref for Nodes<N> {
    type Target = [Node];

    #[inline]
    fn deref(&self) -> &[Node] {
        &self.nodes[..self.len]
    }
}

#[inline]
pub(super) fn lowest_index(nodes: &[Node]) -> Option<usize> {
    (0..nodes.len()).reduce(|best, i| if nodes[i].height < nodes[best].height { i } else { best })
}

/// The finite samples of a window in order, with the units they are measured in.
pub(super) struct Frame {
    pub nodes: Nodes<CAPACITY>,
    /// Values and tangents among them.
    pub conditions: usize,
    pub x_unit: f64,
    pub y_unit: f64,
}

impl Frame {
    /// `None` if the samples give fewer than the three conditions that the simplest shape needs.
    #[inline]
    pub fn of(window: &Window) -> Option<Self> {
        let lowest = window.lowest();
        let finite = || window.samples().iter().filter(|sample| sample.y.is_finite());
        let is_tie = |sample: &&Sample| {
            sample.x != lowest.x && sample.tangent.is_none() && !window.is_clearly_higher(sample)
        };
        let (mut conditions, mut ties) = (0, 0);
        for sample in finite() {
            conditions += 1 + usize::from(sample.tangent.is_some());
            ties += usize::from(is_tie(&sample));
        }
        if conditions < 3 {
            return None;
        }
        // The secant to a tie may be all noise, so ties serve only when nothing else does.
        let keep_ties = ties == 0 || conditions - ties < 3;
        let kept = || finite().filter(|sample| keep_ties || !is_tie(sample));
        let runner_up = kept()
            .filter(|sample| sample.x != lowest.x)
            .reduce(|best, sample| if sample.y < best.y { sample } else { best })?;
        let x_unit = (runner_up.x - lowest.x).abs();
        let y_unit = (runner_up.y - lowest.y).max(window.resolution());
        let (per_x, per_y) = (x_unit.recip(), y_unit.recip());
        let mut nodes = Nodes::new();
        for sample in kept() {
            nodes.push(Node {
                t: (sample.x - lowest.x) * per_x,
                height: (sample.y - lowest.y) * per_y,
                slope: sample.tangent.map(|tangent| tangent.over(x_unit) * per_y),
                error: window.noise.at(sample.y) * per_y,
            });
        }
        let conditions = if keep_ties { conditions } else { conditions - ties };
        Some(Self { nodes, conditions, x_unit, y_unit })
    }
}

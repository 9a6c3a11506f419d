//! Random compositions of the convex operations, solved by us and by Clarabel, and judged by the true
//! cost at both points.

use crate::twin::{Twin, Writer, with_writer};
use clarabel::solver::SolverStatus;
use delta_secant::ndarray::{Array1, Array2};
use delta_secant::{Minimizer, Minimum, Stop};
use ndarray_rand::rand::{Rng, SeedableRng, rngs::StdRng};
use ndarray_rand::rand_distr::StandardNormal;
use std::collections::BTreeMap;
use std::ops::Range;

/// How far a converged cost may be above Clarabel's, relative to the larger of that and 1.
const OFF: f64 = 1e-7;

struct Generator<'g> {
    rng: StdRng,
    writer: &'g Writer<'g>,
    x: Twin<'g>,
    /// A point inside every domain, and the size of its entries.
    inside: Array1<f64>,
    unit: f64,
    /// The size of the affine functions.
    scale: f64,
    /// Whether the constraints hold at `inside`.
    is_feasible: bool,
    /// What is convex only where these are not negative.
    required: Vec<Twin<'g>>,
    words: String,
}

impl<'g> Generator<'g> {
    fn normal(&mut self) -> f64 {
        self.rng.sample(StandardNormal)
    }

    fn choose(&mut self, kind: &str, count: usize) -> usize {
        let choice = self.rng.gen_range(0..count);
        self.words += &format!(" {kind}{choice}");
        choice
    }

    fn matrix(&mut self, shape: (usize, usize), size: f64) -> &'g Array2<f64> {
        let density = [0.3, 1.0, 1.0][self.rng.gen_range(0..3)];
        let entry = || if self.rng.gen_bool(density) { size * self.normal() } else { 0.0 };
        Box::leak(Box::new(Array2::from_shape_simple_fn(shape, entry)))
    }

    fn at_inside(&self, of: &Twin<'g>) -> Array1<f64> {
        self.writer.graph.evaluate(of.expr, &self.inside).unwrap().into_iter().collect()
    }

    /// `of`, shifted so that its entries at `inside` are random, of this size and perhaps positive.
    fn placed(&mut self, of: Twin<'g>, size: f64, is_positive: bool) -> Twin<'g> {
        let mut wanted = || size * if is_positive { self.normal().exp() } else { self.normal() };
        let wanted = Array1::from_shape_simple_fn(of.len(), &mut wanted);
        of.shifted(wanted - self.at_inside(&of))
    }

    fn linear(&mut self, len: usize) -> Twin<'g> {
        let (size, slope) = (self.x.len(), self.scale / self.unit * self.normal().exp());
        if self.rng.gen_bool(0.25) {
            let first = self.rng.gen_range(0..size);
            return self.x.select((0..len).map(|i| (first + i) % size)).scale(slope, 0.0);
        }
        let matrix = self.matrix((len, size), slope);
        self.x.mapped(matrix)
    }

    fn affine(&mut self, len: usize) -> Twin<'g> {
        let linear = self.linear(len);
        self.placed(linear, self.scale, false)
    }

    /// Concave, and positive at `inside`. Where only that makes a use of it convex, it is a constraint.
    fn positive(&mut self, len: usize, depth: usize, is_required: bool) -> Twin<'g> {
        let inner = if is_required { self.linear(len) } else { self.concave(len, depth) };
        let positive = self.placed(inner, self.scale, true);
        if is_required {
            positive.scale(-1.0, 0.0).require(false);
            self.required.push(positive.clone());
        }
        positive
    }

    fn concave(&mut self, len: usize, depth: usize) -> Twin<'g> {
        let Some(depth) = depth.checked_sub(1) else { return self.affine(len) };
        match self.choose("concave", 7) {
            0 => self.positive(len, depth, false).ln(),
            1 => self.positive(len, depth, false).ln_1p(),
            2 => self.positive(len, depth, false).powf(0.5),
            3 => self.positive(len, depth, false).powf(0.3),
            4 => self.concave(len, depth).min(&self.concave(len, depth)),
            5 => self.convex(len, depth + 1).scale(-1.0, 0.0),
            _ => {
                let (linear, sizes) =
                    (self.linear(3), Array1::from(vec![2.0, 1.0, 3.0]) * self.scale);
                let log_det = linear.shifted(sizes - self.at_inside(&linear)).log_det();
                log_det.select(vec![0; len])
            }
        }
    }

    /// Affine, or convex and known not to be negative.
    fn magnitude(&mut self, len: usize, depth: usize) -> Twin<'g> {
        if depth == 0 { self.affine(len) } else { self.non_negative(len, depth) }
    }

    fn non_negative(&mut self, len: usize, depth: usize) -> Twin<'g> {
        let depth = depth - 1;
        match self.choose("size", 10) {
            0 => self.magnitude(len, depth).abs(),
            1 => self.convex(len, depth).relu(),
            2 => self.magnitude(len, depth).square(),
            3 => self.magnitude(len, depth).huber(self.scale.min(self.normal().exp())),
            4 => self.magnitude(3 * len, depth).norms(3),
            5 => self.convex(len, depth).softplus(),
            6 => {
                let inner = self.convex(len, depth);
                self.placed(inner, 1.0, false).exp()
            }
            7 => self.magnitude(len, depth).abs().powf([1.5, 3.0, 4.0][self.rng.gen_range(0..3)]),
            8 => self.positive(len, depth, false).powf(-0.5),
            _ => self.magnitude(len, depth).square_over(&self.positive(len, 0, true)),
        }
    }

    fn convex(&mut self, len: usize, depth: usize) -> Twin<'g> {
        let Some(inner) = depth.checked_sub(1) else { return self.affine(len) };
        match self.choose("convex", 22) {
            0 => self.convex(len, inner).max(&self.convex(len, inner)),
            1 => self.convex(3 * len, inner).maxima(3),
            2 => self.convex(3 * len, inner).log_sum_exps(3),
            3 => self.convex(len, inner).cum_log_sum_exp(),
            4 => self.convex(len, depth).cumsum(),
            5 => self.convex(len, inner).plus(&self.convex(len, depth)),
            6 | 7 => self.concave(len, depth).scale(-1.0, 0.0),
            8 => self.positive(len, 0, false).x_ln_x(),
            9 => self.positive(len, 0, false).powf(1.5),
            10 => self.positive(len, 0, true).powf([-1.0, 3.0][self.rng.gen_range(0..2)]),
            11 => self.positive(len, 0, false).relative_entropy(&self.positive(len, 0, true)),
            12 => {
                let (x, rank) = (self.affine(3), self.rng.gen_range(1..=4));
                x.form(self.matrix((rank, 3), 1.0)).select(vec![0; len])
            }
            13 => {
                let inner = self.convex(len, inner);
                self.placed(inner, 1.0, false).exp_m1()
            }
            _ => self.non_negative(len, depth),
        }
    }

    fn term(&mut self) -> Twin<'g> {
        let (len, depth) = (self.rng.gen_range(1..=6), [1, 1, 2, 2, 3][self.rng.gen_range(0..5)]);
        self.words += " |";
        self.convex(len, depth)
    }

    fn constraint(&mut self) {
        let (len, size) = (self.rng.gen_range(1..=self.x.len().div_ceil(2)), self.x.len());
        let kind = self.choose("| constraint", 8);
        let function = match kind {
            0..=2 => self.term(),
            3..=6 => self.linear(len),
            _ => self.x.scale(-1.0, 0.0),
        };
        let at = self.at_inside(&function);
        let tight = function.shifted(-&at);
        match kind {
            3 => tight.require(true),
            // Repeated equalities, and a set without an interior.
            4 => [1.0, -3.0].into_iter().for_each(|factor| tight.scale(factor, 0.0).require(true)),
            5 => [1.0, -2.0].into_iter().for_each(|factor| tight.scale(factor, 0.0).require(false)),
            _ => {
                let may_contradict = self.rng.gen_bool(0.15) && tight.len() <= size;
                self.is_feasible &= !may_contradict;
                let room =
                    at.mapv(|at| self.rng.gen_range(0.01..1.0) * (at.abs() + 1e-3 * self.scale));
                tight.shifted(room * if may_contradict { 3.0 } else { -1.0 }).require(false);
            }
        }
    }
}

fn generate<'g>(writer: &'g Writer<'g>, seed: u64) -> Generator<'g> {
    let mut rng = StdRng::seed_from_u64(seed);
    let size =
        [rng.gen_range(1..=4), rng.gen_range(2..=12), rng.gen_range(5..=30)][rng.gen_range(0..3)];
    let mut decades =
        || if rng.gen_bool(0.4) { 1.0 } else { 10.0_f64.powf(rng.gen_range(-3.0..5.0)) };
    let (unit, scale, weight) = (decades(), decades(), decades());
    let inside = Array1::from_shape_simple_fn(size, || unit * rng.sample::<f64, _>(StandardNormal));
    let (x, words) =
        (writer.parameter("x", size), format!("n {size}, {unit:.0e} {scale:.0e} {weight:.0e}"));
    let mut new = Generator {
        rng,
        writer,
        x,
        inside,
        unit,
        scale,
        is_feasible: true,
        required: Vec::new(),
        words,
    };
    for _ in 0..new.rng.gen_range(1..=3) {
        let factor = weight * new.normal().exp();
        new.term().scale(factor, 0.0).minimise();
    }
    if new.rng.gen_bool(0.3) {
        new.linear(1).scale(weight, 0.0).minimise();
    }
    let strength = weight * scale * 10.0_f64.powf(new.rng.gen_range(-2.0..1.0));
    match new.choose("| penalty", 4) {
        0 => new.x.abs().scale(strength / unit, 0.0).minimise(),
        1 => new.x.norms(size).scale(strength / unit, 0.0).minimise(),
        _ => new.x.minimise_squares(strength / unit / unit),
    }
    (0..seed % 2 * new.rng.gen_range(1..=3)).for_each(|_| new.constraint());
    new
}

pub fn solve<'g>(
    writer: &'g Writer<'g>,
    iterations: u64,
) -> Result<Minimum<Array1<f64>>, delta_secant::Error> {
    let minimizer = Minimizer::new().with_max_iterations(iterations);
    if writer.constraints.borrow().is_empty() {
        let loss = writer.graph.loss(writer.cost())?;
        return minimizer.minimize(&loss, loss.zeros());
    }
    minimizer.solve(&writer.graph.constrained(writer.cost(), &writer.constraints.borrow())?)
}

/// What is counted for one problem, and a line about it.
fn judge<'g>(writer: &'g Writer<'g>, seed: u64) -> (Vec<&'static str>, String) {
    let Generator { inside, is_feasible, required, words, .. } = generate(writer, seed);
    let (mut theirs, status) = writer.program.as_ref().unwrap().borrow().job("qdldl")();
    theirs.truncate(inside.len());
    let (theirs, is_solved) = (Array1::from(theirs), status == SolverStatus::Solved);
    let mut counted = vec!["problems"];
    let found = match solve(writer, 10_000) {
        Ok(found) => found,
        Err(error) => {
            counted.extend(["solved by Clarabel", "missed"].into_iter().filter(|_| is_solved));
            let is_missed = status == SolverStatus::PrimalInfeasible && !is_feasible;
            counted.extend(is_missed.then_some("contradiction missed"));
            return (counted, format!("{error}; {status}; {words}"));
        }
    };
    let at = |expr, x: &Array1<f64>| writer.graph.evaluate(expr, x).unwrap();
    let violations = |x: &Array1<f64>| -> Vec<_> {
        let of = |&(expr, is_equality): &(_, bool)| {
            at(expr, x).mapv(|g| if !is_equality && g <= 0.0 { 0.0 } else { g.abs() })
        };
        writer.excesses.borrow().iter().map(of).collect()
    };
    // A point that violates a constraint may be below the minimum, by the multiplier times the violation.
    let priced = |x: &Array1<f64>| -> f64 {
        violations(x)
            .iter()
            .zip(&found.multipliers)
            .map(|(g, lambda)| (g * lambda.abs()).sum())
            .sum()
    };
    let cost = |x: &Array1<f64>| at(writer.cost(), x).sum();
    let worst = |x: &Array1<f64>| violations(x).iter().flatten().fold(0.0, |most, &g| g.max(most));
    // Beyond the edge of a quotient's domain the cost is not convex, and bounds nothing.
    let is_outside = required.iter().any(|twin| at(twin.expr, &theirs).iter().any(|&b| b <= 0.0));
    let is_comparable = !is_outside && (is_solved || writer.constraints.borrow().is_empty());
    let upper = if is_comparable { cost(&theirs) + priced(&theirs) } else { f64::NAN };
    let upper = upper.min(if is_feasible { cost(&inside) } else { f64::NAN });
    let (ours, size) = (cost(&found.x), upper.abs().max(1.0));
    // The cost at Clarabel's point is rounded too.
    let is_too_small =
        |run: &Minimum<Array1<f64>>| run.report.value - run.gap > upper + 1e-13 * upper.abs();
    let is_converged = found.report.converged();
    let is_off =
        !(ours + priced(&found.x)).is_finite() || ours + priced(&found.x) - upper > OFF * size;
    let terms = writer
        .excesses
        .borrow()
        .iter()
        .flat_map(|e| at(e.0, &(&found.x * 1.01)))
        .fold(1.0, |most, g| (100.0 * g).abs().max(most));
    let early = solve(writer, 1 + seed % 12).ok();
    let is_infeasible = found.report.stop == Stop::Infeasible;
    // Clarabel calls some problems solved that fall without end. A feasible point shows that.
    let is_refuted =
        found.report.stop == Stop::NoMinimum && worst(&found.x) <= 0.0 && ours < upper - 1e6 * size;
    let is_solved = is_solved && !is_refuted;
    let facts = [
        (is_solved, "solved by Clarabel"),
        (is_converged, "converged"),
        (
            is_converged && is_comparable && cost(&theirs).is_finite(),
            "converged, and compared with Clarabel's point",
        ),
        (is_converged && is_solved, "converged, of those"),
        (is_solved && !is_converged && !is_infeasible, "missed"),
        (is_infeasible, "proven infeasible"),
        (status == SolverStatus::PrimalInfeasible, "infeasible for Clarabel"),
        (
            status == SolverStatus::PrimalInfeasible
                && !is_feasible
                && !is_infeasible
                && !is_converged,
            "contradiction missed",
        ),
        (
            early.as_ref().is_some_and(|run| !run.report.converged() && run.gap.is_finite()),
            "stopped early with a gap",
        ),
        (is_converged && (is_off || worst(&found.x) > OFF * terms), "WRONG: converged"),
        (is_too_small(&found) || early.as_ref().is_some_and(is_too_small), "WRONG: gap"),
        (
            is_infeasible && (is_feasible || (is_solved && worst(&theirs) <= 1e-12)),
            "WRONG: infeasible",
        ),
    ];
    counted.extend(facts.into_iter().filter(|fact| fact.0).map(|fact| fact.1));
    (counted, format!("{}, gap {:.1e}; {status} at {upper}; {words}", found.report, found.gap))
}

/// Prints the problems that were missed and the counts. Returns whether none was wrong, and at least
/// 99.5% of those that Clarabel solves converged.
pub fn compare(seeds: Range<u64>) -> bool {
    let mut counts = BTreeMap::<&str, usize>::new();
    for seed in seeds.clone() {
        let (counted, line) = with_writer(true, |writer| judge(writer, seed));
        let is_notable = |name: &&&str| name.starts_with("WRONG") || name.ends_with("missed");
        if let Some(name) =
            counted.iter().find(is_notable).or((seeds.end == seeds.start + 1).then_some(&""))
        {
            println!("seed {seed}, {name}: {line}");
        }
        counted.into_iter().for_each(|name| *counts.entry(name).or_default() += 1);
    }
    counts.iter().for_each(|(name, count)| println!("{count:>6} {name}"));
    let count = |name: &str| counts.get(name).copied().unwrap_or(0);
    !counts.keys().any(|name| name.starts_with("WRONG"))
        && 200 * count("missed") <= count("solved by Clarabel")
}

//! The epigraph form laid out for the solver, and its value at a point.
//!
//! There are three kinds of vector here, with an entry for each atom, for each input of a stage, or
//! for each slack. The *variables* are a vector over the atoms: parameters and free atoms hold their
//! value, the atom t of a kink holds its excess over the kink's value, and the rest hold 0.

use crate::kernel::vector::dot;
use crate::objective::convex::{Cone, Epigraph, Evaluated, Kind, Rows, Stage, Structure, Tie};
use std::ops::Range;

/// A stage, and its place in the vectors over inputs and slacks.
pub(super) struct Placed<'a> {
    pub stage: Stage<'a>,
    pub inputs: Range<usize>,
    first_slack: usize,
    /// Whether a later stage reads it. If not, it enters the loss linearly.
    pub is_nested: bool,
}

/// One constraint, and its place in the three kinds of vector.
#[derive(Clone)]
pub(super) struct Cell {
    pub cone: Cone,
    pub atom: usize,
    pub inputs: Range<usize>,
    pub slacks: Range<usize>,
}

impl Placed<'_> {
    #[inline]
    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        let (cone, atoms) = match self.stage.kind {
            Kind::Cone(cone) => (cone, self.stage.output.clone()),
            _ => (Cone::NonNegative, 0..0),
        };
        let part =
            |first: usize, width: usize, i: usize| first + i * width..first + (i + 1) * width;
        atoms.enumerate().map(move |(i, atom)| Cell {
            cone,
            atom,
            inputs: part(self.inputs.start, cone.inputs(), i),
            slacks: part(self.first_slack, cone.slacks(), i),
        })
    }
}

pub(super) struct Problem<'a> {
    pub stages: Vec<Placed<'a>>,
    pub objective: Rows,
    /// The bounds of each parameter.
    pub ends: Vec<(f64, f64)>,
    pub atoms: usize,
    pub inputs: usize,
    pub slacks: usize,
    /// The sum of the cones' degrees: s·y = degree·μ on the central path.
    pub degree: f64,
    /// The cells of the ties. Their weights are the objective's last coefficients, in this order.
    pub ties: Vec<(Tie, Cell)>,
    /// For each tie, an estimate λ of its multiplier. The objective has the term λ·u as well.
    pub estimates: Vec<f64>,
    /// The number of the objective's entries that are the cost's. After them come the functions that
    /// are their own barrier, and then the ties.
    cost_entries: usize,
    /// The first variables, within `ends`.
    pub start: Vec<f64>,
    /// The length of a dual point of the graph.
    pub duals: usize,
}

impl Tie {
    /// From the multipliers of its two pieces.
    pub(super) fn multiplier(self, y: &[f64]) -> f64 {
        if self == Self::Equal { y[0] - y[1] } else { y[0] }
    }
}

/// Everything that depends on the variables alone.
#[derive(Clone)]
pub(super) struct Point {
    pub variables: Vec<f64>,
    pub atoms: Vec<f64>,
    pub inputs: Vec<f64>,
    pub slacks: Vec<f64>,
    /// For each stage that is smooth.
    pub slopes: Vec<Vec<f64>>,
    /// The objective, which is at least the loss.
    pub value: f64,
}

impl Point {
    /// Whether the value and the slopes are finite, which they need not be on the edge of the domain.
    pub fn is_regular(&self) -> bool {
        self.value.is_finite() && self.slopes.iter().flatten().all(|slope| slope.is_finite())
    }

    pub fn evaluated<'s>(&'s self, index: usize, placed: &Placed<'_>) -> Evaluated<'s> {
        Evaluated {
            input: &self.inputs[placed.inputs.clone()],
            output: &self.atoms[placed.stage.output.clone()],
            slopes: &self.slopes[index],
        }
    }
}

impl<'a> Problem<'a> {
    pub fn new(epigraph: Epigraph<'a>) -> Self {
        let Epigraph { mut atoms, mut stages, mut objective, ends, mut start, duals, .. } =
            epigraph;
        // A smooth loss gets the term max(0, 0). Its barrier gives the run a gap to pace itself by, and
        // leaves the steps those of Newton's method.
        if !stages.iter().any(|stage| matches!(stage.kind, Kind::Cone(_))) {
            let (mut input, mut term) = (Rows::default(), Rows::default());
            (0..2).for_each(|_| input.push([], 0.0));
            term.push([(atoms, 1.0)], 0.0);
            objective.add_to_last(1.0, &term);
            let (kind, output) = (Kind::Cone(Cone::Max(2)), atoms..atoms + 1);
            stages.push(Stage { kind, input, output, links: Vec::new(), tie: None });
            atoms += 1;
        }
        start.resize(atoms, 0.0);
        start.iter_mut().zip(&ends).for_each(|(x, ends)| *x = x.clamp(ends.0, ends.1));

        let mut is_read = vec![false; atoms];
        let read = stages.iter().flat_map(|stage| stage.input.indices());
        read.for_each(|&atom| is_read[atom as usize] = true);
        let (mut inputs, mut slacks, mut degree) = (0, 0, 0);
        let place = |stage: Stage<'a>| {
            let (first_input, first_slack) = (inputs, slacks);
            inputs += stage.input.len();
            if let Kind::Cone(cone) = stage.kind {
                slacks += cone.slacks() * stage.output.len();
                degree += cone.degree() * stage.output.len();
            }
            let is_nested = is_read[stage.output.clone()].contains(&true);
            Placed { stage, inputs: first_input..inputs, first_slack, is_nested }
        };
        let stages: Vec<Placed<'a>> = stages.into_iter().map(place).collect();
        let tied = stages.iter().filter_map(|placed| Some((placed.stage.tie?, placed)));
        let ties: Vec<_> =
            tied.flat_map(|(tie, placed)| placed.cells().map(move |cell| (tie, cell))).collect();
        let mut penalty = Rows::default();
        let is_barrier = |placed: &&Placed<'_>| matches!(&placed.stage.kind, Kind::Smooth(smooth) if smooth.is_barrier());
        let barriers =
            stages.iter().filter(is_barrier).flat_map(|placed| placed.stage.output.clone());
        penalty.push(
            barriers.chain(ties.iter().map(|(_, cell)| cell.atom)).map(|atom| (atom, 0.0)),
            0.0,
        );
        let cost_entries = objective.indices().len();
        objective.add_to_last(1.0, &penalty);
        Self {
            stages,
            objective,
            ends,
            atoms,
            inputs,
            slacks,
            degree: degree as f64,
            estimates: vec![0.0; ties.len()],
            cost_entries,
            ties,
            start,
            duals,
        }
    }

    pub fn parameters(&self) -> usize {
        self.ends.len()
    }

    pub fn penalties(&mut self) -> &mut [f64] {
        let first = self.objective.indices().len() - self.ties.len();
        &mut self.objective.coefficients_mut()[first..]
    }

    /// Gives the functions that are their own barrier the weight μ, and returns whether there are any.
    pub fn set_barriers(&mut self, mu: f64) -> bool {
        let barriers = self.barriers();
        self.objective.coefficients_mut()[barriers.clone()].fill(-mu);
        !barriers.is_empty()
    }

    /// The objective for these atoms and inputs; with an `offset_factor` of 0 and not 1, its change.
    pub fn objective_at(&self, atoms: &[f64], inputs: &[f64], offset_factor: f64) -> f64 {
        let mut value = [0.0];
        self.objective.evaluate(&mut value, atoms, offset_factor);
        let ties = self.ties.iter().zip(&self.estimates);
        ties.fold(value[0], |sum, ((_, cell), estimate)| sum + estimate * inputs[cell.inputs.start])
    }

    /// s·y, but with |λ·u| for each tie, as the check counts it.
    pub fn complementarity(&self, point: &Point, duals: &[f64]) -> f64 {
        let mut slacks = std::borrow::Cow::from(&point.slacks);
        let mut sum = 0.0;
        for ((tie, cell), estimate) in self.ties.iter().zip(&self.estimates) {
            let multiplier = estimate + tie.multiplier(&duals[cell.slacks.clone()]);
            sum += (multiplier * point.inputs[cell.inputs.start]).abs();
            slacks.to_mut()[cell.slacks.clone()].fill(0.0);
        }
        sum + dot(&slacks, duals).abs()
    }

    /// The objective without the penalties and barriers.
    pub fn cost(&self, point: &Point) -> f64 {
        let terms = self.objective.entries(0).take(self.cost_entries);
        terms.fold(self.objective.offsets[0], |sum, (atom, c)| sum + c * point.atoms[atom])
    }

    /// Whether the objective is finite, and the slacks are strictly inside their cones.
    pub fn is_interior(&self, point: &Point) -> bool {
        let mut is_inside = point.value.is_finite();
        self.for_each_cell(|cell| is_inside &= cell.cone.margin(&point.slacks[cell.slacks]) > 0.0);
        is_inside
    }

    #[inline]
    pub fn for_each_cell(&self, mut visit: impl FnMut(Cell)) {
        self.stages.iter().for_each(|placed| placed.cells().for_each(&mut visit));
    }

    pub fn has_smooth_stages(&self) -> bool {
        self.stages.iter().any(|placed| matches!(placed.stage.kind, Kind::Smooth(_)))
    }

    /// Whether the objective is quadratic and the constraints are on affine functions, so that the
    /// Newton model of the loss is exact.
    pub fn is_quadratic(&self) -> bool {
        self.stages.iter().all(|placed| match &placed.stage.kind {
            Kind::Smooth(smooth) => smooth.structure() == Structure::Square && !placed.is_nested,
            _ => true,
        })
    }

    /// The point with these variables and every excess at 0, where the objective is the loss.
    pub fn evaluate_tight(&self, mut variables: Vec<f64>) -> Point {
        self.for_each_cell(|cell| variables[cell.atom] = 0.0);
        self.without_barriers(self.evaluate(variables))
    }

    /// `point` with every excess at 0. Its products are reused.
    pub fn tighten(&self, point: &Point) -> Point {
        let mut variables = point.variables.clone();
        self.for_each_cell(|cell| variables[cell.atom] = 0.0);
        self.without_barriers(self.evaluate_with(variables, Some(&point.atoms)))
    }

    fn without_barriers(&self, mut point: Point) -> Point {
        let (atoms, weights) = (self.objective.indices(), self.objective.coefficients());
        point.value -=
            self.barriers().map(|at| weights[at] * point.atoms[atoms[at] as usize]).sum::<f64>();
        point
    }

    /// Their entries in the objective.
    fn barriers(&self) -> Range<usize> {
        self.cost_entries..self.objective.indices().len() - self.ties.len()
    }

    pub fn evaluate(&self, variables: Vec<f64>) -> Point {
        self.evaluate_with(variables, None)
    }

    pub fn evaluate_with(&self, variables: Vec<f64>, products: Option<&[f64]>) -> Point {
        let (mut atoms, mut inputs) = (variables.clone(), vec![0.0; self.inputs]);
        let (mut slacks, mut slopes) =
            (vec![0.0; self.slacks], vec![Vec::new(); self.stages.len()]);
        for (placed, slopes) in self.stages.iter().zip(&mut slopes) {
            let Stage { kind, input, output, .. } = &placed.stage;
            input.evaluate(&mut inputs[placed.inputs.clone()], &atoms, 1.0);
            let (u, out) = (&inputs[placed.inputs.clone()], &mut atoms[output.clone()]);
            match kind {
                Kind::Free => {}
                Kind::Product(matrix) => match products {
                    Some(known) => out.copy_from_slice(&known[output.clone()]),
                    None => matrix.add_product(false, out, u, &mut Vec::new()),
                },
                Kind::Smooth(smooth) => smooth.evaluate(out, slopes, u),
                Kind::Cone(_) => placed.cells().for_each(|cell| {
                    let (u, s) = (&inputs[cell.inputs], &mut slacks[cell.slacks]);
                    atoms[cell.atom] = cell.cone.evaluate(u, variables[cell.atom], s);
                }),
            }
        }
        let value = self.objective_at(&atoms, &inputs, 1.0);
        Point { variables, atoms, inputs, slacks, slopes, value }
    }
}

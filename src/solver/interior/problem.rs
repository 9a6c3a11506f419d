//! The epigraph form with its bounds, and its value at a point.
//!
//! There are three kinds of vector here, with an entry for each atom, for each input of a stage, or
//! for each slack. The *variables* are a vector over the atoms: parameters and free atoms hold their
//! value, the atom t of a kink holds its excess over the kink's value, and the rest hold 0.

use crate::objective::kinks::{Cone, Epigraph, Evaluated, Kind, Rows, Stage, Structure};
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
    /// Whether there is a more robust form to fall back on.
    pub can_be_guarded: bool,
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
    pub fn evaluated<'s>(&'s self, index: usize, placed: &Placed<'_>) -> Evaluated<'s> {
        Evaluated {
            input: &self.inputs[placed.inputs.clone()],
            output: &self.atoms[placed.stage.output.clone()],
            slopes: &self.slopes[index],
        }
    }
}

impl<'a> Problem<'a> {
    pub fn new(epigraph: Epigraph<'a>, ends: Vec<(f64, f64)>) -> Self {
        let Epigraph { mut atoms, mut stages, objective, can_be_guarded } = epigraph;
        let mut bounds = Rows::default();
        for (index, &(lower, upper)) in ends.iter().enumerate().filter(|(_, ends)| ends.0 < ends.1)
        {
            for (sign, end) in [(1.0, lower), (-1.0, upper)] {
                if end.is_finite() {
                    bounds.push([(index, sign)], -sign * end);
                }
            }
        }
        let output = atoms..atoms + bounds.len();
        atoms = output.end;
        stages.push(Stage { kind: Kind::Cone(Cone::NonNegative), input: bounds, output });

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
        let stages = stages.into_iter().map(place).collect();
        Self {
            stages,
            objective,
            ends,
            atoms,
            inputs,
            slacks,
            degree: degree as f64,
            can_be_guarded,
        }
    }

    pub fn parameters(&self) -> usize {
        self.ends.len()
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
        self.evaluate(variables)
    }

    /// `point` with every excess at 0. Its products are reused.
    pub fn tighten(&self, point: &Point) -> Point {
        let mut variables = point.variables.clone();
        self.for_each_cell(|cell| variables[cell.atom] = 0.0);
        self.evaluate_with(variables, Some(&point.atoms))
    }

    pub fn evaluate(&self, variables: Vec<f64>) -> Point {
        self.evaluate_with(variables, None)
    }

    fn evaluate_with(&self, variables: Vec<f64>, products: Option<&[f64]>) -> Point {
        let (mut atoms, mut inputs) = (variables.clone(), vec![0.0; self.inputs]);
        let (mut slacks, mut slopes) =
            (vec![0.0; self.slacks], vec![Vec::new(); self.stages.len()]);
        for (placed, slopes) in self.stages.iter().zip(&mut slopes) {
            let Stage { kind, input, output } = &placed.stage;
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
        let mut value = [0.0];
        self.objective.evaluate(&mut value, &atoms, 1.0);
        Point { variables, atoms, inputs, slacks, slopes, value: value[0] }
    }
}

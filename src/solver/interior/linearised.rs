//! The derivatives of the Lagrangian L = objective − y·s at a point, as passes over the stages.

use super::cone::Scaled;
use super::problem::{Cell, Point, Problem};
use crate::kernel::vector::{add_scaled, dot, sum_over};
use crate::objective::convex::{Cone, Evaluated, Kind, Stage};

/// [`Scaled`] for all constraints.
pub(super) struct Scaling {
    weights: Vec<f64>,
    pub slopes: Vec<f64>,
    stiffness: Vec<f64>,
}

impl Scaling {
    pub fn new(problem: &Problem<'_>, slacks: &[f64], duals: &[f64]) -> Self {
        let [mut weights, mut slopes, mut stiffness] =
            [problem.slacks, problem.inputs, problem.atoms].map(|len| vec![0.0; len]);
        problem.for_each_cell(|Cell { cone, atom, inputs, slacks: at }| {
            let (s, y) = (&slacks[at.clone()], &duals[at.clone()]);
            stiffness[atom] = cone.scale(s, y, &mut weights[at], &mut slopes[inputs]);
        });
        Self { weights, slopes, stiffness }
    }

    #[inline]
    pub fn of(&self, cell: &Cell) -> Scaled<'_> {
        Scaled {
            weights: &self.weights[cell.slacks.clone()],
            slopes: &self.slopes[cell.inputs.clone()],
            stiffness: self.stiffness[cell.atom],
        }
    }
}

/// A step in the variables, with τ in the place of each excess, and what it changes to first order.
#[derive(Clone)]
pub(super) struct NewtonStep {
    pub variables: Vec<f64>,
    pub inputs: Vec<f64>,
    /// Each smooth stage's Hessian times the change of its inputs.
    pub curvatures: Vec<f64>,
    pub slacks: Vec<f64>,
    pub duals: Vec<f64>,
    pub value: f64,
}

impl NewtonStep {
    pub fn zero(problem: &Problem<'_>) -> Self {
        let smooth_inputs = if problem.has_smooth_stages() { problem.inputs } else { 0 };
        let [variables, inputs, curvatures, slacks, duals] =
            [problem.atoms, problem.inputs, smooth_inputs, problem.slacks, problem.slacks]
                .map(|len| vec![0.0; len]);
        Self { variables, inputs, curvatures, slacks, duals, value: 0.0 }
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.variables, factor, &other.variables);
        add_scaled(&mut self.inputs, factor, &other.inputs);
        add_scaled(&mut self.curvatures, factor, &other.curvatures);
        add_scaled(&mut self.slacks, factor, &other.slacks);
        add_scaled(&mut self.duals, factor, &other.duals);
        self.value += factor * other.value;
    }

    /// dᵀ·H·d for the Hessian H of the Lagrangian.
    pub fn curvature(&self) -> f64 {
        dot(&self.curvatures, &self.inputs)
    }
}

/// What a reverse pass computes.
#[derive(Clone, Copy)]
enum Pass<'s> {
    /// The derivative by each variable, where dt = p·du + τ for these slopes p.
    Gradient(&'s [f64]),
    /// The same by each input that is no product's, where a multiplier of 0 stays 0.
    Inputs(&'s [f64]),
    /// The derivative by each smooth atom.
    Weights,
    /// The derivative by each atom, if each kink's value were the mean of its inputs.
    Shared,
    /// The sum of the magnitudes of the terms in each derivative.
    Magnitudes,
}

/// The derivatives by the atoms and by the inputs.
struct Adjoints {
    atoms: Vec<f64>,
    inputs: Vec<f64>,
}

/// The sums of the magnitudes of the terms in the Lagrangian, which set the scale of its rounding.
pub(super) struct Magnitudes {
    /// For its derivative by each variable.
    pub gradient: Vec<f64>,
    /// For the constants.
    pub offsets: f64,
}

impl Magnitudes {
    /// For the terms in the parameters and the free atoms of `point`.
    pub fn controlled(&self, point: &Point) -> f64 {
        sum_over(&self.gradient, &point.variables, |rate, x| rate * x.abs())
    }
}

impl Problem<'_> {
    /// A reverse pass for `seed`·objective − `duals`·s + `curvatures`·inputs.
    fn reverse(
        &self,
        point: &Point,
        pass: Pass<'_>,
        (seed, duals, curvatures): (f64, &[f64], &[f64]),
    ) -> Adjoints {
        let is_absolute = matches!(pass, Pass::Magnitudes);
        let map = |x: f64| if is_absolute { x.abs() } else { x };
        let (mut atoms, mut inputs) = (vec![0.0; self.atoms], curvatures.to_vec());
        inputs.resize(self.inputs, 0.0);
        if seed != 0.0 {
            self.objective.add_transposed(&mut atoms, &[seed], map);
        }
        let mut ties = self.ties.iter().zip(&self.estimates).rev();
        for (index, placed) in self.stages.iter().enumerate().rev() {
            let Stage { kind, input, output, .. } = &placed.stage;
            let (out, adjoint) = (&mut inputs[placed.inputs.clone()], &atoms[output.clone()]);
            match (kind, pass) {
                (Kind::Free, _)
                | (Kind::Product(_), Pass::Inputs(_) | Pass::Weights | Pass::Shared) => continue,
                (Kind::Product(matrix), Pass::Gradient(_)) => {
                    matrix.add_product(true, out, adjoint, &mut Vec::new());
                }
                (Kind::Product(matrix), Pass::Magnitudes) => {
                    let (width, columns) =
                        (adjoint.len() / matrix.shape.rows, matrix.shape.columns);
                    for k in 0..width {
                        let mut sums = vec![0.0; columns];
                        for (i, weight) in adjoint[k..].iter().step_by(width).enumerate() {
                            matrix.update_along_row(i, &mut sums, |sum, x| sum + x.abs() * weight);
                        }
                        out[k..]
                            .iter_mut()
                            .step_by(width)
                            .zip(sums)
                            .for_each(|(out, sum)| *out = sum);
                    }
                }
                (Kind::Smooth(smooth), Pass::Magnitudes) => {
                    let at = point.evaluated(index, placed);
                    let slopes: Vec<f64> = at.slopes.iter().map(|slope| slope.abs()).collect();
                    smooth.add_jacobian(Evaluated { slopes: &slopes, ..at }, true, out, adjoint);
                }
                (Kind::Smooth(smooth), _) => {
                    smooth.add_jacobian(point.evaluated(index, placed), true, out, adjoint);
                }
                (Kind::Cone(cone), Pass::Shared) => placed.cells().for_each(|cell| {
                    inputs[cell.inputs].fill(atoms[cell.atom] / cone.inputs() as f64);
                }),
                (Kind::Cone(_), _) => placed.cells().for_each(|cell| {
                    let out = &mut inputs[cell.inputs.clone()];
                    atoms[cell.atom] += map(cell.cone.differentiate(&duals[cell.slacks], out));
                    match pass {
                        Pass::Gradient(slopes) => {
                            let entries = out.iter_mut().zip(&slopes[cell.inputs]);
                            entries.for_each(|(out, slope)| *out += slope * atoms[cell.atom]);
                        }
                        Pass::Inputs(slopes) => {
                            let entries = out
                                .iter_mut()
                                .zip(&slopes[cell.inputs])
                                .filter(|(out, _)| **out != 0.0);
                            entries.for_each(|(out, slope)| *out += slope * atoms[cell.atom]);
                        }
                        _ => out.iter_mut().for_each(|out| *out = map(*out)),
                    }
                }),
            }
            if placed.stage.tie.is_some() {
                for ((_, cell), estimate) in ties.by_ref().take(output.len()) {
                    inputs[cell.inputs.start] += map(seed * estimate);
                }
            }
            input.add_transposed(&mut atoms, &inputs[placed.inputs.clone()], map);
        }
        Adjoints { atoms, inputs }
    }

    /// The derivative of the Lagrangian by each atom.
    fn atom_derivatives(&self, point: &Point, duals: &[f64]) -> Vec<f64> {
        self.reverse(point, Pass::Weights, (1.0, duals, &[])).atoms
    }

    /// A first estimate of the objective's derivative by each atom, which needs no multipliers.
    pub fn shared_derivatives(&self, point: &Point) -> Vec<f64> {
        self.reverse(point, Pass::Shared, (1.0, &[], &[])).atoms
    }

    /// The magnitudes of the Lagrangian's derivatives by the atoms, and those of its constant terms.
    fn terms(&self, point: &Point, duals: &[f64]) -> (Vec<f64>, impl Iterator<Item = f64>) {
        let Adjoints { atoms, inputs } = self.reverse(point, Pass::Magnitudes, (1.0, duals, &[]));
        let offsets = self.stages.iter().flat_map(|placed| &placed.stage.input.offsets);
        (atoms, offsets.zip(inputs).map(|(offset, weight)| offset.abs() * weight))
    }

    pub fn magnitudes(&self, point: &Point, duals: &[f64]) -> Magnitudes {
        let (atoms, constants) = self.terms(point, duals);
        let offsets = constants.sum::<f64>() + self.objective.offsets[0].abs();
        Magnitudes { gradient: self.on_variables(atoms), offsets }
    }

    /// The sum of the constant terms that are not 0, if each had the size of their median.
    pub fn typical_offsets(&self, point: &Point, duals: &[f64]) -> f64 {
        let mut sizes: Vec<f64> = self.terms(point, duals).1.filter(|size| *size > 0.0).collect();
        match sizes.len() {
            0 => 0.0,
            count => count as f64 * *sizes.select_nth_unstable_by(count / 2, f64::total_cmp).1,
        }
    }

    /// Zeroes the entries of the atoms that are no variables.
    fn on_variables(&self, mut atoms: Vec<f64>) -> Vec<f64> {
        for Stage { kind, output, .. } in self.stages.iter().map(|placed| &placed.stage) {
            if matches!(kind, Kind::Product(_) | Kind::Smooth(_) | Kind::Cone(Cone::NonNegative)) {
                atoms[output.clone()].fill(0.0);
            }
        }
        atoms
    }
}

/// The Newton model at a point. Its matrix is K = H + (ds/dv)ᵀ·Φ·(ds/dv), for the variables v.
pub(super) struct Linearised<'s, 'a> {
    pub problem: &'s Problem<'a>,
    pub point: &'s Point,
    pub scaling: &'s Scaling,
    /// The derivative of the Lagrangian by each smooth atom.
    pub weights: Vec<f64>,
    /// Each smooth stage's `diagonal`.
    pub diagonals: Vec<f64>,
    /// The multipliers that are held at 0; empty if there are none.
    pub dropped: Vec<bool>,
}

impl<'s, 'a> Linearised<'s, 'a> {
    pub fn new(
        problem: &'s Problem<'a>,
        point: &'s Point,
        scaling: &'s Scaling,
        duals: &[f64],
    ) -> Self {
        let (mut weights, mut diagonals) = (Vec::new(), Vec::new());
        if problem.has_smooth_stages() {
            (weights, diagonals) =
                (problem.atom_derivatives(point, duals), vec![0.0; problem.inputs]);
        }
        for (index, placed) in problem.stages.iter().enumerate() {
            if let Kind::Smooth(smooth) = &placed.stage.kind {
                let (at, out) =
                    (point.evaluated(index, placed), &mut diagonals[placed.inputs.clone()]);
                smooth.diagonal(at, &weights[placed.stage.output.clone()], out);
            }
        }
        Self { problem, point, scaling, weights, diagonals, dropped: Vec::new() }
    }

    /// The gradient of the Lagrangian with these multipliers, plus H times a step with these
    /// `curvatures`, which may be empty.
    pub fn gradient(&self, duals: &[f64], curvatures: &[f64]) -> Vec<f64> {
        self.reverse((1.0, duals, curvatures))
    }

    /// The graph's dual point for `seed`·objective − `duals`·s, plus H times a step with these `curvatures`.
    pub fn dual_point(&self, seeds: (f64, &[f64], &[f64])) -> Vec<f64> {
        let inputs =
            self.problem.reverse(self.point, Pass::Inputs(&self.scaling.slopes), seeds).inputs;
        let mut duals = vec![0.0; self.problem.duals];
        for placed in &self.problem.stages {
            let links = placed.stage.links.iter().zip(&inputs[placed.inputs.clone()]);
            links
                .filter(|(link, _)| link.1 != 0.0)
                .for_each(|(&(at, c), slope)| duals[at] += c * slope);
        }
        duals
    }

    /// K times the step.
    pub fn product(&self, step: &NewtonStep) -> Vec<f64> {
        self.reverse((0.0, &step.duals, &step.curvatures))
    }

    fn reverse(&self, seeds: (f64, &[f64], &[f64])) -> Vec<f64> {
        let pass = Pass::Gradient(&self.scaling.slopes);
        self.problem.on_variables(self.problem.reverse(self.point, pass, seeds).atoms)
    }

    /// Fills in the rest of `step` from its variables, by a forward pass.
    pub fn propagate(&self, step: &mut NewtonStep) {
        let NewtonStep { variables, inputs, curvatures, slacks, duals, value } = step;
        let mut atoms = variables.clone();
        curvatures.fill(0.0);
        for (index, placed) in self.problem.stages.iter().enumerate() {
            let (Stage { kind, input, output, .. }, at) = (&placed.stage, placed.inputs.clone());
            input.evaluate(&mut inputs[at.clone()], &atoms, 0.0);
            let (du, out) = (&inputs[at.clone()], &mut atoms[output.clone()]);
            match kind {
                Kind::Free => {}
                Kind::Product(matrix) => matrix.add_product(false, out, du, &mut Vec::new()),
                Kind::Smooth(smooth) => {
                    let evaluated = self.point.evaluated(index, placed);
                    smooth.add_jacobian(evaluated, false, out, du);
                    let factors = [&self.weights[output.clone()], &self.diagonals[at.clone()], du];
                    smooth.add_hessian_product(evaluated, factors, &mut curvatures[at]);
                }
                Kind::Cone(cone) => placed.cells().for_each(|cell| {
                    let (scaled, at) = (self.scaling.of(&cell), cell.slacks);
                    let change = (&inputs[cell.inputs], variables[cell.atom]);
                    atoms[cell.atom] =
                        cone.respond(scaled, change, &mut slacks[at.clone()], &mut duals[at]);
                }),
            }
        }
        duals
            .iter_mut()
            .zip(&self.dropped)
            .filter(|(_, dropped)| **dropped)
            .for_each(|(dy, _)| *dy = 0.0);
        *value = self.problem.objective_at(&atoms, inputs, 0.0);
    }
}

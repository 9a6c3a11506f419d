//! A loss as a sum of terms, written once as a graph and once as a conic program.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use delta_secant::autodiff::{Expr, Graph, Loss};
use delta_secant::ndarray::{Array1, Array2, Axis, aview_mut1};
use delta_secant::sprs::CsMat;

/// The seconds after which Clarabel is stopped.
const TIME_LIMIT: f64 = 15.0;

pub enum Matrix {
    Identity,
    Dense(Array2<f64>),
    Sparse(CsMat<f64>),
}

/// A function of the residuals e.
#[derive(Clone, Copy)]
pub enum Shape {
    /// Σ max(low·e, high·e)
    Pinball(f64, f64),
    /// The sum of the largest in each group of this many.
    Maxima(usize),
    /// The sum of the norms of the groups of this many.
    Norms(usize),
    LargestMagnitude,
    /// Σ e²
    Squares,
}

/// weight·shape(matrix·W − targets). W has a column for each output, and is read row by row.
pub struct Term {
    pub weight: f64,
    pub shape: Shape,
    pub matrix: Matrix,
    pub targets: Array1<f64>,
    /// For a multi-class hinge: the output that is subtracted from the others in each row.
    pub labels: Option<Vec<usize>>,
}

pub struct Model {
    pub columns: usize,
    pub outputs: usize,
    pub terms: Vec<Term>,
}

pub type Row = Vec<(usize, f64)>;

impl Term {
    fn expr<'g, 'a>(&'a self, graph: &'g Graph<'a>, weights: Expr<'g, 'a>) -> Expr<'g, 'a> {
        let mut scores = match &self.matrix {
            Matrix::Identity => weights,
            Matrix::Dense(matrix) => graph.constant(matrix).dot(weights),
            Matrix::Sparse(matrix) => graph.constant(matrix).dot(weights),
        };
        if let Some(labels) = &self.labels {
            scores -= scores.pick(labels).reshape((labels.len(), 1));
        }
        let len = self.targets.len();
        let e = scores.reshape(len) - &self.targets;
        self.weight
            * match self.shape {
                Shape::Pinball(-1.0, 1.0) => e.norm_l1(),
                Shape::Pinball(0.0, 1.0) => e.relu().sum(),
                Shape::Pinball(low, high) => (e * low).max(e * high).sum(),
                Shape::Maxima(width) => e.reshape((len / width, width)).max_axis(Axis(1)).sum(),
                Shape::Norms(width) => e.reshape((len / width, width)).norm_l2_axis(Axis(1)).sum(),
                Shape::LargestMagnitude => e.norm_max(),
                Shape::Squares => e.square().sum(),
            }
    }

    /// The linear part of a residual.
    fn row(&self, index: usize, outputs: usize) -> Row {
        let (i, k) = (index / outputs, index % outputs);
        let features: Row = match &self.matrix {
            Matrix::Identity => vec![(i, 1.0)],
            Matrix::Dense(matrix) => matrix.row(i).iter().copied().enumerate().collect(),
            Matrix::Sparse(matrix) => {
                matrix.outer_view(i).unwrap().iter().map(|(j, &x)| (j, x)).collect()
            }
        };
        let output =
            |k: usize, sign: f64| features.iter().map(move |&(j, x)| (j * outputs + k, sign * x));
        match self.labels.as_ref().map(|labels| labels[i]) {
            Some(label) if label == k => Vec::new(),
            Some(label) => output(k, 1.0).chain(output(label, -1.0)).collect(),
            None => output(k, 1.0).collect(),
        }
    }
}

/// Minimises xᵀPx/2 + qᵀx with b − Ax in the cones.
#[derive(Default)]
pub struct Program {
    pub quadratic: Vec<(usize, usize, f64)>,
    pub linear: Vec<f64>,
    constraints: Vec<(usize, usize, f64)>,
    sides: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
}

fn compressed(rows: usize, columns: usize, entries: &[(usize, usize, f64)]) -> CscMatrix<f64> {
    let (i, j, values) = entries.iter().copied().collect();
    CscMatrix::new_from_triplets(rows, columns, i, j, values)
}

impl Program {
    pub fn variable(&mut self, cost: f64) -> usize {
        self.linear.push(cost);
        self.linear.len() - 1
    }

    /// Requires these affine functions, each a linear part and a constant, to be in the cone.
    pub fn cone<'r>(
        &mut self,
        cone: SupportedConeT<f64>,
        rows: impl Iterator<Item = (&'r Row, f64)>,
    ) {
        rows.for_each(|(row, constant)| self.constrain(-1.0, (row, -constant), None));
        self.cones.push(cone);
    }

    /// Adds the row factor·(row·x − target) − t to −(b − Ax).
    fn constrain(&mut self, factor: f64, (row, target): (&Row, f64), t: Option<usize>) {
        let at = self.sides.len();
        self.constraints
            .extend(row.iter().filter(|_| factor != 0.0).map(|&(j, x)| (at, j, factor * x)));
        self.constraints.extend(t.map(|t| (at, t, -1.0)));
        self.sides.push(factor * target);
    }

    /// Each term in its most compact form: a pinball loss holds the data once, and a tall sum of
    /// squares is a Gram matrix.
    fn add(&mut self, term: &Term, outputs: usize) {
        let (Term { weight, targets, .. }, first) = (term, self.sides.len());
        let (mut t, nothing) = (0, (&Row::new(), 0.0));
        if let (Shape::Squares, Matrix::Dense(matrix)) = (term.shape, &term.matrix)
            && matrix.nrows() >= matrix.ncols()
        {
            let gram = matrix.t().dot(matrix);
            let upper = gram.indexed_iter().filter(|((i, j), _)| i <= j);
            self.quadratic.extend(upper.map(|((i, j), x)| (i, j, 2.0 * weight * x)));
            for (row, target) in matrix.rows().into_iter().zip(targets) {
                aview_mut1(&mut self.linear[..row.len()]).scaled_add(-2.0 * weight * target, &row);
            }
            return;
        }
        for (index, &target) in targets.iter().enumerate() {
            let row = term.row(index, outputs);
            let residual = (&row, target);
            match term.shape {
                // max(low·e, high·e) = low·e + (high − low)·max(e, 0)
                Shape::Pinball(low, high) => {
                    row.iter().for_each(|&(j, x)| self.linear[j] += weight * low * x);
                    t = self.variable(weight * (high - low));
                    self.constrain(1.0, residual, Some(t));
                    self.constrain(0.0, nothing, Some(t));
                }
                Shape::Maxima(width) => {
                    t = if index % width == 0 { self.variable(*weight) } else { t };
                    self.constrain(1.0, residual, Some(t));
                }
                Shape::Norms(width) => {
                    if index % width == 0 {
                        t = self.variable(*weight);
                        self.constrain(0.0, nothing, Some(t));
                        self.cones.push(SupportedConeT::SecondOrderConeT(width + 1));
                    }
                    self.constrain(1.0, residual, None);
                }
                Shape::LargestMagnitude => {
                    t = if index == 0 { self.variable(*weight) } else { t };
                    [1.0, -1.0]
                        .into_iter()
                        .for_each(|sign| self.constrain(sign, residual, Some(t)));
                }
                Shape::Squares if matches!(term.matrix, Matrix::Identity) => {
                    self.quadratic.push((index, index, 2.0 * weight));
                    self.linear[index] -= 2.0 * weight * target;
                }
                Shape::Squares => {
                    t = self.variable(0.0);
                    self.quadratic.push((t, t, 2.0 * weight));
                    self.constrain(1.0, residual, Some(t));
                }
            }
        }
        match (term.shape, self.sides.len() - first) {
            (Shape::Norms(_), _) | (_, 0) => {}
            (Shape::Squares, added) => self.cones.push(SupportedConeT::ZeroConeT(added)),
            (_, added) => self.cones.push(SupportedConeT::NonnegativeConeT(added)),
        }
    }

    /// A job that sets Clarabel up with this linear solver and runs it, at its default tolerance.
    pub fn job(&self, method: &str) -> impl Fn() -> (Vec<f64>, SolverStatus) {
        let size = self.linear.len();
        let p = compressed(size, size, &self.quadratic);
        let a = compressed(self.sides.len(), size, &self.constraints);
        move || {
            let mut settings = DefaultSettingsBuilder::default();
            let settings = settings
                .verbose(false)
                .time_limit(TIME_LIMIT)
                .direct_solve_method(method.to_owned())
                .build()
                .unwrap();
            let mut solver =
                DefaultSolver::new(&p, &self.linear, &a, &self.sides, &self.cones, settings)
                    .unwrap();
            solver.solve();
            (solver.solution.x, solver.solution.status)
        }
    }
}

impl Model {
    pub fn loss(&self) -> Loss<'_> {
        let graph = Graph::new();
        let weights = graph.parameter("weights", (self.columns, self.outputs));
        let terms = self.terms.iter().map(|term| term.expr(&graph, weights));
        graph.loss(terms.reduce(|a, b| a + b).unwrap()).unwrap()
    }

    pub fn program(&self) -> Program {
        let mut program =
            Program { linear: vec![0.0; self.columns * self.outputs], ..Program::default() };
        self.terms.iter().for_each(|term| program.add(term, self.outputs));
        program
    }
}

//! A convex problem that is written once, and becomes both a graph and a conic program.

use crate::model::{Program, Row};
use clarabel::solver::SupportedConeT::{
    self, ExponentialConeT, NonnegativeConeT, PowerConeT, SecondOrderConeT, ZeroConeT,
};
use delta_secant::autodiff::{Constraint, Expr, Graph};
use delta_secant::ndarray::{Array1, Array2, Axis};
use std::cell::RefCell;

/// An affine function of the conic program's variables.
#[derive(Clone, Default)]
struct Affine(Row, f64);

impl Affine {
    fn number(value: f64) -> Self {
        Self(Vec::new(), value)
    }

    fn times(&self, factor: f64) -> Self {
        Self(self.0.iter().map(|&(j, c)| (j, factor * c)).collect(), factor * self.1)
    }

    fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.0.extend(other.0.iter().map(|&(j, c)| (j, factor * c)));
        Self(self.0, self.1 + factor * other.1)
    }

    fn less(&self, other: &Self) -> Self {
        self.clone().plus(-1.0, other)
    }
}

/// A vector. In the conic program a convex entry is an upper bound on its value, and a concave one a
/// lower bound.
#[derive(Clone)]
pub struct Twin<'g> {
    pub expr: Expr<'g, 'g>,
    /// Empty if only the graph is built.
    rows: Vec<Affine>,
    writer: &'g Writer<'g>,
}

pub struct Writer<'g> {
    pub graph: &'g Graph<'g>,
    /// `None` if only the graph is built, as for timing it.
    pub program: Option<RefCell<Program>>,
    pub costs: RefCell<Vec<Expr<'g, 'g>>>,
    pub constraints: RefCell<Vec<Constraint<'g, 'g>>>,
    /// What each constraint holds at 0 or below, and whether it is an equality.
    pub excesses: RefCell<Vec<(Expr<'g, 'g>, bool)>>,
}

/// Runs `job` with an empty problem.
pub fn with_writer<T>(is_conic: bool, job: impl for<'g> FnOnce(&'g Writer<'g>) -> T) -> T {
    // The expressions borrow the graph for as long as it lives.
    let graph = std::mem::ManuallyDrop::new(Graph::new());
    let writer = std::mem::ManuallyDrop::new(Writer {
        graph: &graph,
        program: is_conic.then(RefCell::default),
        costs: RefCell::default(),
        constraints: RefCell::default(),
        excesses: RefCell::default(),
    });
    job(&writer)
}

impl<'g> Writer<'g> {
    fn variable(&self) -> Affine {
        let index = self.program.as_ref().map_or(0, |program| program.borrow_mut().variable(0.0));
        Affine(vec![(index, 1.0)], 0.0)
    }

    fn cone(&self, cone: SupportedConeT<f64>, rows: &[Affine]) {
        if let Some(program) = &self.program {
            program.borrow_mut().cone(cone, rows.iter().map(|row| (&row.0, row.1)));
        }
    }

    /// A variable t with the constraints that `write` puts on it.
    fn bound(&self, write: impl FnOnce(&Affine)) -> Affine {
        let t = self.variable();
        write(&t);
        t
    }

    /// t ≥ b·exp(a/b)
    fn exponential(&self, a: Affine, b: Affine, t: Affine) {
        self.cone(ExponentialConeT(), &[a, b, t]);
    }

    fn largest(&self, pieces: &[Affine]) -> Affine {
        self.bound(|t| {
            let slacks: Vec<Affine> = pieces.iter().map(|piece| t.less(piece)).collect();
            self.cone(NonnegativeConeT(slacks.len()), &slacks);
        })
    }

    fn log_sum_exp(&self, entries: &[Affine]) -> Affine {
        self.bound(|t| {
            let share = |u: &Affine| {
                self.bound(|z| self.exponential(u.less(t), Affine::number(1.0), z.clone()))
            };
            let rest =
                entries.iter().map(share).fold(Affine::number(1.0), |rest, z| rest.plus(-1.0, &z));
            self.cone(NonnegativeConeT(1), &[rest]);
        })
    }

    /// t ≥ ‖a‖²/b
    fn squares_over(&self, a: &[Affine], b: &Affine) -> Affine {
        self.bound(|t| {
            let mut rows = vec![t.clone().plus(1.0, b), t.less(b)];
            rows.extend(a.iter().map(|a| a.times(2.0)));
            self.cone(SecondOrderConeT(rows.len()), &rows);
        })
    }

    /// It must come before anything else.
    pub fn parameter(&'g self, name: &str, len: usize) -> Twin<'g> {
        let rows = self.program.iter().flat_map(|_| (0..len).map(|_| self.variable())).collect();
        Twin { expr: self.graph.parameter(name, len), rows, writer: self }
    }

    pub fn constant(&'g self, values: Array1<f64>) -> Twin<'g> {
        let rows =
            self.program.iter().flat_map(|_| values.iter().map(|&x| Affine::number(x))).collect();
        Twin { expr: self.graph.constant(values), rows, writer: self }
    }

    pub fn cost(&self) -> Expr<'g, 'g> {
        self.graph.scalar(0.0) + self.costs.borrow().iter().sum::<Expr<'_, '_>>()
    }
}

impl<'g> Twin<'g> {
    pub fn len(&self) -> usize {
        self.expr.shape().iter().product()
    }

    fn with(&self, expr: Expr<'g, 'g>, rows: impl FnOnce(&[Affine]) -> Vec<Affine>) -> Self {
        let rows = if self.writer.program.is_some() { rows(&self.rows) } else { Vec::new() };
        let expr = if expr.shape().len() == 1 {
            expr
        } else {
            expr.reshape(expr.shape().iter().product::<usize>())
        };
        Self { expr, rows, writer: self.writer }
    }

    fn each(&self, expr: Expr<'g, 'g>, rule: impl Fn(&Writer<'g>, &Affine) -> Affine) -> Self {
        self.with(expr, |rows| rows.iter().map(|row| rule(self.writer, row)).collect())
    }

    /// Entry by entry; either may have a single entry.
    fn zip(
        &self,
        other: &Self,
        expr: Expr<'g, 'g>,
        rule: impl Fn(&Writer<'g>, &Affine, &Affine) -> Affine,
    ) -> Self {
        self.with(expr, |rows| {
            let pair = |i: usize| {
                rule(self.writer, &rows[i % rows.len()], &other.rows[i % other.rows.len()])
            };
            (0..rows.len().max(other.rows.len())).map(pair).collect()
        })
    }

    /// Adds the sum of the entries to the cost.
    pub fn minimise(&self) {
        self.writer.costs.borrow_mut().push(self.expr.sum());
        if let Some(program) = &self.writer.program {
            self.rows
                .iter()
                .flat_map(|row| &row.0)
                .for_each(|&(j, c)| program.borrow_mut().linear[j] += c);
        }
    }

    /// Adds weight·‖self‖² to the cost, as Clarabel's quadratic term. Long rows get a variable each.
    pub fn minimise_squares(&self, weight: f64) {
        self.writer.costs.borrow_mut().push(self.expr.square().sum() * weight);
        for row in &self.rows {
            let tie = |t: &Affine| self.writer.cone(ZeroConeT(1), &[t.less(row)]);
            let row = if row.0.len() > 4 { self.writer.bound(tie) } else { row.clone() };
            let program = &mut self.writer.program.as_ref().unwrap().borrow_mut();
            for &(i, a) in &row.0 {
                program.linear[i] += 2.0 * weight * a * row.1;
                let upper = row.0.iter().filter(|entry| entry.0 >= i);
                program.quadratic.extend(upper.map(|&(j, b)| (i, j, 2.0 * weight * a * b)));
            }
        }
    }

    /// Adds xᵀ·Q·x to the cost, for a parameter x.
    pub fn minimise_form(&self, matrix: &'g Array2<f64>) {
        self.writer
            .costs
            .borrow_mut()
            .push(self.expr.dot(self.writer.graph.constant(matrix).dot(self.expr)));
        if let Some(program) = &self.writer.program {
            let (first, upper) =
                (self.rows[0].0[0].0, matrix.indexed_iter().filter(|((i, j), _)| i <= j));
            program
                .borrow_mut()
                .quadratic
                .extend(upper.map(|((i, j), q)| (first + i, first + j, 2.0 * q)));
        }
    }

    /// Every entry is 0, or at most 0.
    pub fn require(&self, is_equality: bool) {
        let Self { expr, rows, writer } = self;
        writer.constraints.borrow_mut().push(if is_equality {
            expr.equals(0.0)
        } else {
            expr.at_most(0.0)
        });
        writer.excesses.borrow_mut().push((*expr, is_equality));
        let slacks: Vec<Affine> = rows.iter().map(|row| row.times(-1.0)).collect();
        writer.cone(
            if is_equality { ZeroConeT(rows.len()) } else { NonnegativeConeT(rows.len()) },
            &slacks,
        );
    }

    pub fn scale(&self, factor: f64, shift: f64) -> Self {
        self.each(self.expr * factor + shift, |_, u| {
            u.times(factor).plus(shift, &Affine::number(1.0))
        })
    }

    pub fn plus(&self, other: &Self) -> Self {
        self.zip(other, self.expr + other.expr, |_, a, b| a.clone().plus(1.0, b))
    }

    pub fn less(&self, other: &Self) -> Self {
        self.zip(other, self.expr - other.expr, |_, a, b| a.less(b))
    }

    pub fn shifted(&self, values: Array1<f64>) -> Self {
        self.plus(&self.writer.constant(values))
    }

    pub fn weighted(&self, weights: Array1<f64>) -> Self {
        self.with(self.expr * weights.clone(), |rows| {
            rows.iter().zip(weights).map(|(u, w)| u.times(w)).collect()
        })
    }

    /// The matrix times it.
    pub fn mapped(&self, matrix: &'g Array2<f64>) -> Self {
        self.with(self.writer.graph.constant(matrix).dot(self.expr), |rows| {
            let add = |sum: Affine, (&c, row): (&f64, &Affine)| {
                if c == 0.0 { sum } else { sum.plus(c, row) }
            };
            matrix
                .rows()
                .into_iter()
                .map(|line| line.iter().zip(rows).fold(Affine::default(), add))
                .collect()
        })
    }

    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let indices: Vec<usize> = indices.into_iter().collect();
        self.with(self.expr.select(&indices), |rows| {
            indices.iter().map(|&i| rows[i].clone()).collect()
        })
    }

    fn groups(&self, width: usize) -> Expr<'g, 'g> {
        self.expr.reshape((self.len() / width, width))
    }

    /// The sums of the groups of this many entries, as are the next three.
    pub fn sums(&self, width: usize) -> Self {
        let sum =
            |group: &[Affine]| group.iter().fold(Affine::default(), |sum, u| sum.plus(1.0, u));
        self.with(self.groups(width).sum_axis(Axis(1)), |rows| {
            rows.chunks(width).map(sum).collect()
        })
    }

    pub fn maxima(&self, width: usize) -> Self {
        let largest = |group| self.writer.largest(group);
        self.with(self.groups(width).max_axis(Axis(1)), |_| {
            self.rows.chunks(width).map(largest).collect()
        })
    }

    pub fn norms(&self, width: usize) -> Self {
        let norm = |group: &[Affine]| {
            self.writer.bound(|t| {
                self.writer
                    .cone(SecondOrderConeT(width + 1), &[std::slice::from_ref(t), group].concat())
            })
        };
        self.with(self.groups(width).norm_l2_axis(Axis(1)), |rows| {
            rows.chunks(width).map(norm).collect()
        })
    }

    pub fn log_sum_exps(&self, width: usize) -> Self {
        let expr = self.groups(width).log_sum_exp_axis(Axis(1));
        self.with(expr, |rows| {
            rows.chunks(width).map(|group| self.writer.log_sum_exp(group)).collect()
        })
    }

    pub fn sum(&self) -> Self {
        self.sums(self.len())
    }

    pub fn cumsum(&self) -> Self {
        let add = |sum: &mut Affine, u| {
            Some(std::mem::take(sum).plus(1.0, u)).inspect(|new| *sum = new.clone())
        };
        self.with(self.expr.cumsum(), |_| self.rows.iter().scan(Affine::default(), add).collect())
    }

    pub fn cum_log_sum_exp(&self) -> Self {
        self.with(self.expr.cum_log_sum_exp(), |rows| {
            (1..=rows.len()).map(|end| self.writer.log_sum_exp(&rows[..end])).collect()
        })
    }

    pub fn max(&self, other: &Self) -> Self {
        self.zip(other, self.expr.max(other.expr), |w, a, b| w.largest(&[a.clone(), b.clone()]))
    }

    pub fn min(&self, other: &Self) -> Self {
        self.zip(other, self.expr.min(other.expr), |w, a, b| {
            w.largest(&[a.times(-1.0), b.times(-1.0)]).times(-1.0)
        })
    }

    pub fn abs(&self) -> Self {
        self.each(self.expr.abs(), |w, u| w.largest(&[u.clone(), u.times(-1.0)]))
    }

    pub fn relu(&self) -> Self {
        self.each(self.expr.relu(), |w, u| w.largest(&[u.clone(), Affine::default()]))
    }

    pub fn square(&self) -> Self {
        self.each(self.expr.square(), |w, u| {
            w.squares_over(std::slice::from_ref(u), &Affine::number(1.0))
        })
    }

    pub fn huber(&self, delta: f64) -> Self {
        self.each(self.expr.huber(delta), |w, u| {
            let v = w.variable();
            let square = w.squares_over(std::slice::from_ref(&v), &Affine::number(delta));
            w.largest(&[u.less(&v), v.less(u)]).plus(0.5, &square).times(delta)
        })
    }

    pub fn exp(&self) -> Self {
        self.each(self.expr.exp(), |w, u| {
            w.bound(|t| w.exponential(u.clone(), Affine::number(1.0), t.clone()))
        })
    }

    pub fn exp_m1(&self) -> Self {
        Self { expr: self.expr.exp_m1(), ..self.exp().scale(1.0, -1.0) }
    }

    pub fn softplus(&self) -> Self {
        self.each(self.expr.softplus(), |w, u| w.log_sum_exp(&[u.clone(), Affine::default()]))
    }

    pub fn ln(&self) -> Self {
        self.each(self.expr.ln(), |w, u| {
            w.bound(|t| w.exponential(t.clone(), Affine::number(1.0), u.clone()))
        })
    }

    pub fn ln_1p(&self) -> Self {
        Self { expr: self.expr.ln_1p(), ..self.scale(1.0, 1.0).ln() }
    }

    pub fn x_ln_x(&self) -> Self {
        self.each(self.expr.x_ln_x(), |w, u| {
            w.bound(|t| w.exponential(t.times(-1.0), u.clone(), Affine::number(1.0)))
        })
    }

    /// A power that is not even is for what is not negative.
    pub fn powf(&self, p: f64) -> Self {
        let expr = if p == 0.5 { self.expr.sqrt() } else { self.expr.powf(p) };
        self.each(expr, |w, u| {
            let (t, u, one) = (w.variable(), u.clone(), Affine::number(1.0));
            if p > 1.0 && p % 2.0 != 0.0 {
                w.cone(NonnegativeConeT(1), std::slice::from_ref(&u));
            }
            match p {
                ..0.0 => w.cone(PowerConeT(1.0 / (1.0 - p)), &[t.clone(), u, one]),
                ..1.0 => w.cone(PowerConeT(p), &[u, one, t.clone()]),
                _ => w.cone(PowerConeT(1.0 / p), &[t.clone(), one, u]),
            }
            t
        })
    }

    pub fn square_over(&self, b: &Self) -> Self {
        self.zip(b, self.expr.square() / b.expr, |w, a, b| {
            w.squares_over(std::slice::from_ref(a), b)
        })
    }

    pub fn relative_entropy(&self, b: &Self) -> Self {
        let expr = self.expr * (self.expr / b.expr).ln();
        self.zip(b, expr, |w, a, b| w.bound(|t| w.exponential(t.times(-1.0), a.clone(), b.clone())))
    }

    /// xᵀ·Q·x for Q = RᵀR.
    pub fn form(&self, root: &'g Array2<f64>) -> Self {
        let (image, matrix) = (self.mapped(root), self.writer.graph.constant(root.t().dot(root)));
        let expr = self.expr.dot(matrix.dot(self.expr));
        self.with(expr, |_| vec![self.writer.squares_over(&image.rows, &Affine::number(1.0))])
    }

    /// Of the matrix [[a, b], [b, c]] for the entries a, b, c. A larger one would need Clarabel's
    /// semidefinite cones, and with them a system library.
    pub fn log_det(&self) -> Self {
        let expr = self.expr.select(&[0, 1, 1, 2]).reshape((2, 2)).log_det();
        self.with(expr, |rows| {
            let (w, root) = (self.writer, self.writer.variable());
            let sides = [rows[0].clone().plus(1.0, &rows[2]), rows[0].less(&rows[2])];
            w.cone(SecondOrderConeT(4), &[sides, [rows[1].times(2.0), root.times(2.0)]].concat());
            vec![w.bound(|t| w.exponential(t.times(0.5), Affine::number(1.0), root))]
        })
    }
}

//! The Newton matrix as a sum of terms weight·a·aᵀ, with sparse vectors a.
//!
//! Indices are atoms, and after them helper unknowns. A helper m keeps a dense Hessian sparse: the
//! quadratic form of diag d − d·dᵀ/Σd is the least value of Σ dᵢ·(uᵢ − m)² over m.

use crate::limits::check_entries;
use crate::linalg::cholesky;
use crate::objective::convex::{Accumulator, Cone, Kind, Rows, Smooth, Structure};
use crate::solver::interior::cone::position_of_max;
use crate::solver::interior::linearised::Linearised;
use crate::solver::interior::problem::Placed;

/// Eliminating a helper cancels all but a small share of a weight that dwarfs the others. Capping the
/// ratio here balances the error of the cap against that of the cancellation.
const LARGEST_RATIO: f64 = 1e7;
/// The numbers that the factorisation keeps for each entry of a term, roughly.
const NUMBERS_PER_ENTRY: usize = 8;
/// A dense Hessian of more inputs than this is replaced by a diagonal.
const LARGEST_DENSE: usize = 400;

/// How the atoms z = X·u of a product enter the preconditioner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Treatment {
    /// As indices of the terms, whose matrix S is then folded into a dense Xᵀ·S·X.
    Fold,
    /// Replaced by the rows of X.
    Expand,
    /// By the diagonal of Xᵀ·diag(S)·X only.
    Diagonal,
}

/// The pattern of the terms is the same at every point.
#[derive(Default)]
pub(super) struct Terms {
    /// The vectors a, each with its weight as the offset.
    pub rows: Rows,
    /// The number of atoms and helpers.
    pub indices: usize,
    /// Whether a part of the matrix is replaced by its diagonal.
    pub is_approximate: bool,
    /// The derivatives of the atoms that are not indices themselves, and the row of each such atom.
    jacobians: Rows,
    jacobian_of: Vec<Option<u32>>,
    sum: Accumulator,
    room: usize,
}

impl Terms {
    /// `None` if they would take too much memory.
    pub fn collect(&mut self, model: &Linearised<'_, '_>, treatments: &[Treatment]) -> Option<()> {
        self.rows.clear();
        self.jacobians.clear();
        self.jacobian_of.clear();
        self.jacobian_of.resize(model.problem.atoms, None);
        (self.indices, self.is_approximate) = (model.problem.atoms, false);
        for (index, placed) in model.problem.stages.iter().enumerate() {
            match &placed.stage.kind {
                Kind::Free => {}
                Kind::Product(_) => self.add_product(placed, treatments[index])?,
                Kind::Smooth(smooth) => match smooth.structure() {
                    Structure::Dense if placed.inputs.len() <= LARGEST_DENSE => {
                        self.add_dense(model, index, &**smooth)?;
                    }
                    structure => {
                        let diagonal = &model.diagonals[placed.inputs.clone()];
                        self.add_smooth(placed, structure, diagonal, &model.point.slopes[index])?;
                    }
                },
                Kind::Cone(_) => self.add_cones(model, placed)?,
            }
        }
        Some(())
    }

    fn add_product(&mut self, placed: &Placed<'_>, treatment: Treatment) -> Option<()> {
        self.is_approximate |= treatment == Treatment::Diagonal;
        let (Kind::Product(matrix), Treatment::Expand) = (&placed.stage.kind, treatment) else {
            return Some(());
        };
        let width = placed.stage.output.len() / matrix.shape.rows;
        for (i, atom) in placed.stage.output.clone().enumerate() {
            matrix.for_each_in_row(i / width, |column, value| {
                if value != 0.0 {
                    self.add_input(placed, column * width + i % width, value);
                }
            });
            self.finish_jacobian(atom)?;
        }
        Some(())
    }

    fn add_smooth(
        &mut self,
        placed: &Placed<'_>,
        structure: Structure,
        diagonal: &[f64],
        slopes: &[f64],
    ) -> Option<()> {
        self.is_approximate |= structure == Structure::Dense;
        let width = match structure {
            Structure::LogSumExp(width) => width,
            Structure::Perspective => 2,
            _ => 1,
        };
        for (group, weights) in diagonal.chunks(width).enumerate() {
            if structure == Structure::Perspective {
                self.add_input(placed, 2 * group, 1.0);
                self.add_input(placed, 2 * group + 1, -weights[1]);
                self.finish_term(weights[0])?;
            } else if width > 1 {
                self.add_covariance(placed, group * width, weights)?;
            } else {
                self.add_input(placed, group, 1.0);
                self.finish_term(weights[0])?;
            }
        }
        for (group, atom) in placed.stage.output.clone().enumerate().filter(|_| placed.is_nested) {
            let inputs =
                (group * width..(group + 1) * width).filter(|_| structure != Structure::Dense);
            inputs.for_each(|row| self.add_input(placed, row, slopes[row]));
            self.finish_jacobian(atom)?;
        }
        Some(())
    }

    /// A dense Hessian is UᵀU, and so one term for each row of its Cholesky factor U.
    fn add_dense(
        &mut self,
        model: &Linearised<'_, '_>,
        index: usize,
        smooth: &dyn Smooth,
    ) -> Option<()> {
        let placed = &model.problem.stages[index];
        let (size, at) = (placed.inputs.len(), model.point.evaluated(index, placed));
        let unit = |len: usize, i: usize| (0..len).map(|j| f64::from(i == j)).collect::<Vec<f64>>();
        let (weights, mut root) =
            (&model.weights[placed.stage.output.clone()], vec![0.0; size * size]);
        for (i, row) in root.chunks_mut(size).enumerate() {
            smooth.add_hessian_product(at, [weights, &[], &unit(size, i)], row);
        }
        // An infinite root leaves out a direction without curvature.
        let least: Vec<f64> =
            root.iter().step_by(size + 1).map(|d| 64.0 * f64::EPSILON * d.abs()).collect();
        let pivot = |i: usize, pivot: f64| {
            Some(if pivot > least[i] { pivot.sqrt() } else { f64::INFINITY })
        };
        cholesky::factorise_with(&mut root, size, pivot)?;
        for (i, row) in root.chunks(size).enumerate() {
            (i..size).for_each(|j| {
                self.add_input(placed, j, if row[i].is_finite() { row[j] } else { 0.0 })
            });
            self.finish_term(1.0)?;
        }
        for (i, atom) in placed.stage.output.clone().enumerate().filter(|_| placed.is_nested) {
            let mut slopes = vec![0.0; size];
            smooth.add_jacobian(at, true, &mut slopes, &unit(weights.len(), i));
            slopes.into_iter().enumerate().for_each(|(j, slope)| self.add_input(placed, j, slope));
            self.finish_jacobian(atom)?;
        }
        Some(())
    }

    fn add_cones(&mut self, model: &Linearised<'_, '_>, placed: &Placed<'_>) -> Option<()> {
        for cell in placed.cells() {
            let (scaled, first) =
                (model.scaling.of(&cell), cell.inputs.start - placed.inputs.start);
            match cell.cone {
                Cone::NonNegative => {
                    self.add_input(placed, first, 1.0);
                    self.finish_term(scaled.stiffness)?;
                    continue;
                }
                Cone::Max(_) => self.add_covariance(placed, first, scaled.weights)?,
                // duᵀ·R·du is the least value of η⁻²·(‖du − m·w₁‖² + m²/2) over a helper m.
                Cone::Norm(_) => {
                    let (helper, weight) = (self.new_helper(), scaled.norm_weight());
                    for (i, &w) in scaled.weights[1..].iter().enumerate() {
                        self.add_input(placed, first + i, 1.0);
                        self.sum.add(helper, -w);
                        self.finish_term(weight)?;
                    }
                    let least = scaled.weights[0].powi(2) / LARGEST_RATIO.powi(2);
                    self.rows.push([(helper, 1.0)], weight * least.max(0.5));
                }
            }
            self.rows.push([(cell.atom, 1.0)], scaled.stiffness);
            if placed.is_nested {
                self.sum.add(cell.atom, 1.0);
                scaled
                    .slopes
                    .iter()
                    .enumerate()
                    .for_each(|(i, &p)| self.add_input(placed, first + i, p));
                self.finish_jacobian(cell.atom)?;
            }
        }
        Some(())
    }

    /// Adds diag d − d·dᵀ/Σd on the inputs from `first` on.
    fn add_covariance(&mut self, placed: &Placed<'_>, first: usize, weights: &[f64]) -> Option<()> {
        if let [a, b] = *weights {
            self.add_input(placed, first, 1.0);
            self.add_input(placed, first + 1, -1.0);
            return self.finish_term((a.recip() + b.recip()).recip());
        }
        let (helper, top) = (self.new_helper(), position_of_max(weights));
        let others: f64 = weights[..top].iter().chain(&weights[top + 1..]).sum();
        for (i, &weight) in weights.iter().enumerate() {
            self.add_input(placed, first + i, 1.0);
            self.sum.add(helper, -1.0);
            self.finish_term(weight.min(LARGEST_RATIO * others))?;
        }
        Some(())
    }

    fn new_helper(&mut self) -> usize {
        self.indices += 1;
        self.indices - 1
    }

    /// Adds `factor` times the derivative of one of a stage's inputs to the sum.
    #[inline]
    fn add_input(&mut self, placed: &Placed<'_>, row: usize, factor: f64) {
        for (atom, coefficient) in placed.stage.input.entries(row) {
            match self.jacobian_of[atom] {
                None => self.sum.add(atom, factor * coefficient),
                Some(row) => self
                    .jacobians
                    .entries(row as usize)
                    .for_each(|(index, slope)| self.sum.add(index, factor * coefficient * slope)),
            }
        }
    }

    #[inline]
    fn finish_term(&mut self, weight: f64) -> Option<()> {
        self.rows.push(self.sum.drain(), weight);
        self.check_room()
    }

    fn finish_jacobian(&mut self, atom: usize) -> Option<()> {
        self.jacobian_of[atom] = Some(self.jacobians.len() as u32);
        self.jacobians.push(self.sum.drain(), 0.0);
        self.check_room()
    }

    #[inline]
    fn check_room(&mut self) -> Option<()> {
        let size = self.rows.indices().len() + self.jacobians.indices().len();
        if size > self.room {
            check_entries::<f64>("the Newton matrix", size + size / 4, NUMBERS_PER_ENTRY).ok()?;
            self.room = size + size / 4;
        }
        Some(())
    }
}

//! The factorisation L·D·Lᵀ of a sum of terms weight·a·aᵀ: sparse columns first, then a dense core.
//!
//! It is left-looking. A finished column of L takes −D·l·lᵀ off the later ones, so it is one more
//! term, and a column is the sum of the tails of all terms that have an entry in it. A long term would
//! make the matrix dense. It gets a *border* unknown instead: [[0, b], [bᵀ, −1]] with b = √weight·a
//! has the term as its Schur complement, and keeps the matrix quasi-definite.

use super::core::Core;
use super::fold::{fold, products};
use super::ordering::{Elimination, Lists, Role, Union, eliminate};
use super::terms::{Terms, Treatment};
use crate::kernel::{Strided, dense};
use crate::objective::convex::{Cone, Kind};
use crate::solver::interior::problem::Problem;

/// A term with more entries than this outside the core gets a border, unless there are few
/// parameters.
const LONG_TERM: usize = 64;
const FEW_PARAMETERS: usize = 500;
/// Where such terms are few, as the sums over the rows and columns of a table are, a border pays from
/// this many entries and this many parameters on.
const SHORTEST_BORDER: (usize, usize) = (12, 100);
/// A pivot is at least this share of what borders keep off its diagonal entry.
const BORDER_FLOOR: f64 = 1e-12;
/// The terms that fill much of the core go into it by matrix products, this many at a time.
const BATCH: usize = 256;

/// Vectors are the terms and then the sparse columns, each sorted by position in the order.
pub(super) struct SparseLdl {
    /// The index of the unknown at each position, and the reverse.
    unknowns: Vec<u32>,
    positions: Vec<u32>,
    /// The position of the first folded atom, and of the first unknown of the core.
    first_folded: usize,
    first_core: usize,
    vectors: Lists,
    values: Vec<f64>,
    /// Of each vector. That of a column is minus its pivot.
    weights: Vec<f64>,
    /// For each entry of a term, which entry of `Terms::rows` it is.
    sources: Vec<u32>,
    /// For each position, the entries there that are added one by one; and the vector of each entry.
    occurrences: Lists,
    owners: Vec<u32>,
    /// The terms that have a border. Their unknowns follow the helpers.
    bordered: Vec<usize>,
    first_border: usize,
    /// The vectors that fill much of the core.
    batched: Vec<usize>,
    /// The position, entry and border's position of each entry of a bordered term; sorted.
    border_entries: Vec<(u32, u32, u32)>,
    /// Whether a sparse column has an entry at a folded atom.
    reaches_folded: bool,
    core: Core,
}

/// Also returns the most entries outside the core that a term without a border may have.
fn initial_roles(
    problem: &Problem<'_>,
    terms: &Terms,
    treatments: &[Treatment],
    is_dense: bool,
) -> (Vec<Role>, usize) {
    let mut roles = vec![Role::Sparse; terms.indices];
    for placed in &problem.stages {
        if !matches!(placed.stage.kind, Kind::Free | Kind::Cone(Cone::Max(_) | Cone::Norm(_))) {
            roles[placed.stage.output.clone()].fill(Role::Absent);
        }
    }
    for product in products(problem, treatments, Treatment::Fold) {
        roles[product.atoms].fill(Role::Folded);
        product.input.indices().iter().for_each(|&index| roles[index as usize] = Role::Core);
    }
    // Borders are less accurate than a dense matrix, so they are used only where they save much.
    let (rows, parameters) = (&terms.rows, problem.parameters());
    let in_term =
        |term: usize| rows.entries(term).map(|entry| entry.0).filter(|&index| index < parameters);
    let longer = |len: usize| (0..rows.len()).filter(move |&term| in_term(term).count() > len);
    let is_sparse = roles[..parameters].iter().all(|role| *role == Role::Sparse);
    let is_table = |count: usize| count > 2 && 4 * count <= parameters;
    if is_sparse
        && !is_dense
        && parameters > SHORTEST_BORDER.1
        && is_table(longer(SHORTEST_BORDER.0).count())
    {
        return (roles, SHORTEST_BORDER.0);
    }
    let long: Vec<usize> = longer(LONG_TERM).collect();
    if is_dense || parameters <= FEW_PARAMETERS.max(2 * long.len()) {
        long.into_iter().flat_map(in_term).for_each(|index| roles[index] = Role::Core);
    }
    (roles, LONG_TERM)
}

impl SparseLdl {
    /// Finds the order and the pattern; `None` if the factorisation would cost too much.
    pub fn plan(
        problem: &Problem<'_>,
        terms: &Terms,
        treatments: &[Treatment],
        is_dense: bool,
    ) -> Option<Self> {
        let (rows, (mut roles, longest)) =
            (&terms.rows, initial_roles(problem, terms, treatments, is_dense));
        let (mut cliques, mut bordered) = (Lists::new(), Vec::new());
        for term in 0..rows.len() {
            let indices = rows.indices()[rows.span(term)].iter().copied();
            let present = indices.filter(|&index| roles[index as usize] != Role::Absent);
            if present.clone().filter(|&index| roles[index as usize] != Role::Core).count()
                <= longest
            {
                cliques.push(present);
                continue;
            }
            present.for_each(|index| cliques.push([index, roles.len() as u32]));
            bordered.push(term);
            roles.push(Role::Sparse);
        }
        let most_folded =
            products(problem, treatments, Treatment::Fold).iter().map(|p| 2 * p.width).max();
        let Elimination { order, columns } =
            eliminate(&cliques, &mut roles, most_folded.unwrap_or(0))?;

        let having = |role: Role| {
            let roles = &roles;
            move |index: &u32| roles[*index as usize] == role
        };
        let (first_border, mut unknowns) = (terms.indices, order);
        let (ordinary, borders) = (0..first_border as u32, first_border as u32..roles.len() as u32);
        let first_folded = unknowns.len();
        unknowns.extend(ordinary.clone().filter(having(Role::Folded)));
        let first_core = unknowns.len();
        unknowns.extend(borders.filter(having(Role::Core)));
        let negatives = unknowns.len() - first_core;
        unknowns.extend(ordinary.filter(having(Role::Core)));
        let mut positions = vec![u32::MAX; roles.len()];
        unknowns.iter().enumerate().for_each(|(at, &index)| positions[index as usize] = at as u32);

        let mut factor = Self {
            core: Core::new(unknowns.len() - first_core, negatives),
            unknowns,
            positions,
            first_folded,
            first_core,
            vectors: Lists::new(),
            values: Vec::new(),
            weights: Vec::new(),
            sources: Vec::new(),
            occurrences: Lists::new(),
            owners: Vec::new(),
            bordered,
            first_border,
            batched: Vec::new(),
            border_entries: Vec::new(),
            reaches_folded: false,
        };
        factor.lay_out_vectors(terms, &columns);
        factor.index_vectors(rows.len());
        Some(factor)
    }

    pub fn has_borders(&self) -> bool {
        !self.bordered.is_empty()
    }

    fn lay_out_vectors(&mut self, terms: &Terms, columns: &Lists) {
        let mut entries: Vec<(u32, u32)> = Vec::new();
        for term in 0..terms.rows.len() {
            let position = |entry: usize| self.positions[terms.rows.indices()[entry] as usize];
            entries.extend(terms.rows.span(term).map(|entry| (position(entry), entry as u32)));
            entries.retain(|entry| entry.0 != u32::MAX);
            entries.sort_unstable();
            self.sources.extend(entries.iter().map(|entry| entry.1));
            self.vectors.push(entries.drain(..).map(|entry| entry.0));
        }
        for column in 0..columns.len() {
            let start = self.vectors.items.len();
            self.vectors
                .push(columns.get(column).iter().map(|&index| self.positions[index as usize]));
            self.vectors.items[start..].sort_unstable();
        }
        let folded = self.first_folded as u32..self.first_core as u32;
        self.reaches_folded =
            self.vectors.items[self.sources.len()..].iter().any(|at| folded.contains(at));
    }

    /// Finds the entries at each position, and with them the columns of the folded atoms.
    fn index_vectors(&mut self, terms: usize) {
        let (vectors, first_core) = (&self.vectors, self.first_core as u32);
        // How many entries of each vector are added one by one.
        let mut counts: Vec<usize> =
            (0..vectors.len()).map(|vector| vectors.get(vector).len()).collect();
        for (border, &term) in self.bordered.iter().enumerate() {
            counts[term] = 0;
            let border = self.positions[self.first_border + border];
            let entries = vectors.span(term).map(|entry| (vectors.items[entry], entry as u32));
            self.border_entries
                .extend(entries.map(|(at, entry)| (at.min(border), entry, at.max(border))));
        }
        self.border_entries.sort_unstable();
        for (vector, count) in counts.iter_mut().enumerate() {
            let outside = vectors.get(vector).partition_point(|&at| at < first_core);
            if *count >= outside + (self.core.size / 4).max(16) {
                *count = outside;
                self.batched.push(vector);
            }
        }
        self.owners =
            (0..vectors.len()).flat_map(|v| vectors.span(v).map(move |_| v as u32)).collect();
        self.occurrences = Lists::grouped(self.unknowns.len(), || {
            let entries =
                (0..vectors.len()).flat_map(|vector| vectors.span(vector).take(counts[vector]));
            entries.map(|entry| (vectors.items[entry] as usize, entry as u32))
        });
        let mut union = Union::new(self.unknowns.len());
        for at in self.first_folded..self.first_core {
            union.extend([at as u32]);
            for &entry in self.occurrences.get(at) {
                union.extend(self.vectors.items[self.tail(entry as usize)].iter().copied());
            }
            union.extend(self.borders_at(at).iter().map(|entry| entry.2));
            self.vectors.push(union.members.iter().copied());
            union.clear();
        }
        self.values = vec![0.0; self.vectors.items.len()];
        self.weights = vec![0.0; terms + self.first_folded];
    }

    /// The entries of a vector from this one on.
    #[inline]
    fn tail(&self, entry: usize) -> std::ops::Range<usize> {
        entry..self.vectors.starts[self.owners[entry] as usize + 1]
    }

    #[inline]
    fn borders_at(&self, at: usize) -> &[(u32, u32, u32)] {
        let before =
            |at: usize| self.border_entries.partition_point(|entry| (entry.0 as usize) < at);
        &self.border_entries[before(at)..before(at + 1)]
    }

    /// The vector that is the column at a position before the core.
    #[inline]
    fn column(&self, at: usize) -> usize {
        self.vectors.len() - self.first_core + at
    }

    /// Adds the column at a position, from the diagonal down, to `out`, whose first entry is for the
    /// position `first`. The diagonal entry is raised by the rounding of its terms, which may cancel.
    #[inline]
    fn add_column(&self, at: usize, out: &mut [f64], first: usize) {
        let mut magnitude = 0.0;
        for &entry in self.occurrences.get(at) {
            let (entry, tail) = (entry as usize, self.tail(entry as usize));
            let factor = self.weights[self.owners[entry] as usize] * self.values[entry];
            magnitude += (factor * self.values[entry]).abs();
            for (&row, value) in self.vectors.items[tail.clone()].iter().zip(&self.values[tail]) {
                out[row as usize - first] += factor * value;
            }
        }
        for &(_, entry, row) in self.borders_at(at) {
            let root = self.weights[self.owners[entry as usize] as usize].sqrt();
            out[row as usize - first] += root * self.values[entry as usize];
        }
        out[at - first] += 16.0 * f64::EPSILON * magnitude;
    }

    /// For each unknown, what is added to its diagonal entry and the least size of its pivot.
    fn diagonals(
        &self,
        problem: &Problem<'_>,
        terms: &Terms,
        treatments: &[Treatment],
    ) -> [Vec<f64>; 2] {
        let [mut added, mut floors] = [(); 2].map(|()| vec![0.0; self.positions.len()]);
        added[self.first_border..].fill(-1.0);
        let approximated = products(problem, treatments, Treatment::Diagonal);
        for term in (0..terms.rows.len()).filter(|_| !approximated.is_empty()) {
            let absent =
                terms.rows.entries(term).filter(|entry| self.positions[entry.0] == u32::MAX);
            absent.for_each(|(index, c)| added[index] += terms.rows.offsets[term] * c * c);
        }
        approximated.iter().for_each(|product| product.add_diagonal(&mut added));
        for &term in &self.bordered {
            let weight = BORDER_FLOOR * terms.rows.offsets[term];
            terms.rows.entries(term).for_each(|(index, c)| floors[index] += weight * c * c);
        }
        [added, floors]
    }

    /// `None` if the matrix is not finite.
    pub fn factorise(
        &mut self,
        problem: &Problem<'_>,
        terms: &Terms,
        treatments: &[Treatment],
        shifts: &[f64],
    ) -> Option<()> {
        let coefficients = terms.rows.coefficients();
        self.values
            .iter_mut()
            .zip(&self.sources)
            .for_each(|(value, &at)| *value = coefficients[at as usize]);
        self.weights[..terms.rows.len()].copy_from_slice(&terms.rows.offsets);
        let [mut added, floors] = self.diagonals(problem, terms, treatments);
        added.iter_mut().zip(shifts).for_each(|(added, shift)| *added += shift);

        let mut work = vec![0.0; self.unknowns.len()];
        for at in 0..self.first_core {
            let (index, column) = (self.unknowns[at] as usize, self.column(at));
            self.add_column(at, &mut work, 0);
            let mut scale = 1.0;
            if at < self.first_folded {
                let pivot = (std::mem::take(&mut work[at]) + added[index]).abs();
                let size = pivot.max(floors[index]);
                // An unknown without any curvature has no scale of its own.
                let size = if size > f64::MIN_POSITIVE { size } else { 1.0 };
                let pivot = if index >= self.first_border { -size } else { size };
                (self.weights[column], scale) = (-pivot, pivot.recip());
            }
            for entry in self.vectors.span(column) {
                self.values[entry] =
                    scale * std::mem::take(&mut work[self.vectors.items[entry] as usize]);
            }
        }

        let mut core = std::mem::take(&mut self.core);
        core.clear();
        self.add_batched(&mut core);
        for (i, row) in core.matrix.chunks_mut(core.size.max(1)).enumerate() {
            self.add_column(self.first_core + i, row, self.first_core);
            row[i] += added[self.unknowns[self.first_core + i] as usize];
        }
        let column = |atom: usize| {
            let entries = self.vectors.span(self.column(self.positions[atom] as usize));
            entries.map(|entry| {
                (self.unknowns[self.vectors.items[entry] as usize] as usize, self.values[entry])
            })
        };
        let place = |index: usize| (self.positions[index] as usize).checked_sub(self.first_core);
        fold(&products(problem, treatments, Treatment::Fold), column, place, &mut core);
        self.core = core;
        self.core.factorise()
    }

    fn add_batched(&self, core: &mut Core) {
        for batch in self.batched.chunks(BATCH) {
            let mut block = vec![0.0; batch.len() * core.size];
            for (row, &vector) in block.chunks_mut(core.size).zip(batch) {
                for entry in self.vectors.span(vector) {
                    if let Some(at) =
                        (self.vectors.items[entry] as usize).checked_sub(self.first_core)
                    {
                        row[at] = self.values[entry];
                    }
                }
            }
            let weights: Vec<f64> = batch.iter().map(|&vector| self.weights[vector]).collect();
            let block = Strided::row_major(&block, batch.len(), core.size);
            dense::add_gram(&mut core.matrix, core.size, block, &weights, &mut Vec::new());
        }
    }

    /// The inverse of the factorised matrix times a vector over the variables.
    pub fn solve(
        &self,
        problem: &Problem<'_>,
        treatments: &[Treatment],
        vector: &[f64],
    ) -> Vec<f64> {
        let given = |&index: &u32| vector.get(index as usize).copied().unwrap_or(0.0);
        let mut x: Vec<f64> = self.unknowns.iter().map(given).collect();
        let entries = |at: usize| {
            let span = self.vectors.span(self.column(at));
            self.vectors.items[span.clone()].iter().map(|&row| row as usize).zip(&self.values[span])
        };
        for at in 0..self.first_folded {
            let solved = x[at];
            entries(at).for_each(|(row, l)| x[row] -= l * solved);
            x[at] /= -self.weights[self.column(at)];
        }
        // The entries of `x` from a position on, by atom.
        let by_atom = |x: &[f64], positions: std::ops::Range<usize>| {
            let mut atoms = vec![0.0; vector.len()];
            for at in positions.filter(|&at| (self.unknowns[at] as usize) < vector.len()) {
                atoms[self.unknowns[at] as usize] = x[at];
            }
            atoms
        };
        let through_products = |x: &mut [f64], is_forward: bool| {
            let mut atoms = by_atom(x, self.first_folded..x.len());
            for product in products(problem, treatments, Treatment::Fold) {
                if is_forward { product.forward(&mut atoms) } else { product.backward(&mut atoms) }
            }
            for (x, &index) in x.iter_mut().zip(&self.unknowns).skip(self.first_folded) {
                *x = atoms.get(index as usize).copied().unwrap_or(*x);
            }
        };
        if self.reaches_folded {
            through_products(&mut x, false);
        }
        self.core.solve(&mut x[self.first_core..]);
        if self.reaches_folded {
            through_products(&mut x, true);
        }
        for at in (0..self.first_folded).rev() {
            x[at] -= entries(at).map(|(row, l)| l * x[row]).sum::<f64>();
        }
        x[self.first_folded..self.first_core].fill(0.0);
        by_atom(&x, 0..x.len())
    }
}

//! The order of elimination, and the pattern of the sparse factor.
//!
//! Unknowns are eliminated one by one in an approximate minimum degree order (Amestoy, Davis and Duff,
//! 1996) for as long as that stays sparse. Then come the atoms of folded products, which are never
//! pivots, and last the *core*, which is factorised as a dense matrix.

use crate::limits::check_memory;

/// The largest core: 200 MB, and a few seconds for each factorisation.
pub(in crate::solver) const LARGEST_CORE: usize = 5000;
/// The most entries in the graph or in the sparse factor, and the most multiplications to find it.
const MOST_ENTRIES: usize = 1 << 26;
const MOST_WORK: u64 = 1 << 33;
/// A column shorter than this is cheap, whatever it holds.
const SHORT_COLUMN: usize = 32;
/// Moving unknowns to the core changes the columns of the others, so it is repeated this often.
const ROUNDS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Sparse,
    Folded,
    Core,
    /// Not in the matrix.
    Absent,
}

/// Lists of indices, end to end.
#[derive(Default)]
pub(super) struct Lists {
    pub starts: Vec<usize>,
    pub items: Vec<u32>,
}

impl Lists {
    pub fn new() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn span(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    #[inline]
    pub fn get(&self, list: usize) -> &[u32] {
        &self.items[self.span(list)]
    }

    pub fn push(&mut self, items: impl IntoIterator<Item = u32>) {
        self.items.extend(items);
        self.starts.push(self.items.len());
    }

    /// Groups the (list, item) pairs that `pairs` gives, each time it is called, into `count` lists.
    pub fn grouped<I: Iterator<Item = (usize, u32)>>(count: usize, pairs: impl Fn() -> I) -> Self {
        let mut starts = vec![0; count + 1];
        pairs().for_each(|(list, _)| starts[list + 1] += 1);
        (0..count).for_each(|list| starts[list + 1] += starts[list]);
        let (mut next, mut items) = (starts.clone(), vec![0; starts[count]]);
        pairs().for_each(|(list, item)| {
            items[next[list]] = item;
            next[list] += 1;
        });
        Self { starts, items }
    }
}

/// A union of sets of indices.
pub(super) struct Union {
    is_member: Vec<bool>,
    pub members: Vec<u32>,
}

impl Union {
    pub fn new(size: usize) -> Self {
        Self { is_member: vec![false; size], members: Vec::new() }
    }

    pub fn extend(&mut self, indices: impl IntoIterator<Item = u32>) {
        let is_new = |&index: &u32| !std::mem::replace(&mut self.is_member[index as usize], true);
        self.members.extend(indices.into_iter().filter(is_new));
    }

    pub fn clear(&mut self) {
        self.members.drain(..).for_each(|index| self.is_member[index as usize] = false);
    }
}

/// The sparse unknowns in their order, with the later unknowns in the column of each.
pub(super) struct Elimination {
    pub order: Vec<u32>,
    pub columns: Lists,
}

/// Orders a matrix whose pattern is the union of `cliques`. Unknowns whose column would be dense, or
/// would join more than `most_folded` folded atoms, move to the core. `None` if it is too costly.
pub(super) fn eliminate(
    cliques: &Lists,
    roles: &mut [Role],
    most_folded: usize,
) -> Option<Elimination> {
    let neighbours = neighbours(cliques, roles)?;
    let mut order = minimum_degree(&neighbours, roles)?;
    for round in 1..=ROUNDS {
        let count = order.len();
        let most_folded = (round < ROUNDS).then_some(most_folded);
        let columns = find_columns(&order, &neighbours, roles, most_folded)?;
        order.retain(|&index| roles[index as usize] == Role::Sparse);
        if order.len() == count {
            let core = roles.iter().filter(|role| **role == Role::Core).count();
            let numbers = 2 * core * core + 3 * columns.items.len();
            let fits = core <= LARGEST_CORE && check_memory::<f64>("the factor", numbers).is_ok();
            return fits.then_some(Elimination { order, columns });
        }
    }
    None
}

/// The unknowns that share a clique with each sparse one, itself included.
fn neighbours(cliques: &Lists, roles: &[Role]) -> Option<Lists> {
    let containing = Lists::grouped(roles.len(), || {
        let members =
            |clique| cliques.get(clique).iter().map(move |&i| (i as usize, clique as u32));
        (0..cliques.len()).flat_map(members).filter(|&(index, _)| roles[index] == Role::Sparse)
    });
    let (mut lists, mut union) = (Lists::new(), Union::new(roles.len()));
    for index in 0..roles.len() {
        for &clique in containing.get(index) {
            union.extend(cliques.get(clique as usize).iter().copied());
        }
        lists.push(union.members.iter().copied());
        union.clear();
        if lists.items.len() > MOST_ENTRIES {
            return None;
        }
    }
    Some(lists)
}

fn minimum_degree(neighbours: &Lists, roles: &[Role]) -> Option<Vec<u32>> {
    let is_sparse = |index: &u32| roles[*index as usize] == Role::Sparse;
    let sparse_neighbours =
        |index: u32| neighbours.get(index as usize).iter().copied().filter(is_sparse);
    let (mut order, linked): (Vec<u32>, Vec<u32>) = (0..roles.len() as u32)
        .filter(is_sparse)
        .partition(|&index| sparse_neighbours(index).nth(1).is_none());
    if linked.is_empty() {
        return Some(order);
    }
    let mut place = vec![0; roles.len()];
    linked.iter().enumerate().for_each(|(at, &index)| place[index as usize] = at);
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for &index in &linked {
        let start = rows.len();
        rows.extend(sparse_neighbours(index).map(|other| place[other as usize]));
        rows[start..].sort_unstable();
        starts.push(rows.len());
    }
    let size = linked.len();
    check_memory::<usize>("the ordering", 4 * rows.len() + 24 * size).ok()?;
    // `amd` adds up the indices of a row in a `u32`. Rows longer than dense·√size it orders last
    // without looking at them, so that is set below where the sum could overflow.
    let dense = (f64::from(u32::MAX) / (size as f64).powf(1.5)).min(10.0);
    let control = amd::Control { dense, ..amd::Control::default() };
    let (permutation, ..) = amd::order(size, &starts, &rows, &control).ok()?;
    order.extend(permutation.into_iter().map(|at| linked[at]));
    Some(order)
}

/// The symbolic factorisation: a column is the union of the unknown's later neighbours and of the
/// columns of its children in the elimination tree. With `most_folded`, it also moves unknowns to
/// the core, and the columns are then not valid.
fn find_columns(
    order: &[u32],
    neighbours: &Lists,
    roles: &mut [Role],
    most_folded: Option<usize>,
) -> Option<Lists> {
    let mut rank = vec![usize::MAX; roles.len()];
    order.iter().enumerate().for_each(|(at, &index)| rank[index as usize] = at);
    let core = roles.iter().filter(|role| **role == Role::Core).count();
    let (mut columns, mut union, mut work) = (Lists::new(), Union::new(roles.len()), 0);
    // The children of each unknown, as linked lists.
    let (mut first_child, mut sibling) = (vec![None; order.len()], vec![None; order.len()]);
    for (at, &index) in order.iter().enumerate() {
        if roles[index as usize] == Role::Sparse {
            let children = std::iter::successors(first_child[at], |&child: &usize| sibling[child]);
            for list in
                children.map(|child| columns.get(child)).chain([neighbours.get(index as usize)])
            {
                union.extend(list.iter().copied().filter(|&other| rank[other as usize] > at));
            }
        }
        let folded =
            union.members.iter().filter(|&&other| roles[other as usize] == Role::Folded).count();
        let (others, remaining) = (union.members.len() - folded, order.len() - at + core);
        let is_dense = others >= SHORT_COLUMN && 2 * others >= remaining;
        if most_folded.is_some_and(|most| is_dense || folded > most.max(SHORT_COLUMN)) {
            let moved = union.members.iter().filter(|_| is_dense).chain([&index]);
            for &other in moved {
                if roles[other as usize] == Role::Sparse {
                    roles[other as usize] = Role::Core;
                }
            }
            union.clear();
        }
        let parent = union.members.iter().map(|&other| rank[other as usize]).min();
        if let Some(parent) = parent.filter(|&parent| parent < order.len()) {
            sibling[at] = first_child[parent].replace(at);
        }
        work += (union.members.len() as u64).pow(2) / 2;
        columns.push(union.members.iter().copied());
        union.clear();
        if columns.items.len() > MOST_ENTRIES || work > MOST_WORK {
            return None;
        }
    }
    Some(columns)
}

//! The passes over a graph, compiled in this crate for `f32` and `f64`.
//!
//! `Graph`, `Expr` and `Loss` are generic, and so compiled in the user's crate after each edit there.
//! They reach everything heavy through this table, which as a `static` is compiled here.

use super::analyse::program::{Block, Condition, Program};
use super::analyse::rewrite::{may_become_convex, rewrite};
use super::convex::Written;
use super::evaluate::line::Restriction;
use super::evaluate::linear_model::LinearModel;
use super::evaluate::pool::Pool;
use super::evaluate::workspace::{Stage, Workspace};
use super::operation::definite;
use super::operation::primitive::{Node, Operation};
use crate::kernel::Real;
use crate::objective::Line;
use crate::objective::convex::Symbolic;
use std::any::Any;

type Pair<'s, F> = [&'s [F]; 2];
type Shortcut<F> = fn(&LinearModel, &Program<'_, F>, &mut Workspace<F>, &mut [F]) -> bool;

#[expect(clippy::type_complexity)]
pub(super) struct Passes<F: Real> {
    pub operate: fn(&Operation<'_, F>, &mut [F], Pair<'_, F>, &mut Vec<F>, &mut Vec<F>),
    pub invert: fn(&mut [F], &[F], &mut Vec<F>) -> F,
    pub program: for<'a> fn(&[Node<'a, F>], &[Block], usize, &[Condition]) -> Program<'a, F>,
    pub linear_model: fn(&Program<'_, F>) -> Option<LinearModel>,
    pub prepare: fn(&mut Workspace<F>, &Program<'_, F>, &[F], Stage),
    pub hessian_product: fn(&mut Workspace<F>, &Program<'_, F>, &[F], &mut [F]),
    pub hessian: Shortcut<F>,
    pub diagonal: Shortcut<F>,
    pub line: for<'s> fn(&'s Program<'_, F>, &'s Pool<F>, Pair<'_, F>) -> Box<dyn Line<F> + 's>,
    pub rewritten: for<'a> fn(&Program<'a, F>) -> Option<Program<'a, f64>>,
    pub symbolic: for<'s, 'a> fn(Written<'s, 'a, F>) -> Box<dyn Symbolic<F> + 's>,
}

impl<F: Real> Passes<F> {
    const TABLE: Self = Self {
        operate: |operation, out, operands, slopes, scratch| {
            operation.evaluate(out, operands, slopes, scratch);
        },
        invert: definite::invert,
        program: |nodes, blocks, root, conditions| Program::new(nodes, blocks, root, conditions),
        linear_model: LinearModel::find,
        prepare: Workspace::prepare,
        hessian_product: Workspace::hessian_product,
        hessian: LinearModel::hessian,
        diagonal: LinearModel::diagonal,
        line: |program, pool, [from, along]| Box::new(Restriction::new(program, pool, from, along)),
        rewritten: |program| may_become_convex(program).then(|| rewrite(program, &[]))?,
        symbolic: |graph| Box::new(graph),
    };

    pub fn get() -> &'static Self {
        static TABLES: (Passes<f32>, Passes<f64>) = (Passes::TABLE, Passes::TABLE);
        let single = (&TABLES.0 as &dyn Any).downcast_ref();
        single.or((&TABLES.1 as &dyn Any).downcast_ref()).expect("a `Real` is `f32` or `f64`")
    }
}

//! What can stand beside an expression in an operation.

use super::expr::Expr;
use crate::data::Data;
use crate::kernel::Real;

/// The other side of `+`, `-`, `*`, `/`, [`max`](Expr::max), [`min`](Expr::min), [`dot`](Expr::dot)
/// or [`solve`](Expr::solve): an expression, a number, or an array that
/// [`Graph::constant`](crate::autodiff::Graph::constant) accepts. The trait is sealed.
///
/// ```
/// use delta_secant::autodiff::Graph;
/// use delta_secant::ndarray::array;
///
/// let targets = array![1.0, -2.0];
/// let graph = Graph::new();
/// let x = graph.parameter("x", 2);
/// let mut total = (x - &targets).square().sum();
/// total += x.max(0.0).sum();
/// assert_eq!(graph.loss(total)?.value_and_gradient(&array![3.0, -2.0])?.0, 7.0);
/// # Ok::<(), delta_secant::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be an operand of an expression of `{F}`",
    note = "write an expression, a number of type `{F}` such as `2.0`, or `&array` with one or two axes",
    note = "for a `Vec`, write `ndarray::aview1(&vector)`",
    note = "the arrays of ndarray 0.17 need delta-secant's feature `ndarray_v0_17`"
)]
pub trait Operand<'g, 'a, F> {
    #[doc(hidden)]
    fn into_term(self) -> Term<'g, 'a, F>;
}

/// An operand of any kind. It cannot be named outside the crate, which seals [`Operand`].
pub enum Term<'g, 'a, F> {
    Expr(Expr<'g, 'a, F>),
    Number(F),
    Array(Data<'a, F>),
}

impl<'g, 'a, F: Real> Expr<'g, 'a, F> {
    /// Both operands in one graph, which is the other's if `self` has none.
    pub(super) fn pair(self, name: &'static str, term: Term<'g, 'a, F>) -> (Self, Self) {
        match term {
            Term::Expr(other) if self.tape.is_detached => {
                (other.adopt(name, Term::Expr(self)), other)
            }
            term => (self, self.adopt(name, term)),
        }
    }

    /// The operand as an expression of this graph; a stand-in if it belongs to another.
    pub(crate) fn adopt(self, name: &'static str, term: Term<'g, 'a, F>) -> Self {
        match term {
            Term::Expr(other) if std::ptr::eq(self.tape, other.tape) => other,
            Term::Expr(other) if other.tape.is_detached => match other.tape.nodes() {
                Ok(nodes) => {
                    nodes[other.index].constant().map_or(other, |data| self.constant(data.clone()))
                }
                Err(mistake) => self.at(self.tape.refuse(mistake)),
            },
            Term::Expr(_) => self.fail(name, "the operands belong to different graphs".to_owned()),
            Term::Number(number) => self.number(number),
            Term::Array(data) => self.constant(data),
        }
    }
}

impl<'g, 'a, F: Real> Operand<'g, 'a, F> for Expr<'g, 'a, F> {
    fn into_term(self) -> Term<'g, 'a, F> {
        Term::Expr(self)
    }
}

impl<'g, 'a, F: Real> Operand<'g, 'a, F> for F {
    fn into_term(self) -> Term<'g, 'a, F> {
        Term::Number(self)
    }
}

macro_rules! array_operand {
    ($([$($generics:tt)*] $array:ty;)*) => {$(
        impl<'g, 'a, $($generics)*, F: Real> Operand<'g, 'a, F> for $array
        where
            Self: Into<Data<'a, F>>,
        {
            fn into_term(self) -> Term<'g, 'a, F> {
                Term::Array(self.into())
            }
        }
    )*};
}
array_operand! {
    ['b, S: ndarray::Data<Elem = F>, D] &'b ndarray::ArrayBase<S, D>;
    [S: ndarray::Data<Elem = F>, D] ndarray::ArrayBase<S, D>;
    ['b, I: sprs::SpIndex, P: sprs::SpIndex] &'b sprs::CsMatI<F, I, P>;
    ['b, I: sprs::SpIndex, P: sprs::SpIndex] sprs::CsMatViewI<'b, F, I, P>;
}
#[cfg(feature = "ndarray_v0_17")]
array_operand! {
    ['b, S: ndarray_v0_17::Data<Elem = F>, D] &'b ndarray_v0_17::ArrayBase<S, D>;
    [S: ndarray_v0_17::Data<Elem = F>, D] ndarray_v0_17::ArrayBase<S, D>;
    ['b, D] &'b ndarray_v0_17::ArrayRef<F, D>;
}

//! Writing a loss: expressions, and the tape that records them.

mod arithmetic;
mod axes;
pub(super) mod constraint;
pub(super) mod expr;
mod indices;
mod matrix;
pub(super) mod operand;
pub(super) mod tape;

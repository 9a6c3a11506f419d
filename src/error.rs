//! The crate's one error type.

/// What was wrong with a setting, a start, a loss or the data.
///
/// `?` converts it to [`argmin::core::Error`], and `downcast_ref` gets it back. A search that merely
/// fails to prove its result is no error: see [`Outcome`](crate::Outcome).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an argument is out of range.
    #[error("`{name}` must be {requirement}, but is {value}")]
    #[non_exhaustive]
    InvalidSetting {
        /// The setting.
        name: &'static str,
        /// What it must be.
        requirement: &'static str,
        /// What it is.
        value: f64,
    },
    /// An interval is reversed, has a NaN end, or holds no finite number.
    #[error("the interval [{lower}, {upper}] is reversed, has a NaN end or holds no finite number")]
    #[non_exhaustive]
    InvalidInterval {
        /// The end given as the lower one.
        lower: f64,
        /// The end given as the upper one.
        upper: f64,
    },
    /// Something that must be supplied before a run was not.
    #[error("{0} was not supplied")]
    Missing(&'static str),
    /// The start point, its cost, a gradient or a direction is unusable.
    #[error("{what} is not finite: found {value}")]
    #[non_exhaustive]
    NotFinite {
        /// Which of them.
        what: &'static str,
        /// NaN or an infinity.
        value: f64,
    },
    /// The cost rises along the search direction.
    #[error("the search direction goes uphill: its slope is {slope:e}")]
    #[non_exhaustive]
    Uphill {
        /// The gradient's dot product with the direction.
        slope: f64,
    },
    /// A scalar search found no point at which the function is finite.
    #[error("the function was NaN or infinite at all {queries} points tried")]
    #[non_exhaustive]
    NoFiniteValue {
        /// How many points were tried.
        queries: usize,
    },
    /// The operands of an operation do not fit it.
    #[error("`{operation}`: {problem}")]
    #[non_exhaustive]
    Shape {
        /// The operation.
        operation: &'static str,
        /// The shapes or indices at fault.
        problem: String,
    },
    /// An array of data cannot be used.
    #[error("`{argument}`{}: {problem}", row.map_or(String::new(), |row| format!(", row {row}")))]
    #[non_exhaustive]
    InvalidData {
        /// The argument.
        argument: &'static str,
        /// The first bad row, counted from 0, where one row is to blame.
        row: Option<usize>,
        /// What is wrong with it.
        problem: String,
    },
    /// The start point of a constrained solver lies outside its set.
    #[error("the start point is infeasible: {0}")]
    Infeasible(String),
    /// A trace's `Recorder` has answered as many queries as it was allowed.
    #[error("the budget of {0} queries is spent")]
    BudgetSpent(usize),
    /// A figure could not be drawn or written.
    #[error("cannot plot: {0}")]
    Plot(String),
    /// A size is past one of the limits in the module `limits`, or needs more memory than there is.
    #[error("{what} is too large: {size} {unit}, but the limit is {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// What is too large.
        what: String,
        /// What the two numbers count.
        unit: &'static str,
        /// The size asked for, or `usize::MAX` if it is beyond that.
        size: usize,
        /// The largest size allowed.
        limit: usize,
    },
    /// The user's cost or gradient failed; this is its error, unchanged.
    #[error(transparent)]
    Problem(argmin::core::Error),
    /// The cost or a constraint of a constrained problem is not proven convex.
    #[error(
        "{} is not known to be {requirement}: the proof is lost at `{operation}`",
        constraint.map_or("the cost".to_owned(), |index| format!("constraint {index}"))
    )]
    #[non_exhaustive]
    NotConvex {
        /// The position of the constraint, counted from 0; `None` for the cost.
        constraint: Option<usize>,
        /// "convex", or "affine" for an equality.
        requirement: &'static str,
        /// The operation that lost the proof.
        operation: &'static str,
    },
    /// The Hessian of a loss cannot be inverted.
    #[error("the Hessian has no inverse: {0}")]
    NoInverse(String),
}

impl From<argmin::core::Error> for Error {
    fn from(error: argmin::core::Error) -> Self {
        error.downcast().unwrap_or_else(Error::Problem)
    }
}

/// Passes `value` on if it `holds`, and otherwise names the setting at fault.
pub(crate) fn require(
    name: &'static str,
    requirement: &'static str,
    value: f64,
    holds: bool,
) -> Result<f64, Error> {
    if holds { Ok(value) } else { Err(Error::InvalidSetting { name, requirement, value }) }
}

pub(crate) fn positive(name: &'static str, value: f64) -> Result<f64, Error> {
    require(name, "positive and finite", value, value > 0.0 && value.is_finite())
}

pub(crate) fn non_negative(name: &'static str, value: f64) -> Result<f64, Error> {
    require(name, "zero or more, and finite", value, value >= 0.0 && value.is_finite())
}

pub(crate) fn at_least_one(name: &'static str, count: usize) -> Result<usize, Error> {
    require(name, "at least 1", count as f64, count > 0).map(|_| count)
}

pub(crate) fn finite(what: &'static str, value: f64) -> Result<f64, Error> {
    if value.is_finite() { Ok(value) } else { Err(Error::NotFinite { what, value }) }
}

/// Checks that a vector has the length that `operation` needs.
#[cfg(feature = "solvers")]
pub(crate) fn same_length(
    operation: &'static str,
    what: &str,
    len: usize,
    expected: usize,
) -> Result<(), Error> {
    if len == expected {
        return Ok(());
    }
    let problem = format!("{what} has shape [{len}], but there are {expected} parameters");
    Err(Error::Shape { operation, problem })
}

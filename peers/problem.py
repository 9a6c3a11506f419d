"""A fit's problem, and the objective by which every solver's coefficients are judged."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse, special


@dataclass
class Problem:
    """Coefficients have a row for each feature and a last one of intercepts, and a column for each class."""

    family: str
    features: np.ndarray | sparse.spmatrix
    targets: np.ndarray
    # Huber's delta, Tweedie's power or the quantile.
    parameter: float = 0.0
    # The L1 penalties: one for a fit, several for a path, none for our default path.
    penalties: tuple = (0.0,)
    l2: float = 0.0
    intercept: bool = True
    non_negative: bool = False
    standardize: bool = False
    weights: np.ndarray | None = None
    offsets: np.ndarray | None = None
    factors: np.ndarray | None = None
    groups: np.ndarray | None = None
    # How our fit is given the features: as "rows", "columns", "csr" or "csc", in f32 if `single`.
    layout: str = "rows"
    single: bool = False
    # The same features with factors as categories, for the peers that take them.
    frame: object = field(default=None, repr=False)

    def __post_init__(self):
        self.rows, self.columns = self.features.shape
        self.classes = int(self.targets.max()) + 1 if self.family == "multinomial" else 1
        self.row_weights = np.ones(self.rows) if self.weights is None else self.weights
        self.row_offsets = np.zeros((self.rows, 1)) if self.offsets is None else self.offsets[:, None]

    @cached_property
    def penalty(self):
        """What each column's weights are multiplied by in the L1 penalty, and their squares in the L2 penalty."""
        scales, factors = np.ones(self.columns), 1.0 if self.factors is None else self.factors
        if self.standardize:
            shifted = self.features - self.features[self.row_weights.argmax()]
            average = lambda entries: np.average(entries, axis=0, weights=self.row_weights)
            scales = average((shifted - average(shifted)) ** 2) ** 0.5
        return factors * scales * np.bincount(self.group_of)[self.group_of] ** 0.5, factors * scales**2

    @cached_property
    def group_of(self):
        return np.arange(self.columns) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]

    def norms(self, entries):
        """The size of each entry or, with groups, the norm of each group's entries in all classes."""
        return np.abs(entries) if self.groups is None else np.bincount(self.group_of, (entries**2).sum(axis=1))[:, None] ** 0.5

    def losses(self, predictors):
        """Each row's weighted loss. Residuals are formed in the precision of `predictors`."""
        y, parameter = self.targets, self.parameter
        z, residuals = predictors[:, 0].astype(float), (predictors[:, 0] - y).astype(float)
        leads = lambda: (predictors - predictors[np.arange(self.rows), y.astype(int), None]).astype(float)
        integral = lambda rate: np.exp(rate * z) / rate if rate else z
        with np.errstate(all="ignore"):
            losses = {
                "squares": lambda: residuals**2 / 2,
                "huber": lambda: special.huber(parameter, residuals),
                "logistic": lambda: np.logaddexp(0, (1 - 2 * y) * z),
                "multinomial": lambda: np.logaddexp.reduce(leads(), axis=1),
                "poisson": lambda: np.exp(z) - y * z,
                "tweedie": lambda: integral(2 - parameter) - np.where(y > 0, y * integral(1 - parameter), 0),
                "quantile": lambda: np.maximum(-parameter * residuals, (1 - parameter) * residuals),
                "svm": lambda: np.maximum(0, 1 - (2 * y - 1) * z),
            }[self.family]()
            return np.where(self.row_weights > 0, self.row_weights * losses, 0)

    def predictors(self, coefficients):
        return self.features @ coefficients[:-1] + coefficients[-1] + self.row_offsets

    def value(self, coefficients, l1, predictors=None):
        (lasso, ridge), weights = self.penalty, coefficients[:-1]
        losses = self.losses(self.predictors(coefficients) if predictors is None else predictors)
        return losses.sum() + l1 * self.norms(lasso[:, None] * weights).sum() + self.l2 / 2 * (ridge @ weights**2).sum()

    def fits(self, numbers):
        """The coefficients of each fit, from all of them in a row."""
        return np.reshape(numbers, (-1, self.columns + 1, self.classes))

    def values(self, numbers):
        """The objective for each penalty."""
        return np.array([self.value(fit, l1) for fit, l1 in zip(self.fits(numbers), self.penalties, strict=True)])

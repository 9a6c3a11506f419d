"""The jobs, and the objective by which every solver's coefficients are judged."""

from dataclasses import dataclass

import numpy as np
from scipy import special

import data


@dataclass(frozen=True)
class Job:
    family: str
    set: str
    # The L1 penalty is the largest useful one over this. Without it, l2 is 1.
    divisor: int | None = None
    is_path: bool = False
    is_quick: bool = True

    @property
    def name(self):
        model = {"squares": "lasso" if self.divisor else "ridge"}.get(self.family, self.family)
        return f"{model} {self.set}" + (f" 1/{self.divisor}" if self.divisor and not self.is_path else "")


L2_SETS = {
    "logistic": ["wine", "cancer", "digits", "mnist", "narrow", "tall", "wide", "sparse"],
    "poisson": ["narrow", "tall", "wide", "one-hot"],
    "multinomial": ["digits", "mnist", "narrow", "tall-few", "wide", "text"],
    "squares": ["mnist", "narrow", "tall", "wide", "text"],
}
SLOW_L2_SETS = ["mnist", "tall", "tall-few", "sparse", "one-hot"]
L1_SETS = [
    ("squares", "wide-few"),
    ("squares", "tall-few"),
    ("logistic", "mnist"),
    ("logistic", "wide-few"),
    ("logistic", "text"),
    ("poisson", "tall-few"),
]
JOBS = [
    *(Job(family, name, is_quick=name not in SLOW_L2_SETS) for family, sets in L2_SETS.items() for name in sets),
    *(Job(family, name, divisor, is_quick=divisor == 20) for family, name in L1_SETS for divisor in (20, 100)),
    Job("squares", "path", 100, is_path=True, is_quick=False),
]


class Problem:
    """A job with its data. Coefficients have a row for each feature and a last one of intercepts."""

    def __init__(self, job, features=None, targets=None):
        self.job, self.family = job, job.family
        self.features, self.targets = data.load(job.set, job.family) if features is None else (features, targets)
        self.rows, self.columns = self.features.shape
        self.l2, self.penalties = 1.0, np.zeros(1)
        if job.divisor:
            largest = np.abs(self.features.T @ (self.targets - self.targets.mean())).max()
            steps = np.geomspace(1, job.divisor, 100) if job.is_path else np.array([job.divisor])
            self.l2, self.penalties = 0.0, largest / steps
        self.l1 = self.penalties[-1]

    def values(self, fitted):
        """The objective for each penalty."""
        fits = np.reshape(fitted, (len(self.penalties), self.columns + 1, -1))
        return np.array([self.value(fit[:-1], fit[-1], l1) for fit, l1 in zip(fits, self.penalties)])

    def value(self, weights, intercepts, l1):
        scores, targets = self.features @ weights + intercepts, self.targets
        score = scores[:, 0]
        losses = {
            "logistic": lambda: np.logaddexp(0, (1 - 2 * targets) * score),
            "multinomial": lambda: special.logsumexp(scores, axis=1) - scores[np.arange(self.rows), targets.astype(int)],
            "poisson": lambda: np.exp(score) - targets * score,
            "squares": lambda: (score - targets) ** 2 / 2,
        }[self.family]()
        return losses.sum() + l1 * np.abs(weights).sum() + self.l2 / 2 * (weights**2).sum()

"""The benchmark's jobs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import sets
from problem import Problem

# Each model's family, its parameter, and the kind of target that it takes.
MODELS = {
    "ridge": ("squares", 0.0, "number"),
    "lasso": ("squares", 0.0, "number"),
    "logistic": ("logistic", 0.0, "label"),
    "multinomial": ("multinomial", 0.0, "class"),
    "poisson": ("poisson", 0.0, "number"),
    "tweedie": ("tweedie", 1.5, "number"),
    "gamma": ("tweedie", 2.0, "number"),
    "median": ("quantile", 0.5, "number"),
    "quantile-0.9": ("quantile", 0.9, "number"),
    "svm": ("svm", 0.0, "label"),
}


def standardised(features):
    """Sparse columns are scaled but not centred."""
    mean = lambda matrix: np.asarray(matrix.mean(axis=0)).ravel()
    is_sparse = sparse.issparse(features)
    deviations = (mean(features.power(2)) - mean(features) ** 2) ** 0.5 if is_sparse else features.std(axis=0)
    deviations[deviations == 0] = 1
    return (features @ sparse.diags(1 / deviations)).tocsr() if is_sparse else (features - mean(features)) / deviations


@dataclass(frozen=True)
class Job:
    model: str
    set: str
    # The L1 penalty is the largest useful one over this. Without it l2 is 1, or 0 for quantiles.
    divisor: int | None = None
    is_path: bool = False
    is_grouped: bool = False
    is_standardised: bool = False

    @property
    def name(self):
        penalty = " path" if self.is_path else f" 1/{self.divisor}" if self.divisor else ""
        return f"{'group ' * self.is_grouped}{self.model} {self.set}{penalty}"

    def problem(self):
        (family, parameter, target), data = MODELS[self.model], sets.load(self.set)
        x, y, settings = data.features, data.targets[target], {"l2": 1.0, "frame": data.frame}
        if self.is_standardised:
            x, settings["frame"] = standardised(x), None
        if family == "quantile":
            # The peers need independent columns, so each factor loses its first dummy.
            is_first = np.diff(data.variables, prepend=-1) > 0
            x, settings = np.ascontiguousarray(x[:, ~is_first | (np.bincount(data.variables)[data.variables] == 1)]), {}
        if family == "svm":
            # The peers have no free intercept, so all get a penalised column of ones.
            ones = np.ones((len(y), 1))
            x, settings["intercept"] = sparse.hstack([x, ones], "csr") if sparse.issparse(x) else np.hstack([x, ones]), False
        if self.is_grouped:
            settings["groups"] = np.arange(x.shape[1]) // 10 if data.frame is None else data.variables
        problem = Problem(family, x, y, parameter, layout="csr" if sparse.issparse(x) else "rows", **settings)
        if self.divisor:
            largest = problem.norms((x.T @ (y - y.mean()) / problem.penalty[0])[:, None]).max()
            steps = np.geomspace(1, self.divisor, 100) if self.is_path else np.array([self.divisor])
            problem.l2, problem.penalties = 0.0, largest / steps
        return problem


def path(model, name, divisor, **settings):
    return Job(model, name, divisor, is_path=True, is_standardised=True, **settings)


SMOOTH = {
    "ridge": ["diamonds", "houses", "lectures", "ratings", "mnist", "genes"],
    "logistic": ["loans", "mothers", "routes", "lectures", "grants", "mnist"],
    "poisson": ["visits", "lectures"],
    "gamma": ["diamonds", "wages"],
    "tweedie": ["routes"],
    "multinomial": ["digits", "queues", "tissues"],
}
# Each table's title, the accuracy that the peers must reach, and its jobs.
TABLES = [
    ("Smooth fits", 1e-8, [Job(model, name) for model, names in SMOOTH.items() for name in names]),
    (
        "Fits with an L1 penalty",
        1e-8,
        [Job("lasso", "genes", 20), Job("lasso", "houses", 100, is_standardised=True), Job("logistic", "grants", 20, is_standardised=True), Job("logistic", "mnist", 100)],
    ),
    (
        "Paths",
        1e-6,
        [
            *(path("lasso", name, divisor) for name, divisor in [("diamonds", 1000), ("houses", 1000), ("grants", 100), ("genes", 100)]),
            *(path("logistic", name, divisor) for name, divisor in [("caravans", 1000), ("grants", 30), ("speech", 100)]),
            path("poisson", "visits", 1000),
        ],
    ),
    (
        "Quantiles, SVMs and groups",
        1e-6,
        [
            Job("median", "diamonds"),
            Job("quantile-0.9", "flights"),
            Job("median", "wages"),
            Job("svm", "diamonds", is_standardised=True),
            Job("svm", "lectures"),
            Job("svm", "speech", is_standardised=True),
            Job("lasso", "genes", 10, is_grouped=True, is_standardised=True),
            path("lasso", "houses", 100, is_grouped=True),
            path("logistic", "loans", 100, is_grouped=True),
        ],
    ),
]

"""Writes tests/fixtures/reference_models.json: optima of quantile, SVM and group-lasso fits from other solvers.

Run it as `pin.py`, whose survey it reads. Each fit is standardised and weighted.
"""

import json
from pathlib import Path

import adelie
import numpy as np
from scipy import optimize
from sklearn import linear_model, svm

from problem import Problem

FIXTURES = Path(__file__).parent.parent / "tests" / "fixtures"
survey = json.loads((FIXTURES / "reference_statistics.json").read_text())
weights, raw = np.array(survey["weights"]), np.reshape(survey["features"], (-1, 5))
centred = raw - np.average(raw, axis=0, weights=weights)
x, total = centred / np.average(centred**2, axis=0, weights=weights) ** 0.5, weights.sum()
visits, labels, classes = (np.array(survey[name]["targets"], float) for name in ["squares", "logistic", "multinomial"])
is_frequent, groups = 1.0 * (visits > 4), np.array([7, 2, 7, 5, 5])


def result(problem, coefficients, l1):
    fit = problem.fits(coefficients)[0]
    return {"l1": [l1], "value": [problem.value(fit, l1)], "used": (np.abs(fit[:-1]) > 1e-9).ravel().astype(int).tolist()}


def quantile(q, l1):
    fit = linear_model.QuantileRegressor(quantile=q, alpha=l1 / total).fit(x, visits, weights)
    return result(Problem("quantile", x, visits, q, weights=weights), np.append(fit.coef_, fit.intercept_), l1)


def libsvm(l2):
    fit = svm.SVC(kernel="linear", C=1 / l2, tol=1e-12).fit(x, is_frequent, weights)
    return result(Problem("svm", x, is_frequent, l2=l2, weights=weights), np.append(fit.coef_, fit.intercept_), 0.0)


def sparse_svm(l1):
    """A linear program in the positive and negative parts of the coefficients, and the rows' losses."""
    margins = (2 * is_frequent - 1)[:, None] * np.column_stack([x, np.ones(len(x))])
    costs = np.concatenate([2 * ([l1] * 5 + [0]), weights])
    parts = optimize.linprog(costs, -np.hstack([margins, -margins, np.eye(len(x))]), -np.ones(len(x))).x
    return result(Problem("svm", x, is_frequent, weights=weights), parts[:6] - parts[6:12], l1)


def group_lasso(family, glm, y, l1):
    problem, order = Problem(family, x, y, weights=weights, groups=groups), np.argsort(groups, kind="stable")
    _, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
    targets = np.eye(3)[y.astype(int)] if family == "multinomial" else y
    # adelie averages the loss over the rows and the classes.
    penalties = l1 / total / problem.classes * np.array([4.0, 2, 1])
    settings = {"groups": starts, "penalty": sizes**0.5, "lmda_path": penalties, "tol": 1e-16, "irls_tol": 1e-16}
    state = adelie.grpnet(np.asfortranarray(x[:, order]), glm(targets, weights=weights / total), early_exit=False, progress_bar=False, **settings)
    return result(problem, np.append(state.betas[-1].toarray().reshape(5, -1)[np.argsort(order)], state.intercepts[-1]), l1)


reference = {
    "median": quantile(0.5, 0.0),
    "sparse quantile": quantile(0.8, 14.0),
    "svm": libsvm(5.0),
    "sparse svm": sparse_svm(25.0),
    "grouped squares": group_lasso("squares", adelie.glm.gaussian, visits, 200.0),
    "grouped logistic": group_lasso("logistic", adelie.glm.binomial, labels, 12.0),
    "grouped poisson": group_lasso("poisson", adelie.glm.poisson, visits, 200.0),
    "grouped multinomial": group_lasso("multinomial", adelie.glm.multinomial, classes, 36.0),
}
(FIXTURES / "reference_models.json").write_text(json.dumps(reference) + "\n")

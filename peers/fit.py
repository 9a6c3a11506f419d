"""The Python peers. Each takes a problem, converts its data, and returns the fit to time, by tolerance."""

from functools import partial

import celer
import glum
import numpy as np
import skglm
from liblinear import liblinearutil
from scipy import sparse
from sklearn import linear_model

MANY = 100_000


def by_columns(features):
    return features.tocsc() if sparse.issparse(features) else np.asfortranarray(features)


def timed(estimator, features, targets):
    def run(tolerance):
        model = estimator(tolerance).fit(features, targets)
        return np.append(np.transpose(model.coef_), model.intercept_)

    return run


def scikit_learn(solver, problem):
    if problem.family == "squares":
        model = partial(linear_model.Ridge, alpha=problem.l2)
    elif problem.family == "poisson":
        model = partial(linear_model.PoissonRegressor, alpha=problem.l2 / problem.rows)
    else:
        model = partial(linear_model.LogisticRegression, C=1 / (problem.l1 + problem.l2), l1_ratio=float(problem.l1 > 0))
    return timed(lambda tolerance: model(solver=solver, tol=tolerance, max_iter=MANY), problem.features, problem.targets)


def liblinear(problem):
    # -R leaves the intercept unpenalised, which only the primal solvers offer.
    converted = liblinearutil.problem(2 * problem.targets - 1, sparse.csr_matrix(problem.features), bias=1)
    options = f"-s {6 if problem.l1 else 0} -c {1 / (problem.l1 + problem.l2)} -B 1 -R -q"

    def run(tolerance):
        model = liblinearutil.train(converted, liblinearutil.parameter(f"{options} -e {tolerance}"))
        return np.ctypeslib.as_array(model.w, (problem.columns + 1,)) * model.label[0]

    return run


def glum_fit(problem):
    family = {"logistic": "binomial", "squares": "normal"}.get(problem.family, problem.family)
    model = partial(glum.GeneralizedLinearRegressor, family=family, l1_ratio=float(problem.l1 > 0), max_iter=MANY)
    alpha = (problem.l1 + problem.l2) / problem.rows
    return timed(lambda tolerance: model(alpha=alpha, gradient_tol=tolerance), by_columns(problem.features), problem.targets)


def lasso(model, problem, **settings):
    estimator = lambda tolerance: model(alpha=problem.l1 / problem.rows, tol=tolerance, max_iter=MANY, **settings)
    return timed(estimator, by_columns(problem.features), problem.targets)


def skglm_fit(problem):
    if problem.family == "squares":
        return lasso(skglm.Lasso, problem)
    datafit = skglm.datafits.Logistic if problem.family == "logistic" else skglm.datafits.Poisson
    features, penalty = by_columns(problem.features), skglm.penalties.L1(problem.l1 / problem.rows)
    targets = 2 * problem.targets - 1 if problem.family == "logistic" else problem.targets
    return lambda tolerance: skglm.solvers.ProxNewton(tol=tolerance, max_iter=1000).solve(features, targets, datafit(), penalty)[0]


def path(solve, problem):
    """These functions fit no intercept, so they get centred data. The centring is not timed."""
    means, mean = problem.features.mean(axis=0), problem.targets.mean()
    features, targets = by_columns(problem.features - means), problem.targets - mean

    def run(tolerance):
        weights = solve(features, targets, problem.penalties / problem.rows, tolerance)[1].T
        return np.column_stack([weights, mean - weights @ means])

    return run


PATHS = {
    "celer": lambda x, y, alphas, tol: celer.celer_path(x, y, "lasso", alphas=alphas, tol=tol, max_iter=1000),
    "skglm": lambda x, y, alphas, tol: skglm.Lasso(tol=tol, fit_intercept=False).path(x, y, alphas),
    "sklearn cd": lambda x, y, alphas, tol: linear_model.lasso_path(x, y, alphas=alphas, tol=tol, max_iter=MANY),
}


def peers(problem):
    """The peers that can do a job, by name, with the likely fastest first."""
    family, is_tall = problem.family, problem.rows > problem.columns
    # A Hessian of more parameters than this would take minutes, or more memory than there is.
    can_factorise = problem.columns * (problem.targets.max() + 1 if family == "multinomial" else 1) <= 10_000
    if problem.job.is_path:
        return {name: partial(path, solve) for name, solve in PATHS.items()}
    found = {"liblinear": liblinear} if family == "logistic" else {}
    if problem.l1:
        found["skglm"] = skglm_fit
        if family == "squares":
            found |= {"celer": partial(lasso, celer.Lasso), "sklearn cd": partial(lasso, linear_model.Lasso, precompute=is_tall)}
        solvers = ["saga"] if family == "logistic" else []
    elif family == "squares":
        solvers = ["cholesky"] * can_factorise + ["lsqr", "sparse_cg"]
    else:
        solvers = ["newton-cg"] * (family != "poisson") + ["lbfgs"]
        if can_factorise:
            solvers.insert(0 if problem.columns <= 400 else len(solvers), "newton-cholesky")
    of_sklearn = {f"sklearn {solver}": partial(scikit_learn, solver) for solver in solvers}
    found = of_sklearn | found if problem.columns <= 400 or not (problem.l1 or is_tall or sparse.issparse(problem.features)) else found | of_sklearn
    return found | ({"glum": glum_fit} if family != "multinomial" and (can_factorise or problem.l1) else {})

"""The Python peers. Each takes a problem, converts its data, and returns the fit to time, by tolerance."""

from functools import partial

import adelie
import celer
import glum
import numpy as np
import rehline
import skglm
import tabmat
from liblinear import liblinearutil
from pinball.linear.solvers.fnb import FNBSolver
from pinball.linear.solvers.pfn import PreprocessingSolver
from scipy import sparse
from sklearn import linear_model, svm

MANY = 100_000


def by_columns(features):
    return features.tocsc() if sparse.issparse(features) else np.asfortranarray(features)


def timed(estimator, features, targets):
    def run(tolerance):
        model = estimator(tolerance).fit(features, targets)
        return np.append(np.transpose(model.coef_), model.intercept_)

    return run


def scikit_learn(solver, problem):
    l1 = problem.penalties[0]
    model = {
        "squares": lambda: partial(linear_model.Ridge, alpha=problem.l2),
        "poisson": lambda: partial(linear_model.PoissonRegressor, alpha=problem.l2 / problem.rows),
        "tweedie": lambda: partial(linear_model.TweedieRegressor, power=problem.parameter, link="log", alpha=problem.l2 / problem.rows),
    }.get(problem.family, lambda: partial(linear_model.LogisticRegression, C=1 / (l1 + problem.l2), l1_ratio=float(l1 > 0)))()
    return timed(lambda tolerance: model(solver=solver, tol=tolerance, max_iter=MANY), problem.features, problem.targets)


def liblinear(problem):
    # -R leaves the intercept unpenalised, which only the primal solvers offer.
    converted = liblinearutil.problem(2 * problem.targets - 1, sparse.csr_matrix(problem.features), bias=1)
    options = f"-s {0 if problem.l2 else 6} -c {1 / (problem.penalties[0] + problem.l2)} -B 1 -R -q"

    def run(tolerance):
        model = liblinearutil.train(converted, liblinearutil.parameter(f"{options} -e {tolerance}"))
        return np.ctypeslib.as_array(model.w, (problem.columns + 1,)) * model.label[0]

    return run


def liblinear_hinge(problem):
    """Through scikit-learn, which can lift LIBLINEAR's limit on iterations. Its tolerance is on a scale of 1."""
    model = partial(svm.LinearSVC, loss="hinge", C=1 / problem.l2, fit_intercept=False, max_iter=10**8, random_state=0)
    return timed(lambda tolerance: model(tol=100 * tolerance), problem.features, problem.targets)


def rehline_fit(problem):
    """Its loss is the sum of relu(U·z + V)."""
    slopes, ones = (1 - 2 * problem.targets)[None, :], np.ones((1, problem.rows))
    model = partial(rehline.ReHLine, C=1 / problem.l2, U=slopes, V=ones, max_iter=10**7)
    return lambda tolerance: np.append(model(tol=100 * tolerance).fit(problem.features).coef_, 0)


def frisch_newton(preprocesses, problem):
    features = np.column_stack([problem.features, np.ones(problem.rows)])

    def run(tolerance):
        np.random.seed(0)
        # Its tolerance is an absolute gap, which it also takes for a margin on the quantile.
        solver = FNBSolver(eps=min(1e3 * tolerance, 0.05))
        return (PreprocessingSolver(solver) if preprocesses else solver).solve(features, problem.targets, problem.parameter).coefficients

    return run


def glum_fit(problem):
    names = {"logistic": "binomial", "squares": "normal", "tweedie": "gamma" if problem.parameter == 2 else f"tweedie({problem.parameter})"}
    family, alphas = names.get(problem.family, problem.family), (np.array(problem.penalties) + problem.l2) / problem.rows
    model = partial(glum.GeneralizedLinearRegressor, family=family, l1_ratio=float(not problem.l2), max_iter=MANY)
    features = by_columns(problem.features) if problem.frame is None else tabmat.from_pandas(problem.frame)
    if len(alphas) == 1:
        return timed(lambda tolerance: model(alpha=alphas[0], gradient_tol=tolerance), features, problem.targets)

    def run(tolerance):
        path = model(alpha=list(alphas), alpha_search=True, gradient_tol=tolerance).fit(features, problem.targets)
        return np.column_stack([path.coef_path_, path.intercept_path_])

    return run


def adelie_fit(lead_in, problem):
    """A single fit can be faster at the end of a short path, of `lead_in` penalties more."""
    features = by_columns(problem.features)
    matrix = adelie.matrix.sparse(features) if sparse.issparse(features) else adelie.matrix.dense(features)
    family = getattr(adelie.glm, {"squares": "gaussian", "logistic": "binomial"}.get(problem.family, problem.family))
    starts = np.flatnonzero(np.diff(problem.group_of, prepend=-1))
    alphas = np.append(problem.penalties[0] * 1.5 ** np.arange(lead_in, 0, -1), problem.penalties) / problem.rows
    settings = {"groups": starts, "lmda_path": alphas, "early_exit": False, "progress_bar": False, "max_iters": 10**8}

    def run(tolerance):
        state = adelie.grpnet(matrix, family(problem.targets), tol=1e-3 * tolerance, irls_tol=1e-3 * tolerance, **settings)
        return np.column_stack([state.betas.toarray(), state.intercepts])[lead_in:]

    return run


def lasso(model, problem, **settings):
    if problem.groups is not None:
        sizes = np.bincount(problem.group_of)
        settings = {"groups": sizes.tolist(), "weights": sizes**0.5}
    estimator = lambda tolerance: model(alpha=problem.penalties[0] / problem.rows, tol=tolerance, max_iter=MANY, **settings)
    return timed(estimator, by_columns(problem.features), problem.targets)


def skglm_fit(problem):
    if problem.family == "squares":
        return lasso(skglm.Lasso, problem)
    datafit = skglm.datafits.Logistic if problem.family == "logistic" else skglm.datafits.Poisson
    features, penalty = by_columns(problem.features), skglm.penalties.L1(problem.penalties[0] / problem.rows)
    targets = 2 * problem.targets - 1 if problem.family == "logistic" else problem.targets
    return lambda tolerance: skglm.solvers.ProxNewton(tol=tolerance, max_iter=1000).solve(features, targets, datafit(), penalty)[0]


def lasso_path(solve, problem):
    """These functions fit no intercept, so they get dense, centred data. The centring is not timed."""
    dense = problem.features.toarray() if sparse.issparse(problem.features) else problem.features
    means, mean = dense.mean(axis=0), problem.targets.mean()
    features, targets = by_columns(dense - means), problem.targets - mean

    def run(tolerance):
        weights = solve(features, targets, alphas=problem.penalties / problem.rows, tol=tolerance, max_iter=MANY)[1].T
        return np.column_stack([weights, mean - weights @ means])

    return run


def l1_peers(problem):
    is_path, is_lasso = len(problem.penalties) > 1, problem.family == "squares"
    found = {"adelie": partial(adelie_fit, 0)} | ({} if is_path else {"adelie, short path": partial(adelie_fit, 6)})
    if problem.groups is not None:
        return found | ({"celer": partial(lasso, celer.GroupLasso)} if is_lasso and not is_path else {})
    if is_path and is_lasso:
        return found | {"sklearn cd": partial(lasso_path, linear_model.lasso_path), "celer": partial(lasso_path, partial(celer.celer_path, pb="lasso"))}
    if is_lasso:
        found |= {"celer": partial(lasso, celer.Lasso), "sklearn cd": partial(lasso, linear_model.Lasso, precompute=problem.rows > problem.columns)}
    elif problem.family == "logistic" and not is_path:
        found["liblinear"] = liblinear
    return found | ({} if is_path else {"skglm": skglm_fit}) | {"glum": glum_fit}


def peers(problem):
    """The peers that can do a job, by name, with the likely fastest first."""
    family = problem.family
    if family == "quantile":
        return {"pinball-qr fnb": partial(frisch_newton, False), "pinball-qr pfn": partial(frisch_newton, True)}
    if family == "svm":
        return {"liblinear": liblinear_hinge, "rehline": rehline_fit}
    if not problem.l2:
        return l1_peers(problem)
    # A larger Hessian would take minutes, and Ridge factorises only dense data.
    can_factorise = problem.layout == "rows" if family == "squares" else problem.columns * problem.classes <= 5000
    solvers = ["lsqr", "sparse_cg"] if family == "squares" else ["newton-cg"] * (family in ("logistic", "multinomial")) + ["lbfgs"]
    if can_factorise:
        solvers.insert(0 if min(problem.features.shape) <= 400 else len(solvers), "cholesky" if family == "squares" else "newton-cholesky")
    found = {f"sklearn {solver}": partial(scikit_learn, solver) for solver in solvers}
    found |= {"liblinear": liblinear} if family == "logistic" else {}
    return found | ({"glum": glum_fit} if family != "multinomial" and problem.columns <= 5000 else {})

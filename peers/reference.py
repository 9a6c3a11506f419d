"""A plain solver and a test for separation, which owe nothing to the crate."""

import numpy as np
from scipy import linalg, optimize, special


def design(problem):
    """The columns, centred if there is an intercept and scaled, and the matrix that turns their coefficients into the user's."""
    kept = problem.features[problem.row_weights > 0]
    centres = kept[0] + (kept - kept[0]).mean(axis=0) if problem.intercept else np.zeros(problem.columns)
    scales = np.abs(kept - centres).max(axis=0)
    scales[scales == 0] = 1
    back = np.diag(np.append(1 / scales, float(problem.intercept)))
    back[-1, :-1] = -centres / scales
    return np.column_stack([(problem.features - centres) / scales, np.full(problem.rows, float(problem.intercept))]), back


def smooth_abs(t, mu):
    """|t|, smoothed by the logarithmic barrier of its epigraph, and two derivatives."""
    root = np.hypot(t, mu)
    return root - mu * np.log1p(root / mu), t / (mu + root), mu / (root * (mu + root))


def row_terms(problem, predictors, mu, outlier_share):
    """The sum of the losses with kinks smoothed, and each row's slopes and curvatures."""
    y, z, weights, parameter = problem.targets, predictors[:, 0], problem.row_weights, problem.parameter
    if problem.family == "multinomial":
        shares, identity = special.softmax(predictors, axis=1), np.eye(problem.classes)
        curvatures = shares[:, :, None] * (identity - shares[:, None, :])
        return problem.losses(predictors).sum(), weights[:, None] * (shares - identity[y.astype(int)]), weights[:, None, None] * curvatures
    if problem.family in ("quantile", "svm"):
        t, mean = (z - y, 0.5 - parameter) if problem.family == "quantile" else (z - (2 * y - 1), 0.5 - y)
        value, slope, curvature = smooth_abs(weights * t / 2, mu)
        return (weights * mean * t + value).sum(), (weights * (mean + slope / 2))[:, None], (weights**2 * curvature / 4)[:, None, None]
    z = np.where(weights > 0, z, 0)
    if problem.family == "logistic":
        slope, curvature = (1 - 2 * y) * special.expit((1 - 2 * y) * z), special.expit(z) * special.expit(-z)
    elif problem.family in ("squares", "huber"):
        delta = parameter or np.inf
        slope = np.clip(z - y, -delta, delta)
        curvature = np.where(np.abs(z - y) > delta, outlier_share * slope / (z - y), 1)
    else:
        power = parameter or 1
        rising, falling = np.exp((2 - power) * z), np.where(y > 0, y * np.exp((1 - power) * z), 0)
        slope, curvature = rising - falling, (2 - power) * rising + (power - 1) * falling
    return problem.losses(predictors).sum(), (weights * slope)[:, None], (weights * curvature)[:, None, None]


@np.errstate(all="ignore")
def solve(problem, l1):
    """Feasible coefficients near the optimum, by Newton's method along a barrier path."""
    (matrix, back), classes, groups = design(problem), problem.classes, problem.group_of
    units = back.diagonal()[:-1]
    lasso, ridge = (l1 * problem.penalty[0] * units)[:, None], (problem.l2 * problem.penalty[1] * units**2)[:, None]
    reach = np.abs(problem.targets).max() + 1 if problem.family in ("squares", "huber", "quantile") else 1.0
    same_group = groups[:, None] == groups

    def value_at(point, mu):
        weights, predictors = point[:-1], matrix @ point + problem.row_offsets
        total = row_terms(problem, predictors, mu, 0)[0] if problem.family in ("quantile", "svm") else problem.losses(predictors).sum()
        total += (ridge * weights**2).sum() / 2 + (smooth_abs(problem.norms(lasso * weights), mu)[0].sum() if l1 else 0)
        # The linear term keeps a weight finite if nothing else does.
        return total + (mu * (weights / reach - np.log(weights / reach)).sum() if problem.non_negative else 0)

    def step_at(point, mu, outlier_share):
        weights = point[:-1]
        _, slopes, curvatures = row_terms(problem, matrix @ point + problem.row_offsets, mu, outlier_share)
        gradient, hessian = matrix.T @ slopes, np.zeros(2 * point.shape)
        gradient[:-1] += ridge * weights + (mu * (1 / reach - 1 / weights) if problem.non_negative else 0)
        diagonal = ridge + (mu / weights**2 if problem.non_negative else np.zeros_like(weights))
        terms = lasso * weights
        roots = np.hypot(problem.norms(terms), mu)[groups]
        pulls = lasso * terms / (mu + roots)
        gradient[:-1] += pulls
        diagonal += lasso**2 * (smooth_abs(terms, mu)[2] if problem.groups is None else 1 / (mu + roots))
        for k in range(classes):
            for other in range(k + 1):
                hessian[:, k, :, other] = hessian[:, other, :, k] = matrix.T @ (curvatures[:, k, other, None] * matrix)
            hessian[:-1, k, :-1, k] += np.diag(diagonal[:, k])
        if problem.groups is not None:
            hessian[:-1, :, :-1] -= same_group[:, None, :, None] * np.multiply.outer(pulls / roots, pulls)
        hessian = hessian.reshape(point.size, -1)
        scales = np.where(hessian.diagonal() > 1e-280, hessian.diagonal(), np.inf) ** -0.5
        for damping in (1e-13, 1e-10, 1e-7):
            _, step, failed = linalg.lapack.dposv(hessian * scales * scales[:, None] + damping * np.eye(point.size), -scales * gradient.ravel())
            if not failed:
                return (scales * step).reshape(point.shape), -(scales * step) @ gradient.ravel()
        return point, 0.0

    point = np.zeros((problem.columns + 1, classes))
    point[:-1] = 0.01 * reach / problem.columns * problem.non_negative
    if problem.family in ("poisson", "tweedie"):
        point[-1] = np.log(np.average(problem.targets, weights=problem.row_weights))
    is_smooth = not (l1 or problem.non_negative or problem.family in ("huber", "quantile", "svm"))
    size = lambda: max(abs(problem.value(back @ point, l1)), 1e-3)
    mu, outlier_share = size() * (1e-9 if is_smooth else 0.01), 1.0
    for _ in range(20):
        value = value_at(point, mu)
        for _ in range(40):
            step, decrement = step_at(point, mu, outlier_share)
            if not decrement > 0.1 * mu:
                break
            length = 1.0
            if problem.non_negative:
                length = min(1, 0.99 * np.where(step[:-1] < 0, -point[:-1] / step[:-1], np.inf).min())
            while length > 1e-15 and not (reached := value_at(point + length * step, mu)) < value - 0.01 * length * decrement:
                length /= 3
            if length <= 1e-15:
                break
            point, value = point + length * step, reached
        if mu <= 1e-12 * size():
            break
        mu, outlier_share = mu / 30, outlier_share / 10
    return back @ point


def has_minimum(problem, l1):
    """False if some direction of the free weights raises no row's loss and lowers one (Albert and Anderson, 1984)."""
    if problem.family not in ("logistic", "multinomial", "poisson", "tweedie"):
        return True
    is_free = np.append(l1 * problem.penalty[0] + problem.l2 * problem.penalty[1] == 0, problem.intercept)
    kept = problem.row_weights > 0
    matrix, y = design(problem)[0][kept][:, is_free], problem.targets[kept]
    lower = np.append(np.full(problem.columns, 0 if problem.non_negative else -np.inf), -np.inf)[is_free]
    if not matrix.any():
        return True
    if not problem.non_negative:
        # An orthonormal basis keeps the solver's tolerances meaningful.
        basis, lengths, _ = linalg.svd(matrix, full_matrices=False)
        matrix = basis[:, lengths > 1e-13 * lengths[0]] * len(y) ** 0.5
        lower = np.full(matrix.shape[1], -np.inf)
    if problem.family == "multinomial":
        identity, labels = np.eye(problem.classes), y.astype(int)
        pairs = [(matrix[:, :, None] * (identity[labels] - identity[k])[:, None, :])[labels != k] for k in range(problem.classes)]
        rows, lower = np.concatenate(pairs).reshape(-1, matrix.shape[1] * problem.classes), np.repeat(lower, problem.classes)
        may_gain = np.ones(len(rows))
    else:
        rows, may_gain = ((2 * y - 1)[:, None] * matrix, np.ones(len(y))) if problem.family == "logistic" else (-matrix, 1.0 * (y == 0))
    if not may_gain.any():
        return True
    # The largest total gain with each row's from 0 to 1 is either 0 or at least 1.
    found = optimize.milp(-may_gain @ rows, constraints=(rows, 0, may_gain), bounds=(lower, np.inf), options={"time_limit": 20})
    if not found.status and (rows @ found.x).min() < -1e-10:
        # The direction leans on the solver's tolerance, so that is made as tight as it can be.
        limits = {"A_ub": np.vstack([rows, -rows]), "b_ub": np.append(may_gain, 0 * may_gain), "bounds": [(low, None) for low in lower]}
        found = optimize.linprog(-may_gain @ rows, **limits, options={"time_limit": 20, "primal_feasibility_tolerance": 1e-10})
    if found.status:
        return None
    # The solver takes tiny entries for 0, but a row that falls without any cancellation does fall.
    direction = found.x * (np.abs(found.x) > 1e-9 * np.abs(found.x).max())
    is_sound = (rows @ direction >= -0.5 * np.abs(rows) @ np.abs(direction)).all()
    return True if -found.fun < 0.5 else False if is_sound else None

"""Counts the points that SciPy's L-BFGS-B needs on the problems of `cargo bench --bench minimize`.

Run it in the project's root, with SciPy installed. It rewrites tests/fixtures/lbfgsb.tsv.
"""

import subprocess

import numpy as np
import scipy
from scipy.optimize import Bounds, minimize

BUDGET = 20_000
server = subprocess.Popen(
    "cargo bench --quiet --bench minimize -- serve".split(),
    stdin=subprocess.PIPE,
    stdout=subprocess.PIPE,
    text=True,
    bufsize=1,
)


def numbers(text):
    return np.array(text.split(), dtype=float)


def costs_seen(index, start, bounds, method, **options):
    """The cost at each point that a run evaluates."""
    costs = []

    def cost_and_gradient(x):
        print(index, *x.tolist(), file=server.stdin)
        answer = numbers(server.stdout.readline())
        # L-BFGS-B gets further with an infinite cost outside the domain than with NaN.
        costs.append(answer[0] if np.isfinite(answer[0]) else np.inf)
        return costs[-1], answer[1:]

    with np.errstate(all="ignore"):
        minimize(cost_and_gradient, start, jac=True, bounds=bounds, method=method, options=options)
    return np.array(costs)


def count(index, target, start, *ends):
    start, bounds = numbers(start), Bounds(*map(numbers, ends)) if ends else None
    # With its tolerances off, it runs until it can go no further.
    endless = dict(ftol=0, gtol=0, maxfun=BUDGET, maxiter=BUDGET, maxls=50)
    costs = costs_seen(index, start, bounds, "L-BFGS-B", maxcor=10, **endless)
    if np.isnan(target):
        if ends:
            other = costs_seen(index, start, bounds, "TNC", ftol=0, gtol=0, xtol=0, maxfun=BUDGET)
        else:
            other = costs_seen(index, start, None, "BFGS", gtol=0, maxiter=2000)
        least = float(min(costs.min(), other.min()))
        target = least + 1e-8 * max(abs(least), 1)
    reached = np.flatnonzero(costs <= target)
    return target, reached[0] + 1 if len(reached) else "-"


problems = [line.rstrip("\n").split("\t") for line in iter(server.stdout.readline, "\n")]
lines = [f"# Set, problem, target cost, points of L-BFGS-B (SciPy {scipy.__version__}, 10 pairs)"]
for index, (group, name, target, *vectors) in enumerate(problems):
    target, points = count(index, float(target), *vectors)
    lines.append(f"{group}\t{name}\t{target!r}\t{points}")
with open("tests/fixtures/lbfgsb.tsv", "w", encoding="utf-8") as table:
    print(*lines, sep="\n", file=table)

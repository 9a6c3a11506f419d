"""Fits every family to real tables, and judges each claim without the solver.

A fit is wrong if its coefficients do not give its value, if a reference solver gets further below it than its gap
allows, or if a linear program contradicts it on whether there is a minimum. It is unfinished if it ends in neither
Converged nor NoMinimum. A path counts once, as its worst fit.
"""

import argparse
import collections
import hashlib
import itertools
import sys
from fractions import Fraction

import numpy as np

import cases
import driver
import reference
from cache import cached

TOLERANCE = 1e-9
EPSILON = np.finfo(float).eps


def rounding(problem, coefficients, predictors, share):
    """How far the losses can move if they, and each term of a predictor, are off by this share."""
    sizes = (np.abs(problem.features) @ np.abs(coefficients[:-1]) + np.abs(coefficients[-1])).max(axis=1, keepdims=True) + 1
    own = np.eye(problem.classes)[problem.targets.astype(int)] if problem.classes > 1 else 1
    losses, up, down = (problem.losses(predictors + sign * share * sizes * own) for sign in (0, 1, -1))
    return (np.maximum(np.abs(up - losses), np.abs(down - losses)) + share * np.abs(losses)).sum()


def rational_predictors(problem, coefficients):
    """Slow, but right even where weights of 1e13 cancel."""
    features, weights, offsets = map(np.vectorize(Fraction, "O"), (problem.features, coefficients, problem.row_offsets))
    return (features @ weights[:-1] + weights[-1] + offsets).astype(float).astype(np.longdouble)


def false_claim(problem, found, index, rival, has_minimum, is_rational=False):
    """What is wrong with one fit, if anything. `rival` is any feasible point."""
    fit, l1, value, gap, stop = (each[index] for each in (found.fits, found.penalties, found.values, found.gaps, found.stops))
    exact = lambda coefficients: problem.predictors(coefficients.astype(np.longdouble))
    predictors = rational_predictors(problem, fit) if is_rational else exact(fit)
    actual, start = problem.value(fit, l1, predictors), problem.value(0 * fit, l1)
    if not (np.isfinite(actual) and np.isfinite(value) and gap >= 0):
        return "not a number"
    if (problem.non_negative and fit[:-1].min() < 0) or (not problem.intercept and fit[-1].any()):
        return "outside the bounds"
    single = float(np.finfo(np.float32).eps) * problem.single
    promised = TOLERANCE * max(abs(actual), 1) + (rounding(problem, fit, predictors, single) if single and stop == "Converged" else 0)
    excesses = {
        f"wrong value: the coefficients give {actual}": abs(value - actual),
        "above the start": actual - start,
        "gap below the excess": -np.inf if rival is None else actual - problem.value(rival, l1, exact(rival)) - gap,
        "gap above the tolerance": gap - promised if stop == "Converged" else -np.inf,
    }
    for claim, excess in excesses.items():
        excess -= (1e-13 + single) * abs(actual) + 1e-37
        # The cap keeps huge weights that cancel from excusing themselves.
        if excess > 0 and not excess <= min(1e-7 * abs(actual) + 1e-13 * max(abs(start), 1), rounding(problem, fit, predictors, 16 * EPSILON)):
            return f"{claim}, by {excess:.1e}"
    if has_minimum is not None and stop == ("NoMinimum" if has_minimum else "Converged"):
        return "a minimum exists" if has_minimum else "no minimum exists"
    return None


def judge(name, problem, tally, keep=None):
    """The verdict, and a line on the fit that it is about."""
    try:
        found = driver.fit(problem, keep=keep)
    except driver.Failed as failure:
        return "wrong", str(failure)
    contents = [problem.family, problem.l2, problem.intercept, problem.non_negative, problem.standardize, problem.penalties]
    contents += [None if x is None else x.tobytes() for x in (problem.features, problem.targets, problem.weights, problem.offsets, problem.factors, problem.groups)]
    key = hashlib.sha1(repr(contents[:6]).encode() + b"".join(filter(None, contents[6:]))).hexdigest()
    # A reference point stays feasible, and nearly optimal, if the last digits of a path's penalties change.
    compared = sorted({len(found.stops) // 2, len(found.stops) - 1})
    make = lambda: ({i: reference.solve(problem, found.penalties[i]) for i in compared}, reference.has_minimum(problem, found.penalties[-1]))
    rivals, has_minimum = cached(f"references/{key}", make)
    tally["undecided by the linear program"] += has_minimum is None
    tally["without a minimum"] += has_minimum is not None and not has_minimum
    describe = lambda i: f"{found.stops[i]} at {found.values[i]!s}, gap {found.gaps[i]:.1e}, l1 {found.penalties[i]:.6g} (fit {i})"
    if keep:
        print(problem, found, f"reference: {[problem.value(rivals[i], found.penalties[i]) for i in compared]}, has a minimum: {has_minimum}", sep="\n")
    for i in range(len(found.stops)):
        arguments = (problem, found, i, rivals.get(i), has_minimum)
        if claim := false_claim(*arguments) and false_claim(*arguments, is_rational=True):
            return "wrong", f"{describe(i)}: {claim}"
        if i in rivals and found.stops[i] == "Converged":
            tally["compared"] += 1
            theirs, ours = (problem.value(fit, found.penalties[i]) for fit in (rivals[i], found.fits[i]))
            tally["matched by the reference"] += int(theirs - ours <= TOLERANCE * max(abs(ours), 1))
    if found.seconds > 2:
        print(f"slow: {name}: {found.seconds:.1f} s", flush=True)
    unfinished = (i for i, stop in enumerate(found.stops) if stop not in ("Converged", "NoMinimum"))
    return next((("unfinished", describe(i)) for i in unfinished), ("finished", ""))


def chosen_cases(options):
    if options.cases:
        return (name.split(":") for name in options.cases)
    tables = (name for name in cases.table_names(options.seed) if cached(f"tables/{name}", lambda: cases.variables(name)))
    among = lambda names: [name for name in names if name in options.only] or names
    kinds = list(itertools.product(among(cases.FAMILIES), among(cases.VARIANTS)))
    return ((table, *kind) for table in itertools.islice(tables, options.tables) for kind in kinds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="run only these, each named as PACKAGE/TABLE:FAMILY:VARIANT")
    parser.add_argument("--tables", type=int, default=300, help="how many tables")
    parser.add_argument("--seed", type=int, default=0, help="which tables")
    parser.add_argument("--only", nargs="+", default=[], help="some families, some variants, or both")
    parser.add_argument("--dump", metavar="FOLDER", help="print a case in full, and keep its arrays and request there")
    options, tally = parser.parse_args(), collections.Counter()
    for table, family, variant in chosen_cases(options):
        if problem := cases.draw(table, cached(f"tables/{table}", lambda: cases.variables(table)), family, variant):
            name = f"{table}:{family}:{variant}"
            verdict, line = judge(name, problem, tally, options.dump)
            tally[verdict] += 1
            tally[f"{verdict} in f32"] += problem.single
            if line:
                print(f"{verdict}: {name} {problem.features.shape} {problem.layout} {'f32' if problem.single else 'f64'}: {line}", flush=True)
    total = tally["finished"] + tally["unfinished"] + tally["wrong"]
    print(f"{total} fits and paths: {tally.pop('wrong', 0)} wrong, {tally['finished'] / max(total, 1):.3%} finished;", dict(tally))
    sys.exit(int(total > tally["finished"] + tally["unfinished"] or tally["finished"] < 0.999 * total))


if __name__ == "__main__":
    main()

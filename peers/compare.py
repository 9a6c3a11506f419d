"""Seconds until a logistic fit is within 1e-8 of the optimum, for us and for the peers.

The objective is the sum of the losses + |w|²/2, with a free intercept, and is evaluated here from
each solver's coefficients. Each solver runs at ever tighter tolerances until one gets there.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import data
from figure import draw

ACCURACY = 1e-8
# The loosest tolerance to try. linfa and basin take an absolute gradient norm, the others a ratio.
PEERS = {
    "linfa-logistic": 1e1,
    "basin": 1e1,
    "sklearn-lbfgs": 1e-2,
    "sklearn-newton-cg": 1e-2,
    "sklearn-newton-cholesky": 1e-2,
    "liblinear": 1e-2,
}
ABLATIONS = ["lbfgs-line", "lbfgs-plain", "newton-line", "newton-plain"]
DENSE_ONLY = {"linfa-logistic", "sklearn-newton-cholesky"}


class Contest:
    def __init__(self, name, threads, patience):
        self.folder, self.patience = data.FOLDER / name, patience
        self.features, self.labels = data.load(name)
        variables = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
        self.environment = os.environ | dict.fromkeys(variables, str(threads))
        exact = "sklearn-newton-cg" if name == "sparse" else "sklearn-newton-cholesky"
        self.optimum = self.run(exact, 1e-12, timeout=None)[1]

    def run(self, solver, tolerance, timeout):
        """The seconds and the objective; None if the solver failed or ran out of time."""
        is_python = solver == "liblinear" or solver.startswith("sklearn")
        program = [sys.executable, Path(__file__).parent / "fit.py"] if is_python else [data.RUST]
        command = [*program, "fit", self.folder, solver, str(tolerance)]
        try:
            done = subprocess.run(command, env=self.environment, capture_output=True, timeout=timeout, check=True)
        except subprocess.SubprocessError as error:
            reason = error.stderr.decode().strip()[-200:] if error.stderr else "out of time"
            print(f"  {solver} at {tolerance}: {reason}", file=sys.stderr)
            return None
        fitted = np.fromfile(self.folder / "fitted")
        margins = np.where(self.labels, 1, -1) * (self.features @ fitted[:-1] + fitted[-1])
        return float(done.stdout), np.logaddexp(0, -margins).sum() + fitted[:-1] @ fitted[:-1] / 2

    def measure(self, solver, tolerance):
        result = self.run(solver, tolerance, self.patience)
        return result and (result[0], result[1] / self.optimum - 1)

    def sweep(self, solver, loosest):
        """(seconds, relative excess) by decades of tolerance, the last decade halved."""
        curve = []
        for tolerance in loosest * 0.1 ** np.arange(12):
            point = self.measure(solver, tolerance)
            if point is None or [excess for _, excess in curve[-3:]] == [point[1]] * 3:
                break
            if point[1] <= ACCURACY:
                between = self.measure(solver, tolerance * 10**0.5)
                return curve + [between if between and between[1] <= ACCURACY and between < point else point]
            curve.append(point)
        return curve


def seconds(curve):
    return curve[-1][0] if curve and curve[-1][1] <= ACCURACY else None


def cell(curve, ours):
    if curve is None:
        return "n/a"
    if seconds(curve) is None:
        return f"not reached ({min(excess for _, excess in curve):.0e})" if curve else "not reached"
    return f"{1000 * seconds(curve):,.{2 if seconds(curve) < 0.01 else 0}f} ({seconds(curve) / ours:,.1f}×)"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(data.SETS)}; by default all, with the figure")
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--patience", type=float, default=30, help="seconds that one run may take")
    options = parser.parse_args()
    if unknown := set(options.sets) - set(data.SETS):
        parser.error(f"no such set: {', '.join(unknown)}")

    results = {}
    for name in options.sets or data.SETS:
        print(name, file=sys.stderr)
        contest = Contest(name, options.threads, options.patience)
        curves = {"delta-secant, defaults": [contest.measure("delta-secant", "default")]}
        for solver, loosest in ({"delta-secant": 1e-1} | PEERS | dict.fromkeys(ABLATIONS, 1e-4)).items():
            skipped = name == "sparse" and solver in DENSE_ONLY
            curves[solver] = None if skipped else contest.sweep(solver, loosest)
        results[name] = curves

    print(f"Milliseconds, and the multiple of our default fit's, on {options.threads} threads\n")
    print("| Solver | " + " | ".join(results) + " |\n|---|" + "---|" * len(results))
    for solver in next(iter(results.values())):
        cells = (cell(curves[solver], curves["delta-secant, defaults"][0][0]) for curves in results.values())
        print(f"| {solver} | " + " | ".join(cells) + " |")
    if not options.sets:
        draw(results, ["delta-secant", *PEERS], ACCURACY, Path(__file__).parent.parent / "plots" / "peers.svg")


if __name__ == "__main__":
    main()

"""Times one Python peer, with the same arguments and output as the Rust program's `fit`."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

import data


def scikit_learn(features, labels, solver, tolerance):
    from sklearn.linear_model import LogisticRegression

    def run():
        model = LogisticRegression(C=1, solver=solver, tol=tolerance, max_iter=1_000_000).fit(features, labels)
        return np.append(model.coef_, model.intercept_)

    return run


def liblinear(features, labels, _, tolerance):
    from liblinear.liblinearutil import parameter, problem, train

    # Converting to LIBLINEAR's own format is not timed. -R leaves the intercept unpenalised, which
    # only its primal solver offers.
    converted = problem(np.where(labels, 1.0, -1.0), sparse.csr_matrix(features), bias=1)
    settings = parameter(f"-s 0 -c 1 -B 1 -R -e {tolerance} -q")

    def run():
        model = train(converted, settings)
        return np.ctypeslib.as_array(model.w, (features.shape[1] + 1,)) * model.label[0]

    return run


def main(folder, solver, tolerance):
    warnings.simplefilter("ignore")
    features, labels = data.load(Path(folder).name)
    peer = liblinear if solver == "liblinear" else scikit_learn
    run = peer(features, labels, solver.removeprefix("sklearn-"), float(tolerance))
    fastest, started = np.inf, time.perf_counter()
    while fastest == np.inf or time.perf_counter() - started < 1:
        before = time.perf_counter()
        fitted = run()
        fastest = min(fastest, time.perf_counter() - before)
    print(fastest)
    fitted.astype("<f8").tofile(Path(folder) / "fitted")


if __name__ == "__main__":
    main(*sys.argv[2:])

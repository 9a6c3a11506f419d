"""Times the peers on one problem.

A peer runs at ever tighter tolerances until its coefficients are good enough, and is then timed at that one. It is
stopped once a run takes a fifth longer than the fastest peer so far.
"""

import multiprocessing
import time
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import driver
import fit


def python_runner(problem, peer, threads, pipe):
    fit_at = peer(problem)

    def run(tolerance, repeat):
        times = []
        with threadpool_limits(threads):
            while not times or (repeat and sum(times) < (0.3 if len(times) >= 3 else 2)):
                pipe.send("running")
                before = time.perf_counter()
                fitted = fit_at(tolerance)
                times.append(time.perf_counter() - before)
                pipe.send("idle")
        # A peer may give up on part of a path.
        return min(times), problem.values(fitted) if len(problem.fits(fitted)) == len(problem.penalties) else np.inf

    return run


def rust_runner(problem, solver, cap, _):
    def run(tolerance, repeat):
        found = driver.fit(problem, solver, 1e3 * tolerance, repeat, patience=(4 if repeat else 1) * cap + 0.5)
        return found.seconds, problem.values(found.fits)

    return run


def contest(run, optima, accuracy, cap):
    """A peer's seconds and its excess over the optima. It has no seconds if it never got there; `None` is too slow."""
    excess = lambda values: ((values - optima) / np.abs(optima)).max()
    history = []
    for tolerance in 10.0 ** -np.arange(2, 15):
        seconds, values = run(tolerance, False)
        history.append(excess(values))
        if history[-1] <= accuracy:
            looser = tolerance * 10**0.5
            if excess((trial := run(looser, False))[1]) <= accuracy:
                tolerance, seconds = looser, trial[0]
            if seconds > cap + 0.02:
                return None
            return seconds if seconds > 2 else min(seconds, run(tolerance, True)[0]), history[-1]
        if seconds > cap + 0.02 and len(history) > 1:
            return None
    return None, min(history)


def supervise(runner, optima, accuracy, cap):
    """Runs a contest in a process of its own, which can be stopped."""

    def child(pipe):
        try:
            pipe.send(contest(runner(pipe), optima, accuracy, cap))
        except driver.Failed:
            pipe.send(None)

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=child, args=(theirs,))
    process.start()
    theirs.close()
    message = "idle"
    try:
        while isinstance(message, str):
            # The slack is for a first run, which may load code.
            message = ours.recv() if ours.poll(cap + 0.3 if message == "running" else None) else None
    except EOFError:
        message = (None, np.nan)
    process.kill()
    process.join()
    return message


def measure(problem, optima, accuracy, threads, patience):
    """The seconds of each peer that got there, and what became of the others."""
    peers, times, notes = fit.peers(problem), {}, {}
    if "skglm" in peers:
        # This compiles its code, on a corner of the data.
        rows = slice(None, None, max(problem.rows // 200, 1))
        fit.skglm_fit(replace(problem, features=problem.features[rows, :100].copy(), targets=problem.targets[rows].copy()))(1e-6)
    runners = {name: partial(python_runner, problem, peer, threads) for name, peer in peers.items()}
    in_rust = ["basin", "linfa-logistic"][: 1 + (problem.layout == "rows")] * (problem.family == "logistic" and problem.l2 > 0)
    for name in [*runners, *in_rust]:
        cap = min([patience] + [1.2 * seconds for seconds in times.values()])
        outcome = supervise(runners.get(name) or partial(rust_runner, problem, name, cap), optima, accuracy, cap)
        if outcome and outcome[1] < -accuracy:
            raise SystemExit(f"{name} is below our proven optimum")
        if outcome and outcome[0]:
            times[name] = outcome[0]
        else:
            notes[name] = f"over {cap:.3g} s" if outcome is None else f"got to {outcome[1]:.0e}"
    # With no peer done, the time allowed is a lower bound for all of them.
    return {"times": times or {"none in time": patience}, "notes": notes, "optima": optima}

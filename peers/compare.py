"""Seconds until a fit is within 1e-8 of the optimum, for our defaults and for the peers.

The objective is evaluated here, from each solver's coefficients. A peer runs at ever tighter
tolerances until one gets there, and is then timed at that one. It is stopped once a run takes a fifth
longer than the fastest peer so far. Each time is the best of at least three runs.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import data
import fit
from figure import draw
from jobs import JOBS, Problem

ACCURACY = 1e-8
# Peers in Rust, for logistic fits with an L2 penalty. Their tolerance is an absolute gradient norm.
RUST_PEERS = ["basin", "linfa-logistic"]


def rust(problem, solver, threads, tolerance=0.0, repeat=True, timeout=None):
    """The seconds, the objectives and the gaps of one run of the Rust program."""
    folder = data.FOLDER / problem.job.set
    problem.penalties.tofile(folder / "penalties")
    command = [data.RUST, "fit", folder, problem.family, str(problem.l2), solver, str(tolerance), str(int(repeat))]
    environment = os.environ | {"RAYON_NUM_THREADS": str(threads)}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, timeout=timeout, check=True).stdout
    seconds, *gaps = map(float, output.split())
    return seconds, problem.values(np.fromfile(folder / "fitted")), np.array(gaps)


def python_runner(problem, peer, pipe):
    fit_at = peer(problem)

    def run(threads, tolerance, repeat):
        times = []
        with threadpool_limits(threads):
            while not times or (repeat and (len(times) < 3 or sum(times) < 0.3)):
                pipe.send("running")
                before = time.perf_counter()
                fitted = fit_at(tolerance)
                times.append(time.perf_counter() - before)
                pipe.send("idle")
        return min(times), problem.values(fitted)

    return run


def rust_runner(problem, solver, cap, _):
    return lambda threads, tolerance, repeat: rust(problem, solver, threads, 1e3 * tolerance, repeat, (4 if repeat else 1) * cap + 1)[:2]


def contest(runner, optima, cap, thread_counts, pipe):
    """Sends a peer's seconds for each number of threads and its least excess, or no seconds."""
    run = runner(pipe)
    excess = lambda values: ((values - optima) / np.abs(optima)).max()
    history = []
    for tolerance in 10.0 ** -np.arange(2, 15):
        seconds, values = run(1, tolerance, False)
        history.append(excess(values))
        if history[-1] <= ACCURACY:
            looser = tolerance * 10**0.5
            if len(history) > 1 and excess((trial := run(1, looser, False))[1]) <= ACCURACY:
                tolerance, seconds = looser, trial[0]
            if seconds > cap + 0.02:
                return pipe.send(None)
            return pipe.send(([run(threads, tolerance, True)[0] for threads in thread_counts], history[-1]))
        if seconds > cap + 0.02 and len(history) > 1:
            return pipe.send(None)
    pipe.send(([], min(history)))


def supervise(runner, optima, cap, thread_counts):
    """Runs a contest in a process of its own, which can be stopped. `None` means too slow."""

    def child(pipe):
        try:
            contest(runner, optima, cap, thread_counts, pipe)
        except subprocess.TimeoutExpired:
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
        message = ([], np.nan)
    process.kill()
    process.join()
    return message


def warm_up(problem):
    """Compiles skglm's code for this kind of job, on a corner of its data."""
    corner = Problem(problem.job, problem.features[:: problem.rows // 200, :100].copy(), problem.targets[:: problem.rows // 200].copy())
    if peer := fit.peers(corner).get("skglm"):
        peer(corner)(1e-6)


def measure(job, thread_counts, patience):
    problem = Problem(job)
    warm_up(problem)
    ours = [rust(problem, "delta-secant", threads) for threads in thread_counts]
    _, optima, gaps = ours[0]
    if not (gaps <= ACCURACY * np.abs(optima)).all():
        sys.exit(f"{job.name}: our fit is not proven")
    result = {"ours": [run[0] for run in ours], "peers": {}, "notes": {}}
    if job.family != "squares":
        result["backtracking"] = rust(problem, "backtracking", 1)[0]
    runners = {name: partial(python_runner, problem, peer) for name, peer in fit.peers(problem).items()}
    in_rust = RUST_PEERS[: 2 if isinstance(problem.features, np.ndarray) else 1] * (job.family == "logistic" and not job.divisor)
    for name in [*runners, *in_rust]:
        cap = min([patience] + [1.2 * times[0] for times in result["peers"].values()])
        outcome = supervise(runners.get(name) or partial(rust_runner, problem, name, cap), optima, cap, thread_counts)
        if outcome and outcome[1] < -ACCURACY:
            sys.exit(f"{job.name}: {name} is below our proven optimum")
        if outcome and outcome[0]:
            result["peers"][name] = outcome[0]
        else:
            result["notes"][name] = f"over {cap:.3g} s" if outcome is None else f"got to {outcome[1]:.0e}"
    # With no peer done, the time allowed is a lower bound for all of them.
    result["peers"] = result["peers"] or {"none in time": [patience] * len(thread_counts)}
    print(job.name, result, file=sys.stderr)
    return result


def fastest(result, column):
    """A peer that is slower on more threads counts with its time on one."""
    return min((min(times[: column + 1]), name) for name, times in result["peers"].items())


def speed_up(result, column):
    return fastest(result, column)[0] / result["ours"][column]


def print_table(results, thread_counts):
    mean = lambda ratios: np.exp(np.mean(np.log(list(ratios))))
    milliseconds = lambda seconds: f"{1000 * seconds:,.{2 if seconds < 0.01 else 0}f}"
    print(f"\n| Job | Ours, ms | Fastest peer | Its ms | Speed-up, 1 thread | Ours on {thread_counts[1]}, ms | Speed-up, {thread_counts[1]} threads |")
    print("|---|---|---|---|---|---|---|")
    for name, result in results.items():
        (seconds, peer), (one, many) = fastest(result, 0), map(milliseconds, result["ours"])
        print(f"| {name} | {one} | {peer} | {milliseconds(seconds)} | {speed_up(result, 0):.1f} | {many} | {speed_up(result, 1):.1f} |")
    one, many = (mean(speed_up(result, column) for result in results.values()) for column in (0, 1))
    print(f"| Geometric mean | | | | {one:.1f} | | {many:.1f} |")
    if ratios := [result["backtracking"] / result["ours"][0] for result in results.values() if "backtracking" in result]:
        print(f"| With backtracking for our search: time ÷ ours | {mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) | | | | | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the jobs whose name has one of these; by default all, with the figure")
    parser.add_argument("--quick", action="store_true", help="leave out the slow jobs")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="what one thread is compared with")
    parser.add_argument("--patience", type=float, default=30, help="seconds that one run may take")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    jobs = [job for job in JOBS if any(word in job.name for word in options.words or [""]) and job.is_quick >= options.quick]
    if not jobs:
        parser.error(f"the jobs are: {', '.join(job.name for job in JOBS)}")

    thread_counts = [1, options.threads]
    with threadpool_limits(1):
        results = {job: measure(job, thread_counts, options.patience) for job in jobs}
    groups = {
        title: {job.name: result for job, result in results.items() if bool(job.divisor) == has_l1}
        for title, has_l1 in [("L2 penalty", False), ("L1 penalty", True)]
    }
    (data.FOLDER / "results.json").write_text(json.dumps(groups, indent=1))
    for group in filter(None, groups.values()):
        print_table(group, thread_counts)
    if jobs == JOBS:
        rows = lambda group: [(name, fastest(result, 0)[1], speed_up(result, 0), speed_up(result, 1)) for name, result in group.items()]
        draw({title: rows(group) for title, group in groups.items()}, options.threads, Path(__file__).parent.parent / "plots" / "peers.svg")


if __name__ == "__main__":
    main()

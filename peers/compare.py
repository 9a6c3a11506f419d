"""Seconds until a fit is near the optimum, for our defaults and for the peers, on real tables.

The objective is evaluated here, from each solver's coefficients.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import driver
from cache import cached
from jobs import TABLES


def measure(job, accuracy, options):
    """Our seconds, the fastest peer's name and seconds, and our seconds with backtracking."""
    problem = job.problem()
    ours = driver.fit(problem, repeat=True, threads=options.threads, keep=options.dump)
    values = problem.values(ours.fits)
    if set(ours.stops) != {"Converged"} or not (ours.gaps <= accuracy * np.abs(values)).all():
        raise driver.Failed(f"not proven: {set(ours.stops)}, gap {ours.gaps.max():.1e}, in {ours.seconds:.3g} s")

    def time_peers():
        # The peers take seconds to import.
        import contest

        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            return contest.measure(problem, values, accuracy, options.threads, options.patience)

    peers = cached(f"times/{options.threads}/{job.name.replace('/', '-')}", time_peers, refresh=not options.ours)
    if (values - peers["optima"] > accuracy * np.abs(values)).any():
        raise driver.Failed("above the optimum of an earlier run")
    print(f"{job.name} {problem.features.shape}: {ours.seconds:.3g} s, {ours.iterations} iterations;", peers["times"], peers["notes"], file=sys.stderr)
    has_search = options.backtracking and problem.family != "squares"
    backtracking = driver.fit(problem, "backtracking", repeat=True, threads=options.threads).seconds if has_search else None
    return ours.seconds, *min(peers["times"].items(), key=lambda peer: peer[1]), backtracking


def print_table(title, results):
    mean = lambda ratios: np.exp(np.mean(np.log(ratios)))
    milliseconds = lambda seconds: f"{1000 * seconds:,.{2 if seconds < 0.01 else 0}f}"
    print(f"\n{title}\n\n| Job | Ours, ms | Fastest peer | Its ms | Speed-up |\n|---|---|---|---|---|")
    for name, (ours, peer, theirs, _) in results.items():
        print(f"| {name} | {milliseconds(ours)} | {peer} | {milliseconds(theirs)} | {theirs / ours:.{1 + (theirs < ours)}f} |")
    print(f"| Geometric mean | | | | {mean([theirs / ours for ours, _, theirs, _ in results.values()]):.1f} |")
    if ratios := [backtracking / ours for ours, *_, backtracking in results.values() if backtracking]:
        print(f"| With backtracking for our search: time ÷ ours | {mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) | | | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the jobs with one of these in their name or their table's title; by default all, with the figure")
    parser.add_argument("--ours", action="store_true", help="time only our fits, and take the peers' times from their last run")
    parser.add_argument("--backtracking", action="store_true", help="also time our fits with backtracking for their line search")
    parser.add_argument("--threads", type=int, default=1, help="for our fits, and for the peers' BLAS and OpenMP")
    parser.add_argument("--patience", type=float, default=10, help="seconds that one run of a peer may take")
    parser.add_argument("--dump", metavar="FOLDER", help="keep a job's arrays and request there, for a profiler")
    options, tables, failures = parser.parse_args(), {}, []
    for title, accuracy, jobs in TABLES:
        for job in jobs:
            if any(word in job.name or word in title for word in options.words or [""]):
                try:
                    result = measure(job, accuracy, options)
                    tables.setdefault(title, {})[job.name] = result
                except driver.Failed as failure:
                    failures.append(f"{job.name}: {failure}")
    if not tables and not failures:
        parser.error(f"the jobs are: {', '.join(job.name for *_, jobs in TABLES for job in jobs)}")
    for title, results in tables.items():
        print_table(title, results)
    if failures:
        sys.exit("\n".join(["Our fit failed:", *failures]))
    if not (options.words or options.ours):
        from figure import draw

        rows = lambda results: [(name, peer, theirs / ours) for name, (ours, peer, theirs, _) in results.items()]
        draw({title: rows(results) for title, results in tables.items()}, Path(__file__).parent.parent / "plots" / "peers.svg")


if __name__ == "__main__":
    main()

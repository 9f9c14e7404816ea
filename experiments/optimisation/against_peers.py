"""`optimize` beside ASTRO-DF, Nelder-Mead, cma and Optuna, on problems of SimOpt.

pip install -e ".[optimisation]" && python experiments/optimisation/against_peers.py

It prints each solver's median gap to the best answer that any trial of any solver gave. All answers
to a problem are judged on the same replications, which no solver saw.
"""

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from simopt_problems import HELD_OUT, TUNING
from solvers import SOLVERS

CASES = {case.name: case for case in TUNING + HELD_OUT}
JUDGING_SEED = 10**9


def answer(name, solver, trial):
    return SOLVERS[solver](CASES[name], trial)


def true_value(name, point):
    case = CASES[name]
    return case.mean(point, JUDGING_SEED, case.evaluated)


def median_gaps(name, trials, pool):
    """Return each solver's median gap, and the gap of the problem's initial point."""
    answers = {}
    for solver in SOLVERS:
        answers[solver] = list(pool.map(functools.partial(answer, name, solver), range(trials)))
    start = CASES[name].start
    points = list({start, *(point for found in answers.values() for point in found)})
    values = dict(zip(points, pool.map(functools.partial(true_value, name), points), strict=True))
    best = min(values.values())
    gaps = [np.median([values[point] - best for point in found]) for found in answers.values()]
    return np.array(gaps), values[start] - best


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def compare(cases, trials, pool):
    """Print a table for some problems, and return whether distsim reached its goals on them."""
    print_row("Problem", "Parameters", "Budget", "Initial gap", *SOLVERS)
    print_row(*["---"] * (4 + len(SOLVERS)))
    shares = []
    is_near_best = True
    for case in cases:
        gaps, initial_gap = median_gaps(case.name, trials, pool)
        shares.append(gaps / initial_gap)
        is_near_best &= gaps[0] <= 2 * gaps[1:].min()
        sizes = str(len(case.ranges)), f"{case.budget:,}"
        print_row(case.name, *sizes, *(f"{gap:.3g}" for gap in (initial_gap, *gaps)))
    means = np.mean(shares, axis=0)
    print_row("mean share of the initial gap", "", "", "", *(f"{mean:.2%}" for mean in means))
    print()
    return is_near_best and means.argmin() == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        reached = [compare(cases, arguments.trials, pool) for cases in (HELD_OUT, TUNING)]
    raise SystemExit(0 if all(reached) else 1)

"""Runs random programs compiled and in CPython, and prints those that differ.

    python experiments/random_programs/run.py --programs 20000 --workers 2

A program depends only on its number, so `--first 123 --programs 1` runs one again.
"""

from __future__ import annotations

import argparse
import collections
import concurrent.futures
import multiprocessing
import platform
import sys
import time

import comparison
import generator
import numpy as np
from comparison import DIFFERENT, REFUSED, SAME, SAME_ERROR, STOPPED, Verdict

CRASHED = "crashed"


def _compare(seeds: range, optimised: bool) -> dict[str, Verdict]:
    programs = {f"program_{seed}": generator.program(seed) for seed in seeds}
    return comparison.compare(programs, optimised=optimised)


def compare_apart(seeds: range, optimised: bool) -> dict[str, Verdict]:
    """Compare a batch in a process of its own. If that crashes, find the program by halving."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_compare, seeds, optimised).result()
        except Exception as error:
            crash = Verdict([CRASHED], f"in {seeds}: {error!r}")
    verdicts = {}
    if len(seeds) > 1:
        for half in seeds[: len(seeds) // 2], seeds[len(seeds) // 2 :]:
            verdicts |= compare_apart(half, optimised)
    if not any(verdict.rows == [CRASHED] for verdict in verdicts.values()):
        verdicts[f"program_{seeds[0]}"] = crash
    return verdicts


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--programs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first program")
    parser.add_argument("--batch", type=int, default=500, help="programs to a compilation")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument(
        "--optimise-every",
        type=int,
        default=1,
        metavar="N",
        help="let LLVM optimise only every Nth batch, since that takes two thirds of the time",
    )
    return parser.parse_args()


def main() -> int:
    options, started = _options(), time.perf_counter()
    seeds = range(options.first, options.first + options.programs)
    batches = [seeds[start:][: options.batch] for start in range(0, len(seeds), options.batch)]
    optimised = [place % options.optimise_every == 0 for place in range(len(batches))]
    rows, refusals, faulty = collections.Counter(), collections.Counter(), 0
    with concurrent.futures.ThreadPoolExecutor(options.workers) as threads:
        for verdicts in threads.map(compare_apart, batches, optimised):
            for name, verdict in verdicts.items():
                rows.update(verdict.rows)
                if REFUSED in verdict.rows:
                    refusals[verdict.detail] += 1
                elif {DIFFERENT, CRASHED} & {*verdict.rows}:
                    faulty += 1
                    program = generator.program(int(name.removeprefix("program_")))
                    print(f"# {verdict.detail}\n{program}", flush=True)
            print(f"… {name}", file=sys.stderr)
    for reason, count in refusals.most_common(20):
        print(f"refused {count:4}: {reason}")
    seconds = time.perf_counter() - started
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {seconds:.0f} s")
    print(f"{len(seeds):,} programs: {rows[REFUSED]:,} refused, {faulty:,} differ or crash")
    print(
        f"rows: {rows[SAME]:,} with the same bits, {rows[SAME_ERROR]:,} with the same error, "
        f"{rows[STOPPED]:,} stopped at a listed limit, {rows[DIFFERENT]:,} different"
    )
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main())

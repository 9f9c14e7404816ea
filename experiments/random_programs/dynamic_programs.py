"""Runs the random programs of grammar.txt by the dynamic compiler and in CPython.

python experiments/random_programs/dynamic_programs.py --programs 1000
"""

from __future__ import annotations

import argparse
import collections
import sys
from collections.abc import Callable
from typing import Any

import comparison
import generator
import numpy as np

from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host import paused
from distsim.compiler.dynamic.host.abandonment import Abandoned

SAME, ABANDONED, DIFFERENT = "same", "abandoned", "different"
_PROGRAMS_IN_BATCH = 100


def _caught(program: Callable[[Any], None], rng: Any) -> str:
    """Run a program, and return the class of its error, or ""."""
    try:
        program(rng)
    except Exception as error:
        return type(error).__name__
    return ""


def _outcome(
    python: comparison.Python, name: str, row: int, *, compiled: bool
) -> tuple[str, bytes]:
    program, rng = python.prepared(name, row)
    try:
        error = running.run(_caught, program, rng) if compiled else _caught(program, rng)
    finally:
        paused.forget_taken()
    trace = np.array(program.__globals__["G_TRACE"])
    return error, np.where(np.isnan(trace), np.nan, trace).tobytes()


def _verdict(python: comparison.Python, name: str, row: int) -> tuple[str, str]:
    expected = _outcome(python, name, row, compiled=False)
    try:
        found = _outcome(python, name, row, compiled=True)
    except Abandoned as abandoned:
        return ABANDONED, "where Python raises an error" if expected[0] else abandoned.reason
    return (SAME, "") if found == expected else (DIFFERENT, name)


def compare(seeds: range) -> collections.Counter[tuple[str, str]]:
    """Return how many rows of some programs have each verdict, with its detail."""
    programs = {f"program_{seed}": generator.program(seed) for seed in seeds}
    with comparison.imported(comparison.source_of(programs)) as module:
        python = comparison.Python(vars(module))
        rows = range(comparison.ROWS)
        return collections.Counter(_verdict(python, name, row) for name in programs for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--programs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first program")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.programs)
    verdicts: collections.Counter[tuple[str, str]] = collections.Counter()
    for start in range(0, len(seeds), _PROGRAMS_IN_BATCH):
        verdicts += compare(seeds[start:][:_PROGRAMS_IN_BATCH])
    for (verdict, detail), count in verdicts.most_common():
        print(f"{count:6,} {verdict} {detail}")
    return int(any(verdict == DIFFERENT for verdict, _ in verdicts))


if __name__ == "__main__":
    sys.exit(main())

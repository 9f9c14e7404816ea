"""Runs random SimPy models compiled and in SimPy, and compares all that they leave behind.

    python experiments/random_programs/simpy_models.py --models 10000

A batch has 50 processes, which are written by the rules in simpy_grammar.txt. Each of its 1,000
models takes a few of those, its own resources and environment, and its own stages of running.
"""

from __future__ import annotations

import argparse
import collections
import random
import re
import sys
import textwrap
import types
from pathlib import Path
from typing import Any

import comparison
import generator
import numpy as np

from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.host.paused import Paused
from distsim.compiler.dynamic.simpy_runs import compiled_runs

PROCESSES_IN_BATCH = 50
MODELS_IN_BATCH = 1000
SAME, SAME_ERROR, ABANDONED, DIFFERENT = "same", "error", "abandoned", "different"

_HOLE = re.compile(r"\$([a-z]+)")
_DEEPEST = 3  # of statements within statements, and of conditions within conditions


class _Writer:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self._names = 0

    def written(self, category: str, depth: int) -> str:
        if category == "block":
            count = self._random.randint(1, 3)
            return "\n".join(self.written("statement", depth + 1) for _ in range(count))
        rules = generator.rules("simpy_grammar.txt")[category]
        if depth >= _DEEPEST:
            rules = [rule for rule in rules if rule not in ("$nesting", "$condition")]
        rule = self._random.choice(rules)
        self._names += 1
        name = f"local{self._names}"

        def fill(hole: re.Match[str]) -> str:
            if hole[1] == "name":
                return name
            text = self.written(hole[1], depth + (category == "condition"))
            line = rule[: hole.start()].rpartition("\n")[2]
            return text.replace("\n", "\n" + line) if line.isspace() else text

        return _HOLE.sub(fill, rule)


def process(seed: int) -> str:
    """Return the text of the generator function `process_<seed>(w, me)`."""
    writer = _Writer(seed)
    body = ["env = w.env", writer.written("block", 0), writer.written("block", 0)]
    body.append("yield env.timeout(0)")
    return f"def process_{seed}(w, me):\n" + textwrap.indent("\n".join(body), "    ") + "\n"


def _portrait(world: Any) -> list[Any]:
    """Return every object that the world reaches, with its type, its bits and what it refers to."""
    numbers: dict[int, int] = {}
    objects: list[Any] = []

    def mention(value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value).__name__, *map(mention, value)
        if isinstance(value, types.MethodType):
            return value.__func__.__name__, mention(value.__self__)
        if isinstance(value, types.GeneratorType | Paused | types.FunctionType | type):
            return value.__name__
        if isinstance(value, random.Random):
            return value.getstate()
        if isinstance(value, np.random.Generator):
            return value.bit_generator.state
        if not isinstance(value, list) and not hasattr(value, "__dict__"):
            return repr(value)
        if id(value) not in numbers:
            numbers[id(value)] = len(objects)
            objects.append(value)
        return numbers[id(value)]

    mention(world)
    portrait = []
    for value in objects:  # which grows meanwhile
        parts = [*value] if isinstance(value, list) else [*getattr(value, "args", ())]
        parts += getattr(value, "__dict__", {}).items()
        portrait.append((type(value).__name__, [mention(part) for part in parts]))
    return portrait


def _outcome(module: types.ModuleType, behaviours: list[Any], seed: int) -> list[Any]:
    world = module.World(seed, behaviours)
    try:
        world.run()
        return _portrait(world)
    finally:
        world.is_running = False


def _verdict(module: types.ModuleType, behaviours: list[Any], seed: int) -> tuple[str, str]:
    try:
        expected = _outcome(module, behaviours, seed)
    except Exception:
        expected = None
    try:
        with compiled_runs():
            found = _outcome(module, behaviours, seed)
    except Abandoned as abandoned:
        return (SAME_ERROR, "") if expected is None else (ABANDONED, abandoned.reason)
    if found == expected:
        return SAME, ""
    pairs = zip(expected or ["an error"], found, strict=False)
    first = next((pair for pair in pairs if pair[0] != pair[1]), "their lengths")
    return DIFFERENT, f"model {seed} differs first in {str(first)[:2000]}"


def compare(
    batch: int, process_count: int = PROCESSES_IN_BATCH, model_count: int = MODELS_IN_BATCH
) -> collections.Counter[tuple[str, str]]:
    """Return how many models of a batch have each verdict, with its detail."""
    process_seeds = range(batch * process_count, (batch + 1) * process_count)
    support = Path(__file__).with_name("simpy_support.py").read_text(encoding="utf-8")
    with comparison.imported("\n\n".join([support, *map(process, process_seeds)])) as module:
        behaviours = [getattr(module, f"process_{seed}") for seed in process_seeds]
        seeds = range(batch * model_count, (batch + 1) * model_count)
        return collections.Counter(_verdict(module, behaviours, seed) for seed in seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first batch")
    options = parser.parse_args()
    verdicts: collections.Counter[tuple[str, str]] = collections.Counter()
    for batch in range(options.first, options.first + -(-options.models // MODELS_IN_BATCH)):
        verdicts += compare(batch)
        print(f"… {verdicts.total()} models", file=sys.stderr)
    for (verdict, detail), count in verdicts.most_common():
        print(f"{count:6,} {verdict} {detail}")
    return int(any(verdict == DIFFERENT for verdict, _ in verdicts))


if __name__ == "__main__":
    sys.exit(main())

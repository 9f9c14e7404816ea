"""The command's start, cold and warm."""

import os
import tempfile
from functools import partial
from pathlib import Path

from timing import contest, in_new_process, row, seconds

EXPERIMENTS = Path(__file__).parent.parent
TRIVIAL = "import distsim; print(distsim.run(lambda rng: rng.exponential(), rtol=0.02, seed=1))"
FIRST_25 = ["-m", "distsim", "run", EXPERIMENTS / "first_25_customers.toml", "--set", "rtol=0.01"]
STARTS = {  # the command, what it is set against, and the goal
    "`distsim --help`": (["-m", "distsim", "--help"], "numpy", 3),
    "a script that runs a trivial model to ±2%": (["-c", TRIVIAL], "xarray", 2),
    "`distsim run` of the first-25 study to ±1%": (FIRST_25, "xarray", 3),
}


def main():
    for work, (command, module, goal) in STARTS.items():
        commands = {"ours": command, "theirs": ["-c", f"import {module}"]}
        times = contest({name: partial(in_new_process, x) for name, x in commands.items()}, 10)[0]
        ratio = times["ours"] / times["theirs"]
        figure = f"{ratio:.1f}× its time", f"{goal}×"
        row(f"{work} ({times['ours']:.2f} s)", f"`import {module}`", *figure, ratio <= goal)
    for work, command in (
        ("first-25", FIRST_25),
        ("RESTART", [*FIRST_25[:3], EXPERIMENTS / "restart.toml"]),
    ):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(in_new_process, command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            first, second = (seconds(run)[0] for _ in range(2))
        row(
            f"the {work} study's first run, which compiles",
            f"its second: {second:.1f} s",
            f"{first:.1f} s",
        )

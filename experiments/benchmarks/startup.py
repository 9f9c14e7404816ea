"""The command's start, cold and warm."""

import os
import tempfile
from functools import partial
from pathlib import Path

from timing import contest, in_new_process, row, seconds

STUDIES = {"the first-25 study": "first_25_customers.toml", "the RESTART study": "restart.toml"}


def main():
    commands = {"help": ["-m", "distsim", "--help"], "numpy": ["-c", "import numpy"]}
    times = contest({name: partial(in_new_process, each) for name, each in commands.items()}, 10)[0]
    ratio = times["help"] / times["numpy"]
    row("`distsim --help`", "`import numpy`", f"{ratio:.1f}× its time", "3×", ratio <= 3)
    for work, study in STUDIES.items():
        with tempfile.TemporaryDirectory() as cache:
            command = ["-m", "distsim", "run", str(Path(__file__).parent.parent / study)]
            run = partial(in_new_process, command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            first, second = (seconds(run)[0] for _ in range(2))
        row(
            f"{work}, cluster start included",
            f"the first run, which compiles: {first:.1f} s",
            f"{second:.1f} s",
        )

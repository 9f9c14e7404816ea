"""`distsim analyze` of a long file, against only reading it with pandas. Both start afresh."""

import tempfile
from functools import partial

import numpy as np
import pyarrow
from pyarrow import csv
from timing import contest, in_new_process, row

ROWS = 10**7


def main():
    rng = np.random.default_rng(1)
    x, y, policy = *rng.exponential(size=(2, ROWS)), rng.choice(["now", "planned"], ROWS)
    cases = {
        "two columns to six places": ({"wait": x.round(6), "cost": y.round(6)}, []),
        "two columns to full precision": ({"wait": x, "cost": y}, []),
        "by a label": ({"policy": policy, "rep": np.arange(ROWS), "wait": x}, ["--by", "policy"]),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (columns, more) in cases.items():
            csv.write_csv(pyarrow.table(columns), path := f"{folder}/data.csv")
            commands = {
                "ours": ["-m", "distsim", "analyze", path, *more],
                "pandas": ["-c", f"import pandas; pandas.read_csv({path!r})"],
            }
            times = contest({k: partial(in_new_process, each) for k, each in commands.items()})[0]
            ratio, work = times["ours"] / times["pandas"], f"`analyze` of 10⁷ rows, {name}"
            figure = f"{ratio:.1f}× its time"
            row(f"{work} ({times['ours']:.1f} s)", "`pandas.read_csv`", figure, "2×", ratio <= 2)

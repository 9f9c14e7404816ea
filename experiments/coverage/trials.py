"""What the coverage studies share: trials on all cores, and a table of their outcome."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import distsim


def _trial(study, truth, size, seed):
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        cell = study(seed=seed, workers=0, progress=False).summary
    covered = cell.converged & (cell.lower <= truth) & (truth <= cell.upper)
    return covered.item(), cell[size].item()


def measure(study, truth, trials, size="n"):
    """The share of trials that converge on an interval around the truth, and their mean size."""
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(partial(_trial, study, truth, size), range(trials), chunksize=10)
        return np.mean(list(outcomes), axis=0)


def count(usual):
    parser = argparse.ArgumentParser()
    parser.add_argument("--trials", type=int, default=usual)
    return parser.parse_args().trials


class Table:
    """Prints Markdown rows, and ends the program with status 1 if any fell short."""

    def __init__(self, *headings):
        self.short = False
        self.row(*headings)
        print("|---" * len(headings) + "|")

    def row(self, *cells, good=True):
        self.short |= not good
        print("| " + " | ".join(map(str, cells)) + " |" + " FELL SHORT" * (not good), flush=True)

    def close(self):
        raise SystemExit(int(self.short))

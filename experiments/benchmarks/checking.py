"""What `verify` adds to a run on one core, in processor time, which a busy machine alters less."""

import statistics
import tempfile
import time
from functools import partial
from unittest import mock

import own_models as plain
from timing import row

import distsim
from distsim.adapters.checking.stand_in import History, StandIn

HERE = {"seed": 1, "workers": 0, "progress": False}
ROUNDS = 15
SHARE, SECONDS = 0.03, 1 / 3  # a check may take the greater of these


@distsim.jit
def clinic(rng):
    return plain.clinic(rng)


def processor_seconds(study, verify):
    started = time.process_time()
    result = study(verify=verify)
    seconds = time.process_time() - started
    assert bool(result.metadata.checks) == verify
    return seconds


def report(work, study):
    """Print the median of what the check adds, over pairs of runs with it and without."""
    unchecked, added = [], []
    for turn in range(ROUNDS):
        order = (True, False) if turn % 2 else (False, True)
        times = {verify: processor_seconds(study, verify) for verify in order}
        unchecked.append(times[False])
        added.append(times[True] - times[False])
    usual, more = statistics.median(unchecked), statistics.median(added)
    allowed = max(SHARE * usual, SECONDS)
    figure, goal = f"{more * 1e3:+.0f} ms", f"+{allowed * 1e3:.0f} ms"
    row(f"{work} ({usual:.2f} s)", "`verify=False`", figure, goal, more <= allowed)


def main():
    compiled = partial(distsim.run, clinic, replications=500_000, **HERE)
    compiled()
    with mock.patch.object(StandIn, "history", lambda self: History()):
        report("the README's clinic, newly compiled", compiled)
    report("the same, once it has passed", compiled)
    with tempfile.TemporaryDirectory() as store:
        stored = partial(distsim.run, plain.clinic, replications=20_000, store=store, **HERE)
        stored()
        report("a finished store of 20,000 of its rows, as Python", stored)

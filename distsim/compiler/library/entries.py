"""The entry points that Python calls: a block of rows of each kind, and RESTART's pilot.

They have no parameters. Each reads its arguments from a tape, in the form that `cache/recipes.py`
lists under its name. One that runs a block may stop early, and `STATE[DONE]` counts its rows.
"""

from __future__ import annotations

from distsim import marks
from distsim.compiler.library.inputs import entry_arguments, root
from distsim.compiler.library.long_runs import LongRun
from distsim.compiler.library.memory import STATE, as_words
from distsim.compiler.library.outputs import put_output
from distsim.compiler.library.rows import begin_row, call_model_afresh, finish_row, reset_memory
from distsim.compiler.library.strings import fill_template
from distsim.compiler.library.walker import HeapWalker
from distsim.compiler.runtime.protocol import PARAMETERS, ROW_PARAMETERS
from distsim.errors import DistsimError
from distsim.stats import splitting
from distsim.stats.thresholds import TROUBLES

_ENDLESS_MESSAGE = TROUBLES[splitting.ENDLESS]
_MULTIPLYING_MESSAGE = TROUBLES[splitting.MULTIPLYING]


def replications() -> None:
    """Run a block of consecutive replications, and put out what the model returns in each."""
    first, count = entry_arguments("replications")
    for replication in range(first, first + count):
        if STATE[ROW_PARAMETERS]:
            # The rows differ in their parameters, whose addresses are listed there.
            STATE[PARAMETERS] = as_words(STATE[ROW_PARAMETERS])[replication - first]
            if not STATE[PARAMETERS]:  # the end of that list
                break
        begin_row(replication)
        put_output("value", call_model_afresh(), prefix="")
        may_go_on = finish_row()
        if not may_go_on:
            break


# Long runs.


def cycles() -> None:
    """Run a block of rows of the regenerative method.

    Each row builds the simulation, drops all before its first regeneration, and then puts out the
    totals of whole cycles that together have at least `least_observed` observations.
    """
    first, count, least_observed = entry_arguments("cycles")
    for replication in range(first, first + count):
        begin_row(replication)
        run = LongRun(call_model_afresh())
        run.advance(0, whole_cycles=True, is_output=False)
        discarded = run.observed
        discarded_cycles = run.cycles

        run.advance(discarded + least_observed, whole_cycles=True, is_output=True)
        put_output(marks.CYCLES, run.cycles - discarded_cycles)
        put_output(marks.DISCARDED, discarded)
        put_output(marks.OBSERVED, run.observed - discarded)
        may_go_on = finish_row()
        if not may_go_on:
            break


def start_run() -> None:
    """Build the simulation of one long run, and keep it for the calls of `stretch`."""
    (replication,) = entry_arguments("start_run")
    begin_row(replication)
    run = LongRun(call_model_afresh())
    root().long_run = run


def stretch() -> None:
    """Advance the long run to a total count of observations, and put out its gains as one row."""
    (goal,) = entry_arguments("stretch")
    root().long_run.advance(goal, whole_cycles=False, is_output=True)
    finish_row()


# RESTART.


def trials() -> None:
    """Run a main trial, with all its retrials, for each row of the array `out`, and fill that."""
    first, slots, goal, thresholds, retrials, frames, out = entry_arguments("trials")
    for row in range(len(out)):
        begin_row(first + row)
        reset_memory()
        ending = splitting.main_trial(
            HeapWalker(slots), goal, thresholds, retrials, frames, out[row]
        )
        if ending == splitting.ENDLESS:
            raise DistsimError(fill_template(_ENDLESS_MESSAGE, goal.most_steps))
        if ending != splitting.DONE:
            raise DistsimError(fill_template(_MULTIPLYING_MESSAGE, goal.most_steps))
        may_go_on = finish_row()
        if not may_go_on:
            break


def start_pilot() -> None:
    """Begin the row of a pilot, whose streams the later calls of `probe` and `wander` draw from."""
    (replication,) = entry_arguments("start_pilot")
    begin_row(replication)
    reset_memory()


def probe() -> None:
    """Run `splitting.probe` on the model, and store its four results in the array `out`."""
    slots, goal, low, high, starts, room, peaks, out = entry_arguments("probe")
    walker = HeapWalker(slots)
    ending, crossings, times, steps = splitting.probe(walker, goal, low, high, starts, room, peaks)
    out[0] = ending
    out[1] = crossings
    out[2] = times
    out[3] = steps


def wander() -> None:
    """Record a plain run of the model: the importance before each step, and that step's time."""
    slots, heights, durations = entry_arguments("wander")
    splitting.wander(HeapWalker(slots), heights, durations)

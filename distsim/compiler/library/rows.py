"""The steps with which every kind of row begins and ends."""

from __future__ import annotations

from distsim.compiler.library.aliases import Object
from distsim.compiler.library.inputs import call_model, make_root
from distsim.compiler.library.memory import STATE, clear_heap, poll
from distsim.compiler.library.outputs import end_row, words_of_output
from distsim.compiler.runtime.protocol import DONE, HURRY, REPLICATION, STAMP

_MOST_OUTPUT_WORDS = 1 << 18  # after so many, Python takes the output before more rows are run


def begin_row(replication: int) -> None:
    """Make this the current replication, unless Python has asked the model to halt."""
    poll()
    STATE[STAMP] += 1  # a stream that sees a new stamp rewinds itself
    STATE[REPLICATION] = replication


def reset_memory() -> None:
    """Empty the heap, and give the model fresh copies of its globals."""
    clear_heap()
    make_root()


def call_model_afresh() -> Object:
    """Call the model on an empty heap, and return what it returns."""
    reset_memory()
    return call_model()


def finish_row() -> bool:
    """Count a row as done, and tell whether there is time and room for another."""
    end_row()
    STATE[DONE] += 1
    return not STATE[HURRY] and words_of_output() < _MOST_OUTPUT_WORDS

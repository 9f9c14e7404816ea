"""How the checks name a row."""

from __future__ import annotations

from distsim.adapters.checking.specimens import Difference
from distsim.execution.workers.job import Job
from distsim.util.checks import listing


def place_of(job: Job, scenario: int, row: int) -> str:
    """Return words such as "replication 7 with load=0.8"."""
    given = job.request.scenarios[scenario]
    words = job.sampler.name_of_row(given.point, given.copy, row)
    parameters = listing(given.at(row))
    return f"{words} with {parameters}" if parameters else words


def rows_were(count: int) -> str:
    """Return "1 row was", or the like for another count."""
    return "1 row was" if count == 1 else f"{count:,} rows were"


def differing(job: Job, scenario: int, row: int, difference: Difference) -> str:
    """Return a clause that names a compiled row, its output that differs, and both values."""
    return (
        f"in {place_of(job, scenario, row)}, {difference.output} is "
        f"{difference.truth} in Python and {difference.stand_in} compiled"
    )


def checked_in_python(count: int) -> str:
    """Return the sentence of a result's methods on compiled rows that have passed their check."""
    return (
        f"To check the compiled code, {rows_were(count)} also run as plain Python, and agreed in "
        "all outputs."
    )

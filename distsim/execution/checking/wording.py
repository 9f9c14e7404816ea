"""How the checks name a row."""

from __future__ import annotations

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

"""`status`: how far the study in a store is. It only reads."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from distsim.errors import InputError
from distsim.execution.store.lease import writer_of
from distsim.studies.running.restoring import restore
from distsim.studies.running.summary import summarize
from distsim.studies.warnings.warner import FINISHED

FORMAT = 1


@dataclass(frozen=True)
class WriterStatus:
    """The process that is writing to a store, and what it last reported.

    A value is None if the store was read before the process had written it.
    """

    host: str | None
    pid: int | None
    progress: str | None
    age: float  # the seconds since that report


@dataclass(frozen=True)
class Status:
    """How far a study is. The fields are the keys of `distsim status --json`, in their order."""

    format: int
    state: str  # "running", "finished" or "stopped"
    study: str
    model: str
    seed: int | None
    work: int  # how many of `unit` are done
    unit: str
    points: int
    points_finished: int
    converged: bool
    remaining: str  # sentences on what is still needed
    writer: WriterStatus | None


def status(path: str) -> Status:
    """Return how far the latest study in a store is, and which process is at work on it, if any."""
    path = os.path.expanduser(path)
    if not os.path.isdir(path):
        raise InputError(f"there is no store {path}.")
    lease = writer_of(Path(path))
    restored = restore(path)
    points = restored.points
    points_finished = points.finished
    result, remaining = summarize(points, restored.remarks, restored.ended)
    writer = None
    if lease:
        state = "running"
        writer = WriterStatus(
            lease.get("host"), lease.get("pid"), lease.get("progress"), lease["age"]
        )
    elif result.ended == FINISHED:
        state = "finished"
    else:
        state = "stopped"
    return Status(
        format=FORMAT,
        state=state,
        study=points.study.name,
        model=result.model,
        seed=result.seed,
        work=result.metadata.work,
        unit=result.metadata.unit,
        points=points.count,
        points_finished=points_finished,
        converged=result.converged,
        remaining=remaining,
        writer=writer,
    )

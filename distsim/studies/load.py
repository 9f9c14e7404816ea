"""`load`: a saved result, or the state of a store."""

from __future__ import annotations

import contextlib
import os

from distsim.errors import InputError
from distsim.execution import loop
from distsim.execution.points import Failed, Points
from distsim.execution.store.folder import Store
from distsim.execution.study import PILOT
from distsim.results import netcdf
from distsim.results.result import Result
from distsim.studies.running.summary import result_of
from distsim.studies.warnings.warner import FINISHED, UNFINISHED
from distsim.util.files import PathLike


def load(path: PathLike) -> Result:
    """Read a file that `Result.save` wrote, or the state of a store's latest study.

    A store may be read while a run is writing to it.
    """
    path = os.path.expanduser(path)
    if not os.path.isdir(path):
        return Result(*netcdf.read(path))
    points, heard = restored(path)
    return result_of(points, heard, FINISHED if points.finished == points.count else UNFINISHED)


def restored(path: str) -> tuple[Points, set[str]]:
    """A store's latest study as far as it has got, and the warnings that it holds."""
    store = Store(path)
    if (stored := store.study()) is None:
        raise InputError(f"{path} is not a distsim store: no run has used it.")
    points = Points(study := stored[0])
    points.stored = store.rereader(study)  # so that no table is held meanwhile
    if study.name == PILOT:
        store.warnings.append("The study had not got past its pilot.")
    else:
        with contextlib.suppress(Failed):
            loop.planner_for(points, stored=True).restore(store.rows(study))
    points.stored = store.rereader(study)
    if store.damaged:
        store.warnings.append("Some records are damaged. Resuming the run computes them again.")
    return points, {*store.warnings}

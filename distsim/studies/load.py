"""`load`: a saved result, or the state of a store."""

from __future__ import annotations

import contextlib
import os

from distsim.errors import InputError
from distsim.execution import loop
from distsim.execution.points import Failed, Points
from distsim.execution.store.catalogue import Catalogue
from distsim.execution.store.folder import Store
from distsim.execution.study import PILOT
from distsim.results import netcdf
from distsim.results.result import Result
from distsim.rows import Remarks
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


def restored(path: str) -> tuple[Points, Remarks]:
    """Return the points of a store's latest study, as far as they have got, and its remarks."""
    store = Store(path)
    stored = store.study()
    if stored is None:
        raise InputError(f"{path} is not a distsim store: no run has used it.")
    study, _ = stored
    catalogue = Catalogue(store.log_path) if study.rule.proposes_points else None
    points = Points(study, catalogue.recorded if catalogue else None)
    points.stored = store.rereader(points.study)  # so that no table is held meanwhile
    if study.name == PILOT:
        store.remarks.warnings.add("The study had not got past its pilot.")
    else:
        planner = loop.planner_for(points, stored=True)
        if catalogue:
            planner.stored_rows = lambda numbers: catalogue.rows(points.study, numbers)
        with contextlib.suppress(Failed):
            planner.restore(store.rows(points.study))
    points.stored = store.rereader(points.study)
    if store.damaged:
        store.remarks.warnings.add(
            "Some records are damaged. Resuming the run computes them again."
        )
    return points, store.remarks

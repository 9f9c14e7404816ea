"""A saved result, or a store as it stands."""

from __future__ import annotations

import contextlib
import os

from distsim.errors import InputError
from distsim.execution.planning import Planner
from distsim.execution.store import Store
from distsim.files import PathLike
from distsim.results import netcdf
from distsim.results.result import Result
from distsim.studies.conducting import restore, result_of, stored_study
from distsim.studies.doubts import FINISHED, UNFINISHED
from distsim.studies.means import Estimator, Failed


def load(path: PathLike) -> Result:
    """Read a file that `Result.save` wrote, or the state of a store's latest study.

    A store may be read while a run is writing to it.
    """
    path = os.path.expanduser(path)
    if not os.path.isdir(path):
        return Result(*netcdf.read(path))
    store = Store(path)
    if (study := stored_study(store)) is None:
        raise InputError(f"{path} is not a distsim store: no run has used it.")
    estimator = Estimator(study[0])
    planner = Planner(estimator.points)
    with contextlib.suppress(Failed):
        restore(planner, store, study[0])
    if store.damaged:
        store.doubts.append("Some records are damaged. Resuming the run computes them again.")
    return result_of(estimator, {*store.doubts}, UNFINISHED if planner.active else FINISHED)

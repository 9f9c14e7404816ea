"""Rebuilds a study's sweep points from a store, without its model and without writing."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

from distsim.errors import InputError
from distsim.execution import loop
from distsim.execution.points import Failed, Points
from distsim.execution.store.catalogue import Catalogue
from distsim.execution.store.folder import Store
from distsim.execution.study import PILOT
from distsim.rows import Remarks
from distsim.studies.warnings.warner import FINISHED, UNFINISHED


class Restored(NamedTuple):
    """The points of a stored study as far as they have got, and the remarks made on the way."""

    points: Points
    remarks: Remarks

    @property
    def ended(self) -> str:
        """How the run has ended, as a result records it."""
        return FINISHED if self.points.finished == self.points.count else UNFINISHED


def restore(path: str) -> Restored:
    """Pass a store's rows through the estimator and the rule of its latest study."""
    store = Store(path)
    stored = store.study()
    if stored is None:
        raise InputError(f"{path} is not a distsim store: no run has used it.")
    study, _identity = stored
    catalogue = Catalogue(store.log_path) if study.rule.proposes_points else None
    if catalogue:
        points = Points(study, catalogue.recorded, planned=True, logged=catalogue.logged(study))
    else:
        points = Points(study, planned=True)
    points.stored = store.rereader(points.study)  # so that no table is held meanwhile
    if study.name == PILOT:
        store.remarks.warnings.add("The study had not got past its pilot.")
    else:
        planner = loop.planner_for(points, stored=True)
        if catalogue:
            planner.stored_rows = lambda numbers: catalogue.rows(points.study, numbers)
        with contextlib.suppress(Failed):  # a run that failed is shown as far as it got
            planner.restore(store.rows(points.study))
    points.stored = store.rereader(points.study)  # again, as the rule may have added points
    if store.damaged:
        store.remarks.warnings.add(
            "Some records are damaged. Resuming the run computes them again."
        )
    return Restored(points, store.remarks)

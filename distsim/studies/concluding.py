"""From an outline and its rows, fresh or stored, to a `Result`."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from typing import Any

from distsim.errors import InputError
from distsim.execution import loop
from distsim.execution.planning import Planner
from distsim.execution.store import Store
from distsim.files import PathLike
from distsim.results import netcdf
from distsim.results.metadata import Metadata
from distsim.results.result import Result
from distsim.studies.controls import Controlled
from distsim.studies.doubts import FINISHED, UNFINISHED, Doubts
from distsim.studies.estimates import Estimates
from distsim.studies.estimator import Estimator, Failed
from distsim.studies.means import Means
from distsim.studies.outline import PILOT, Outline
from distsim.studies.race import Race
from distsim.studies.rare.estimator import RareEvent
from distsim.studies.steady.cycles import Regenerative
from distsim.studies.steady.long_runs import LongRuns

_ESTIMATORS: dict[str, type[Estimator]] = {
    "means": Means,
    "controls": Controlled,
    "long_runs": LongRuns,
    "cycles": Regenerative,
    "restart": RareEvent,
    "race": Race,
}


def estimator_for(outline: Outline) -> Estimator:
    return _ESTIMATORS[outline.estimator](outline)


def result_of(
    estimator: Estimator, heard: Iterable[str], ended: str, seconds: float | None = None
) -> Result:
    estimates, outline = Estimates(estimator), estimator.outline
    doubts, (summary, differences) = Doubts(estimates, heard, ended), estimates.tables()
    metadata = Metadata(
        study=outline.study,
        model=outline.model,
        options=outline.options,
        versions=outline.versions,
        metrics=estimates.names,
        variables=list(summary),
        details={name: list(dims) for name, (dims, _) in estimates.details.items()},
        labels=estimates.labels,
        best=estimates.best,
        interval="Willink" if estimator.skewed else "Student's t",
        work=estimates.work,
        unit=estimator.unit,
        ended=ended,
        seconds=seconds,
        warnings=list(doubts.warnings()),
        notes=list(doubts.notes()),
    )
    details = {name: array for name, (_, array) in estimates.details.items()}
    return Result(metadata, summary, differences, estimates.samples(), details)


def stored_study(store: Store) -> tuple[Outline, dict[str, Any]] | None:
    if (manifest := store.manifest()) is None:
        return None
    try:
        return Outline.from_json(manifest["outline"]), manifest["identity"]
    except (KeyError, TypeError) as error:
        raise InputError(f"the description of the store {store.folder} lacks {error}.") from None


def restore(planner: Planner, store: Store, outline: Outline) -> None:
    rows = store.rows(outline.row_keys, skip=outline.skips, timeout=outline.options["timeout"])
    loop.restore(planner, rows)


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
    estimator = estimator_for(study[0])
    planner = Planner(estimator.points)
    if study[0].study == PILOT:
        store.doubts.append("The study had not got past its pilot.")
    else:
        with contextlib.suppress(Failed):
            restore(planner, store, study[0])
    if store.damaged:
        store.doubts.append("Some records are damaged. Resuming the run computes them again.")
    return result_of(estimator, {*store.doubts}, UNFINISHED if planner.active else FINISHED)

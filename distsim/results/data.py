"""What a result holds. The table, plots, report and files are functions of this."""

from __future__ import annotations

import copy
import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distsim import checks
from distsim.arrays import Arrays, Floats
from distsim.errors import InputError
from distsim.results.metadata import Metadata

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _datasets() -> Any:
    """Importing xarray takes longer than many a study, and printing one does without."""
    return importlib.import_module("distsim.results.datasets")


def _by_point(metadata: Metadata, arrays: Arrays) -> Arrays:
    points = math.prod(map(len, metadata.sweep.values()))
    return {k: x.reshape(points, -1, len(metadata.metrics)) for k, x in arrays.items()}


class _Curves(dict[str, Any]):
    def __missing__(self, label: str) -> Any:
        raise KeyError(
            f"no curve has the label {checks.brief(label)}. {checks.suggest(label, self)}"
        )


class ResultData:
    """`cells` and `difference_cells` are over (point, policy or part, metric)."""

    def __init__(
        self,
        metadata: Metadata,
        summary: Arrays,
        differences: Arrays | None,
        samples: Sequence[Floats] | Floats | None,
        details: Arrays,
        curves: Mapping[str, Arrays] | None = None,
        tables: Callable[[Metadata, str], pd.DataFrame] | None = None,
    ) -> None:
        self.metadata, self.arrays = metadata, details  # the details, before they get labels
        self.curve_arrays, self._samples, self._tables = curves or {}, samples, tables
        self.cells = _by_point(metadata, summary)
        self.difference_cells = _by_point(metadata, differences) if differences else None
        self.best = None if metadata.best is None else metadata.point(metadata.best)
        self.seed: int = metadata.options["seed"]
        self.model, self.ended = metadata.model, metadata.ended
        self.options, self.versions = copy.deepcopy(metadata.options), dict(metadata.versions)
        self.warnings, self.notes = list(metadata.warnings), metadata.all_notes

    @cached_property
    def summary(self) -> xr.Dataset:
        return _datasets().summary(self.metadata, self.cells)

    @cached_property
    def differences(self) -> xr.Dataset | None:
        own = self.difference_cells
        return _datasets().differences(self.metadata, own) if own else None

    @cached_property
    def samples(self) -> xr.Dataset:
        return _datasets().samples(self.metadata, self._samples)

    @cached_property
    def details(self) -> xr.Dataset:
        return _datasets().details(self.metadata, self.arrays)

    def _curves(self, *, compared: bool) -> dict[str, xr.Dataset]:
        own = self.curve_arrays.items()
        return _Curves(
            (k, _datasets().curves(self.metadata, k, x, compared=compared)) for k, x in own
        )

    @cached_property
    def curves(self) -> dict[str, xr.Dataset]:
        return self._curves(compared=False)

    @cached_property
    def curve_differences(self) -> dict[str, xr.Dataset]:
        return self._curves(compared=True) if self.difference_cells else {}

    @cached_property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        from distsim.results.tables import Tables

        return Tables(self.metadata, self._tables)

    @property
    def converged(self) -> bool:
        """Whether the run was finished and met every target."""
        met = self.cells["converged"]
        return self.ended == "finished" and bool(met.size) and bool(met.all())

    def to_dataframe(self, which: str = "summary") -> pd.DataFrame:
        """The "summary", "differences" or "samples", with a column for each coordinate."""
        checks.choice("table", which, ("summary", "differences", "samples"))
        dataset = getattr(self, which)
        if dataset is None or not dataset.data_vars:
            raise InputError(f"this result has no {which}.")
        if which == "samples":
            return (
                _datasets()
                .frame(dataset)
                .dropna(how="all", subset=[*dataset.data_vars], ignore_index=True)
            )
        return _datasets().frame(dataset)

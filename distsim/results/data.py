"""What a result holds. The table, plots, report and files are functions of this."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from distsim.errors import InputError
from distsim.results.metadata import Metadata, TableReader
from distsim.results.positions import positions
from distsim.rules.searching.outcome import HISTORY
from distsim.util import checks
from distsim.util.arrays import Arrays, Floats
from distsim.util.imports import with_whole_imports

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _by_point(metadata: Metadata, arrays: Arrays) -> Arrays:
    """Return the arrays with the shape (point, policy or part, metric)."""
    shape = (metadata.point_count, -1, len(metadata.metrics))
    return {name: array.reshape(shape) for name, array in arrays.items()}


class _Curves(dict[str, "xr.Dataset"]):
    """Curves by their labels. The error for an unknown label suggests a known one."""

    def __missing__(self, label: str) -> xr.Dataset:
        hint = checks.suggest(label, self)
        raise KeyError(f"no curve has the label {checks.brief(label)}. {hint}")


class ResultData:
    """The arrays of a result, and the labelled datasets that are made from them on demand.

    Importing xarray takes longer than many a study, and printing a result does without it. So each
    property imports `datasets` only when it is first used.

    `cells` and `difference_cells` hold the arrays of the summary and of the differences, over
    (point, policy or part, metric). `arrays` holds those of the details, and `curve_arrays` those
    of each curve.
    """

    def __init__(
        self,
        metadata: Metadata,
        summary: Arrays,
        differences: Arrays | None,
        samples: Sequence[Floats] | Floats | None,
        details: Arrays,
        curves: Mapping[str, Arrays] | None = None,
        tables: TableReader | None = None,
    ) -> None:
        self.metadata = metadata
        self.arrays = details
        self.curve_arrays = dict(curves or {})
        self._samples = samples
        self._tables = tables
        self.cells = _by_point(metadata, summary)
        self.difference_cells = _by_point(metadata, differences) if differences else None
        self.best = metadata.chosen
        self.seed: int = metadata.options["seed"]
        self.model = metadata.model
        self.ended = metadata.ended
        self.options = copy.deepcopy(metadata.options)
        self.versions = dict(metadata.versions)
        self.warnings = list(metadata.warnings)
        self.notes = metadata.all_notes

    @cached_property
    @with_whole_imports
    def summary(self) -> xr.Dataset:
        """The estimates and their intervals, over (sweep…, policy, metric)."""
        from distsim.results import datasets

        at = positions(self.metadata, self.cells, self.curve_arrays)
        return datasets.summary(self.metadata, {**self.cells, **at})

    @cached_property
    @with_whole_imports
    def differences(self) -> xr.Dataset | None:
        """The summary of each policy minus the first, or None if there are no policies."""
        if not self.difference_cells:
            return None
        from distsim.results import datasets

        at = positions(self.metadata, self.difference_cells, self.curve_arrays)
        return datasets.differences(self.metadata, {**self.difference_cells, **at})

    @cached_property
    @with_whole_imports
    def samples(self) -> xr.Dataset:
        """Each metric's single values, over (sweep…, policy, replication)."""
        from distsim.results import datasets

        return datasets.samples(self.metadata, self._samples)

    @cached_property
    @with_whole_imports
    def details(self) -> xr.Dataset:
        """What the method adds, such as warm-up curves or the controls' coefficients."""
        from distsim.results import datasets

        return datasets.details(self.metadata, self.arrays)

    @with_whole_imports
    def _curves(self, *, compared: bool) -> dict[str, xr.Dataset]:
        """Return a dataset for each curve or, if `compared`, for its differences."""
        curves = _Curves()
        if self.curve_arrays:  # printing asks for the curves of every result
            from distsim.results import datasets

            for label, arrays in self.curve_arrays.items():
                curves[label] = datasets.curve(self.metadata, label, arrays, compared=compared)
        return curves

    @cached_property
    def curves(self) -> dict[str, xr.Dataset]:
        """The curves, histograms and statistics by group, over (sweep…, policy, their own)."""
        return self._curves(compared=False)

    @cached_property
    def curve_differences(self) -> dict[str, xr.Dataset]:
        """The curves of each policy minus those of the first, by label."""
        return self._curves(compared=True) if self.difference_cells else {}

    @cached_property
    @with_whole_imports
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The tables that `keep` asked for, by name."""
        from distsim.results.kept_tables import KeptTables

        return KeptTables(self.metadata, self._tables)

    @property
    def history(self) -> pd.DataFrame | None:
        """The points that `optimize` has tried, or None for any other study."""
        return self.tables[HISTORY] if self.metadata.search else None

    @property
    def converged(self) -> bool:
        """Whether the run was finished and met every target."""
        met = self.cells["converged"]
        return self.ended == "finished" and met.size > 0 and bool(met.all())

    @with_whole_imports
    def to_dataframe(self, which: str = "summary") -> pd.DataFrame:
        """Return one of the result's datasets as a flat table.

        Parameters
        ----------
        which : {"summary", "differences", "samples"}
            The dataset to flatten.

        Returns
        -------
        pandas.DataFrame
            It has a column for each coordinate, and then one for each variable.

        Examples
        --------
        >>> import distsim
        >>> def model(rng, load):
        ...     return {"wait": load + rng.random()}
        >>> result = distsim.run(model, sweep={"load": [1, 2]}, replications=50, seed=1, workers=0)
        >>> result.to_dataframe()[["load", "metric", "n"]]
           load metric   n
        0     1   wait  50
        1     2   wait  50
        """
        checks.choice("table", which, ("summary", "differences", "samples"))
        dataset = getattr(self, which)
        if dataset is None or not dataset.data_vars:
            raise InputError(f"this result has no {which}.")
        from distsim.results import datasets

        frame = datasets.to_frame(dataset)
        if which == "samples":
            # Points that needed fewer replications than others are padded with NaN.
            return frame.dropna(how="all", subset=list(dataset.data_vars), ignore_index=True)
        return frame

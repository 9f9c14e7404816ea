"""The result of a study."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.files import PathLike
from distsim.results import netcdf, table
from distsim.results.record import Record

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result:
    """Estimates with their intervals. Print it for a table; programs use its datasets.

    summary       over (sweep…, policy, metric): estimate, lower, upper, half_width, stderr, n, …
    differences   from `compare`, the same for each policy minus the first; otherwise None
    samples       one variable for each metric, over (sweep…, policy, replication)
    warnings      the doubts about it, and `notes`, which are milder
    ended         "finished", or why not: "interrupted", "max_time", "failed" or "unfinished"
    seed, options, model, versions      what is needed to reproduce it
    """

    def __init__(
        self,
        record: Record,
        summary: Mapping[str, Any],
        differences: Mapping[str, Any] | None,
        samples: Any,
    ) -> None:
        import pandas as pd
        import xarray as xr  # only now, so that bad input is refused without waiting for it

        def dataset(coords: dict[str, Any], arrays: Mapping[str, Any]) -> xr.Dataset:
            shape = [len(each) for each in coords.values()]
            data = {
                k: (list(coords), np.require(v, None, "W").reshape(shape))
                for k, v in arrays.items()
            }
            return xr.Dataset(data, coords, record.attrs)

        self._record, coords = record, record.coords
        self.summary = dataset(coords, summary)
        self.differences: xr.Dataset | None = None
        if differences is not None:
            self.differences = dataset(coords | {"policy": coords["policy"][1:]}, differences)
        self.samples = xr.Dataset(attrs=record.attrs)
        if samples is not None and len(samples):
            coords = {dim: each for dim, each in coords.items() if dim != "metric"}
            coords["replication"] = pd.RangeIndex(samples[0].shape[-1])
            self.samples = dataset(coords, dict(zip(record.variables, samples, strict=True)))
        self.seed: int = record.options["seed"]
        self.model, self.ended = record.model, record.ended
        self.options, self.versions = copy.deepcopy(record.options), dict(record.versions)
        self.warnings, self.notes = list(record.warnings), record.notes + record.renamings

    @property
    def converged(self) -> bool:
        """Whether the run was finished and met every target."""
        return self.ended == "finished" and bool(self.summary["converged"].all())

    def to_dataframe(self, which: str = "summary") -> pd.DataFrame:
        """The "summary", "differences" or "samples", with a column for each coordinate."""
        dataset = getattr(
            self, checks.choice("table", which, ("summary", "differences", "samples"))
        )
        if dataset is None or not dataset.data_vars:
            raise InputError(f"this result has no {which}.")
        frame = table.frame(dataset)
        if which == "samples":
            frame = frame.dropna(how="all", subset=list(dataset.data_vars), ignore_index=True)
        return frame

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `distsim.load` and plain xarray open. It is all or nothing."""
        netcdf.write(path, self._record, self.summary, self.differences, self.samples)

    def __repr__(self) -> str:
        return table.text(self._record, self.summary, self.differences)

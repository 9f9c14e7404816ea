"""The result of a study."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from distsim import checks
from distsim.errors import InputError
from distsim.files import PathLike, write_whole
from distsim.results import exports, netcdf, table
from distsim.results.record import Record

if TYPE_CHECKING:
    import pandas as pd

_NOT_WRITTEN = (".xlsx", ".xls", ".tsv", ".txt", ".pdf", ".png", ".pkl", ".parquet", ".toml", ".py")


def _page(result: Result) -> str:
    from distsim.results.report import page

    return page(result)


class Result:
    """Estimates with their intervals. Print it for a table; programs use its xarray datasets.

    summary       over (sweep…, policy, metric): estimate, lower, upper, half_width, stderr, n, …
    differences   with policies, the same for each policy minus the first; otherwise None
    samples       one variable for each metric, over (sweep…, policy, replication)
    details       what the method adds: warm-up curves, controls' coefficients, RESTART's levels
    best          from `select_best`, the chosen point's parameters; otherwise None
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
        details: Mapping[str, Any],
    ) -> None:
        from distsim.results import datasets  # only now, so that bad input need not wait for xarray

        self._record, self._details = record, details
        self.summary = datasets.summary(record, summary)
        self.differences = datasets.differences(record, differences) if differences else None
        self.samples = datasets.samples(record, samples)
        self.details = datasets.details(record, details)
        self.best = None if record.best is None else record.point(record.best)
        self.seed: int = record.options["seed"]
        self.model, self.ended = record.model, record.ended
        self.options, self.versions = copy.deepcopy(record.options), dict(record.versions)
        self.warnings, self.notes = list(record.warnings), record.all_notes

    @property
    def converged(self) -> bool:
        """Whether the run was finished and met every target."""
        met = self.summary["converged"]
        return self.ended == "finished" and bool(met.size) and bool(met.all())

    def to_dataframe(self, which: str = "summary") -> pd.DataFrame:
        """The "summary", "differences" or "samples", with a column for each coordinate."""
        from distsim.results.datasets import frame

        checks.choice("table", which, ("summary", "differences", "samples"))
        dataset = getattr(self, which)
        if dataset is None or not dataset.data_vars:
            raise InputError(f"this result has no {which}.")
        if which == "samples":
            return frame(dataset).dropna(how="all", subset=[*dataset.data_vars], ignore_index=True)
        return frame(dataset)

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `distsim.load` and plain xarray open. It is all or nothing.

        A name that ends in .csv or .json gets the summary in that form, and .html the report.
        """
        suffix = os.path.splitext(path)[1].lower()
        if suffix in _NOT_WRITTEN:
            raise InputError(f"distsim does not write {suffix}. Use .nc, .csv, .json or .html.")
        if form := {".csv": exports.as_csv, ".json": exports.as_json, ".html": _page}.get(suffix):
            write_whole(path, lambda: form(self).encode(errors="replace"))
        else:
            write_whole(path, lambda: netcdf.image(self))

    def report(self, path: PathLike) -> None:
        """Write one page that works offline: the answer, doubts, plots, tables and methods."""
        if os.path.splitext(path)[1].lower() not in (".html", ".htm"):
            raise InputError(f"a report's name must end in .html, and it is {path}.")
        write_whole(path, lambda: _page(self).encode(errors="replace"))

    def plot(
        self,
        kind: str | None = None,
        *,
        metric: str | list[str] | None = None,
        at: Mapping[str, Any] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the picture that suits the study, and return its axes, or an array of them.

        `kind` is "estimates", "differences", "convergence", "spread", "warmup", "deletion",
        "autocorrelation", "levels" or "path". `at` picks labels of the sweep or a policy. The
        estimates of a list of scenarios take `x`, a parameter; a path takes `replication`.
        """
        from distsim.results.plots import plot

        return plot(self, kind, metric, at, ax, options)

    def __repr__(self) -> str:
        return table.text(self)

    def _repr_html_(self) -> str:
        from distsim.results.markup import fragment

        return fragment(self)

"""The result of a study, with the methods that users call."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from distsim.errors import InputError
from distsim.files import PathLike, write_whole
from distsim.results import exports, netcdf, table
from distsim.results.data import ResultData

_NOT_WRITTEN = (".xlsx", ".xls", ".tsv", ".txt", ".pdf", ".png", ".pkl", ".parquet", ".toml", ".py")


def _page(result: ResultData) -> str:
    from distsim.results.report import page

    return page(result)


class Result(ResultData):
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

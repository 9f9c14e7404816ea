"""The result of a study, with the methods that users call."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from distsim.errors import InputError
from distsim.files import PathLike, write_whole
from distsim.results import exports, netcdf
from distsim.results.data import ResultData
from distsim.results.table import text

_NOT_WRITTEN = (".xlsx", ".xls", ".tsv", ".txt", ".pdf", ".png", ".pkl", ".parquet", ".toml", ".py")


def _page(result: ResultData) -> bytes:
    from distsim.results.report import page

    return page(result).encode(errors="replace")


class Result(ResultData):
    """Estimates with their intervals. Print it for a table; programs use its xarray datasets.

    summary       over (sweep…, policy, metric): estimate, lower, upper, half_width, stderr, n, …
    differences   with policies, the same for each policy minus the first; otherwise None
    samples       one variable for each metric, over (sweep…, policy, replication)
    curves        by label, a dataset over (sweep…, policy, time or bin); and `curve_differences`
    tables        by name, a DataFrame of what `keep` asked for
    details       what the method adds: warm-up curves, controls' coefficients, RESTART's levels
    best          the parameters of the point that a selection chose; otherwise None
    warnings      the doubts about it, and `notes`, which are milder
    ended         "finished", or why not: "interrupted", "max_time", "failed" or "unfinished"
    seed, options, model, versions      what is needed to reproduce it
    """

    def save(self, path: PathLike, *, table: str | None = None) -> None:
        """Write a netCDF file that `distsim.load` and plain xarray open. It is all or nothing.

        A name that ends in .csv or .json gets the summary in that form, and .html the report.
        `table` names a kept table or a curve, to be written alone as .csv or .parquet.
        """
        suffix, own = os.path.splitext(path)[1].lower(), [*self.tables] or [*self.curves]
        if table is not None or (suffix == ".parquet" and own):
            if table is None and len(own) > 1:
                raise InputError(f"say which table to save, as in table={own[0]!r}.")
            name, suffix = own[0] if table is None else table, exports.check_table_file(path)
            return write_whole(path, lambda: exports.table_file(self, name, suffix))
        if suffix in _NOT_WRITTEN:
            raise InputError(f"distsim does not write {suffix}. Use .nc, .csv, .json or .html.")
        forms: dict[str, Any] = {".csv": exports.as_csv, ".json": exports.as_json, ".html": _page}
        return write_whole(path, lambda: forms.get(suffix, netcdf.image)(self))

    def report(self, path: PathLike) -> None:
        """Write one page that works offline: the answer, doubts, plots, tables and methods."""
        if os.path.splitext(path)[1].lower() not in (".html", ".htm"):
            raise InputError(f"a report's name must end in .html, and it is {path}.")
        write_whole(path, lambda: _page(self))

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
        "autocorrelation", "levels", "path", "curve", "requirement" or "indices". `at` picks labels
        of the sweep or a policy. The estimates of a list of scenarios take `x`, a parameter; a path
        takes `replication`.
        """
        from distsim.results.plots import plot

        return plot(self, kind, metric, at, ax, options)

    def __repr__(self) -> str:
        return text(self)

    def _repr_html_(self) -> str:
        from distsim.results.markup import fragment

        return fragment(self)

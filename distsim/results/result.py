"""The result of a study, with the methods that users call."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from distsim.errors import InputError
from distsim.results import exports, netcdf, terminal
from distsim.results.data import ResultData
from distsim.results.reports.request import Request, check_page_name, known_names, units_for
from distsim.results.units import check_names, checked_symbols
from distsim.util.files import PathLike, write_whole
from distsim.util.imports import with_whole_imports

# These names promise another format. Any other unknown suffix gets netCDF.
_REFUSED_SUFFIXES = (
    ".xlsx", ".xls", ".tsv", ".txt", ".pdf", ".png", ".pkl", ".parquet", ".toml", ".py",
)  # fmt: skip


def write_report(
    results: Sequence[ResultData], headings: Sequence[str], path: PathLike, request: Request
) -> None:
    """Write the report of some results. An empty heading stands for the study's own."""
    check_names(request.symbols, known_names([result.metadata for result in results]))
    from distsim.results.reports.page import page  # it imports matplotlib, which is slow

    write_whole(path, lambda: page(results, headings, request))


def _file_bytes(result: ResultData, suffix: str) -> bytes | bytearray | memoryview:
    """Return the content of the result's file, in the format that the suffix names."""
    if suffix == ".csv":
        return exports.as_csv(result)
    if suffix == ".json":
        return exports.as_json(result)
    return netcdf.as_netcdf(result)


class Result(ResultData):
    """Estimates with their intervals. Print it for a table; programs use its xarray datasets.

    Every study returns one, and so does `distsim.load`.

    Attributes
    ----------
    summary : xarray.Dataset
        `estimate`, `lower`, `upper`, `half_width`, `stderr`, `n` and more, over
        (sweep…, policy, metric).
    differences : xarray.Dataset or None
        With policies, the same for each policy minus the first. From `validate`, the model minus
        the data.
    samples : xarray.Dataset
        One variable for each metric, over (sweep…, policy, replication).
    curves, curve_differences : dict of xarray.Dataset
        By label, a dataset over (sweep…, policy, time or bin).
    tables : mapping of pandas.DataFrame
        By name, what `keep` asked for.
    details : xarray.Dataset
        What the method adds: warm-up curves, controls' coefficients, RESTART's levels.
    best : dict or None
        The parameters of the point that a selection or a search chose.
    history : pandas.DataFrame or None
        From `optimize`, a row for each point that was tried.
    warnings, notes : list of str
        The doubts about the result. Notes are the milder ones.
    ended : str
        "finished", or why not: "interrupted", "max_time", "failed" or "unfinished".
    seed, options, model, versions
        What is needed to reproduce the result.

    Examples
    --------
    >>> import distsim
    >>> def model(rng):
    ...     return {"height": rng.normal(10, 1)}
    >>> result = distsim.run(model, replications=1000, seed=1, workers=0)
    >>> round(result.summary.estimate.sel(metric="height").item())
    10
    >>> result.ended
    'finished'
    """

    @with_whole_imports
    def save(self, path: PathLike, *, table: str | None = None) -> None:
        """Write the result to a file. If that fails, an older file of that name stays whole.

        Parameters
        ----------
        path : str or path
            A name that ends in .csv or .json gets the summary in that form, and .html gets the
            report. Otherwise the file is netCDF, which `distsim.load` and plain xarray open.
        table : str, optional
            The name of a kept table or of a curve, to be written alone as .csv or .parquet.

        Examples
        --------
        >>> import distsim, tempfile
        >>> result = distsim.run(lambda rng: rng.random(), replications=100, seed=1, workers=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/result.nc")
        ...     distsim.load(f"{folder}/result.nc").summary.equals(result.summary)
        True
        """
        suffix = os.path.splitext(path)[1].lower()
        table_names = list(self.tables) or list(self.curves)
        if table is None and suffix == ".parquet" and table_names:
            if len(table_names) > 1:
                raise InputError(f"say which table to save, as in table={table_names[0]!r}.")
            table = table_names[0]
        if table is not None:
            exports.check_table_file(path)
            write_whole(path, lambda: exports.table_file(self, table, suffix))
        elif suffix == ".html":
            self.report(path)
        elif suffix in _REFUSED_SUFFIXES:
            raise InputError(f"distsim does not write {suffix}. Use .nc, .csv, .json or .html.")
        else:
            write_whole(path, lambda: _file_bytes(self, suffix))

    @with_whole_imports
    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        text: str | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """Write one page that works offline: the answer, warnings, pictures, tables and methods.

        Parameters
        ----------
        path : str or path
            The page's name, which must end in .html.
        title : str, optional
            The page's title. The default says what the study asks.
        text : str, optional
            What stands below the title, as plain text. A blank line begins a new paragraph.
        units : mapping, optional
            The unit of each metric, output or parameter that has one, and of "cost" and "time", as
            in `{"stay": "min", "late": "%", "cost": "€"}`. With "%", 0.54 reads 54%, and a
            difference is in percentage points. No other unit changes a number.

        Examples
        --------
        >>> import distsim, os, tempfile
        >>> result = distsim.run(lambda rng: rng.random(), replications=100, seed=1, workers=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.report(f"{folder}/report.html", title="A trial", units={"value": "%"})
        ...     os.listdir(folder)
        ['report.html']
        """
        check_page_name(path)
        write_report([self], [""], path, Request.checked(title, text, units))

    @with_whole_imports
    def plot(
        self,
        kind: str | None = None,
        *,
        metric: str | list[str] | None = None,
        at: Mapping[str, Any] | None = None,
        ax: Any = None,
        units: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Any:
        """Draw a picture of the result, with one set of axes for each metric.

        Parameters
        ----------
        kind : str, optional
            One of "estimates", "differences", "changes", "ranking", "cost", "convergence",
            "spread", "warmup", "deletion", "autocorrelation", "levels", "path", "curve",
            "requirement", "progress", "parameters", "indices", "inputs" and "periods". The default
            is the one that suits the study best. "changes" puts all the metrics on one axes, and
            "parameters" has one for each parameter of a search.
        metric : str or list of str, optional
            The metrics to draw. The default is the one that a selection was about, or else all
            that the picture suits.
        at : mapping, optional
            The label to show along a dimension of the sweep, or along "policy".
        ax : matplotlib.axes.Axes or an array of them, optional
            Where to draw. The default is a new figure, which grows to hold its labels.
        units : mapping, optional
            As in `report`. They change the labels and the ticks, and not the data that are drawn.
        **options
            Estimates and differences take `x`, the parameter to draw them against. A path takes
            `replication`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several metrics.

        Examples
        --------
        >>> import distsim
        >>> from matplotlib.figure import Figure
        >>> def model(rng, load):
        ...     return {"wait": load + rng.random()}
        >>> result = distsim.run(model, sweep={"load": [1, 2]}, replications=50, seed=1, workers=0)
        >>> ax = result.plot(ax=Figure().subplots())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('load', 'wait')
        """
        from distsim.results.plots import plot

        symbols = checked_symbols(units)
        check_names(symbols, known_names([self.metadata]))
        return plot(self, kind, metric, at, ax, units_for(self, symbols), options)

    @with_whole_imports
    def __repr__(self) -> str:
        return terminal.as_text(self)

    @with_whole_imports
    def _repr_html_(self) -> str:
        from distsim.results.markup import notebook_html

        return notebook_html(self)

"""A result for other programs: its summary as JSON or CSV, and its tables as CSV or Parquet."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from distsim.errors import InputError
from distsim.results import decisions, uncertain
from distsim.results.csv_text import csv_bytes
from distsim.results.data import ResultData
from distsim.results.json_text import append_json
from distsim.results.metadata import free_names
from distsim.util import checks
from distsim.util.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

JSON_FORMAT = 1


def _summary_frame(result: ResultData, which: str) -> pd.DataFrame:
    """Return the "summary" or the "differences" as a table.

    In a paired analysis of a file, the last column of `--by` named the policies. It comes first.
    """
    frame = result.to_dataframe(which)
    by = result.options.get("by")
    if by and result.options["policies"]:
        name = by[-1]
        policies = frame.pop(name) if name in frame else frame["policy"]
        frame.insert(0, name, policies)
    return frame


def _curve_frame(curve: xr.Dataset) -> pd.DataFrame:
    """Return a curve with a row for each position, and a column for each quantile of its spread."""
    from distsim.results.datasets import to_frame

    for name, variable in list(curve.items()):
        usual_ndim = next(iter(curve.values())).ndim
        if variable.ndim > usual_ndim:
            quantile_dim = variable.dims[-2]
            quantiles = {}
            for probability in curve[quantile_dim].values:
                quantile = variable.sel({quantile_dim: probability}, drop=True)
                quantiles[f"{name}_{probability}"] = quantile
            curve = curve.drop_dims([quantile_dim]).assign(quantiles)
    return to_frame(curve)


def _curve_frames(curves: dict[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    return {label: _curve_frame(curve) for label, curve in curves.items()}


def _share_frames(result: ResultData) -> dict[str, pd.DataFrame]:
    """Return the uncertain inputs' shares of the variance, each with a row for every input."""
    from distsim.results.datasets import to_frame

    frames = {}
    for name in map(str, result.details.data_vars):
        if name.rstrip("_").endswith("input_share"):
            frames[name.rstrip("_")] = to_frame(result.details[[name]])
    return frames


def as_json(result: ResultData) -> bytearray:
    """Return the result as one line of JSON (docs/formats.md)."""
    metadata = result.metadata
    document: dict[str, object] = {
        "format": JSON_FORMAT,
        "study": metadata.study,
        "model": result.model,
        "seed": result.seed,
        "converged": result.converged,
        "ended": result.ended,
        "options": result.options,
        "versions": result.versions,
        "warnings": result.warnings,
        "notes": result.notes,
        "summary": _summary_frame(result, "summary"),
    }
    if result.differences is not None:
        document["differences"] = _summary_frame(result, "differences")
    if result.curves:
        document["curves"] = _curve_frames(result.curves)
    if result.curve_differences:
        document["curve_differences"] = _curve_frames(result.curve_differences)
    decision = decisions.sentence(result)
    if decision:
        document["decision"] = decision
    if metadata.best is not None or metadata.ranked or metadata.search:
        document["best"] = metadata.chosen
    if uncertain.input_names(metadata):
        document["uncertainty"] = " ".join(uncertain.sentences(result))
        document |= _share_frames(result)
    if metadata.traits.rare:
        details = result.details.items()
        document["details"] = {name: detail.values.tolist() for name, detail in details}
    output = bytearray()
    append_json(output, document)
    output += b"\n"
    return output


def _marked_as_differences(
    frame: pd.DataFrame, result: ResultData, taken: set[str]
) -> pd.DataFrame:
    """Return the frame with a column `minus`, which names what was subtracted."""
    (column,) = free_names(["minus"], taken)
    return frame.assign(**{column: result.metadata.baseline})


def as_csv(result: ResultData) -> bytearray:
    """Return CSV with a row for each cell of the summary, and then one for each difference."""
    frames = [_summary_frame(result, "summary")]
    if result.differences is not None:
        taken = set(map(str, result.summary.variables))
        differences = _summary_frame(result, "differences")
        frames.append(_marked_as_differences(differences, result, taken))
    return csv_bytes(frames)


def check_table_file(path: PathLike) -> None:
    """Refuse a file name whose suffix is not one in which a table can be written."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"a table's file must end in .csv or .parquet, and it is {path}.")


def _table_or_curve(result: ResultData, name: str) -> pd.DataFrame:
    """Return the kept table of that name, or else the curve, followed by its differences."""
    import pandas as pd

    checks.choice("table or curve", name, [*result.tables, *result.curves])
    if name in result.tables:
        return result.tables[name]
    frame = _curve_frame(result.curves[name])
    if name not in result.curve_differences:
        return frame
    differences = _curve_frame(result.curve_differences[name])
    return pd.concat([frame, _marked_as_differences(differences, result, set(frame))])


def table_file(result: ResultData, name: str, suffix: str) -> bytes | bytearray:
    """Return a kept table or a curve as the content of a ".csv" or a ".parquet" file."""
    frame = _table_or_curve(result, name)
    converted = {}
    if suffix == ".csv":
        for heading, column in frame.items():
            if column.hasnans and column.dtype != float:  # missing values are left blank
                converted[heading] = column.astype(object).where(column.notna(), "")
        return csv_bytes([frame.assign(**converted)])
    for heading, column in frame.items():
        if column.dtype == object:  # Parquet has no column of mixed types
            converted[heading] = column.map(str, na_action="ignore")
    return frame.assign(**converted).to_parquet(index=False)

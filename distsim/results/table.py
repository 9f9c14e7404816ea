"""A result as plain text, with no more digits than the interval supports."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from distsim.checks import plain
from distsim.results.record import Record

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MAX_ROWS = 500
_WIDTH = 100
_HEADINGS = {"exact": "exact", "steady_state": "steady state"}


def frame(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each cell. xarray's own method would turn a label None into NaN."""
    import pandas as pd

    first = next(iter(dataset.data_vars.values()))
    places = np.unravel_index(np.arange(first.size), first.shape) if first.size else None
    columns = {}
    for i, dim in enumerate(first.dims):
        labels = dataset[dim].values
        mixed = labels.dtype == object and not all(isinstance(each, str) for each in labels)
        columns[dim] = pd.Series(
            labels[places[i] if places else []], dtype=object if mixed else None
        )
    return pd.DataFrame(columns | {k: v.values.ravel() for k, v in dataset.data_vars.items()})


def _rounded(value: float, half_width: float, more: int = 0) -> str:
    """To the place of the half-width's second digit."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not 0 < half_width < math.inf:
        return f"{value:.7g}"
    place = math.floor(math.log10(float(f"{half_width:.1e}"))) - 1 - more
    size = math.floor(math.log10(abs(value))) if value else place
    if (place < -8 and size < -3) or place > 8:
        return f"{value:.{min(max(size - place, 0), 15)}e}"
    return f"{round(value, -place) + 0.0:,.{max(-place, 0)}f}"


def _digits(value: float, count: int) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞"
    return f"{value:,.0f}" if value >= 10**count - 0.5 else f"{value:#.{count}g}".rstrip(".")


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def _cells(row: Mapping[str, Any], interval: str) -> dict[str, str]:
    estimate, half_width = row["estimate"], row["half_width"]
    lower, upper = (_rounded(row[end], half_width) for end in ("lower", "upper"))
    relative = 100 * half_width / abs(estimate) if estimate and half_width else math.nan
    cells = {
        "estimate": _rounded(estimate, half_width),
        "±": _rounded(half_width, half_width),
        "±%": _digits(relative, 2) if relative < 1000 else "",
        interval: f"[{lower}, {upper}]" if lower else "",
        "n": f"{row['n']:,}",
        "failed": f"{row['failed']:,}" if row.get("failed") else "",
        "variance ratio": _digits(row.get("variance_ratio", math.nan), 3),
    }
    for name, heading in _HEADINGS.items():
        cells[heading] = _rounded(row.get(name, math.nan), math.nan)
    return cells | {"": "" if row["converged"] else "not converged"}


def _lines(dataset: xr.Dataset, confidence: float) -> Iterator[str]:
    rows = frame(dataset)
    rows = rows[(rows["n"] > 0) | ~rows["converged"]]  # others are metrics that do not apply there
    hidden, half = len(rows) - MAX_ROWS, MAX_ROWS // 2
    if hidden > 0:
        rows = rows.iloc[np.r_[:half, -half:0]]
    dims, interval = list(map(str, dataset["n"].dims)), f"{_percent(confidence)} interval"
    records = [dict(zip(rows, each, strict=True)) for each in rows.itertuples(False, None)]
    cells = [_cells(row, interval) for row in records]
    if not cells:
        yield "No replication has finished."
        return
    labels = [[plain(dim), *(_label(row[dim]) for row in records)] for dim in dims]
    figures = [[name, *(row[name] for row in cells)] for name in cells[0]]
    columns = labels + [column for column in figures if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    for number, line in enumerate(zip(*columns, strict=True)):
        if hidden > 0 and number == half + 1:
            yield f"… {hidden:,} more rows: see to_dataframe(), --json or --out …"
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        yield "  ".join(
            cell + gap if i < len(dims) else gap + cell
            for i, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        ).rstrip()


def _label(label: Any) -> str:
    return f"{label:.12g}" if isinstance(label, float) else plain(str(label))


def _target(options: Mapping[str, Any]) -> str:
    def amounts(tolerance: Any, show: Any) -> list[str]:
        if isinstance(tolerance, Mapping):
            return [f"±{show(each)} for {plain(name)}" for name, each in tolerance.items() if each]
        return [f"±{show(tolerance)}"] if tolerance else []

    both = [", ".join(amounts(options["rtol"], _percent)), ", ".join(amounts(options["atol"], str))]
    return f"Target {' or '.join(filter(None, both))}. " if any(both) else ""


def _paragraph(text: str) -> str:
    return textwrap.fill(plain(text), _WIDTH, subsequent_indent="  ", break_long_words=False)


def text(record: Record, summary: xr.Dataset, differences: xr.Dataset | None) -> str:
    options = record.options
    took = "" if record.seconds is None else f" in {_digits(record.seconds, 2)} s"
    count = f"{record.replications:,} replication{'s' * (record.replications != 1)}"
    lines = [f"{plain(record.model)}: {count}{took}, seed {options['seed']}", ""]
    lines += _lines(summary, options["confidence"])
    if differences is not None:
        first, *others = options["policies"]
        streams = "common" if options["crn"] else "independent"
        joint = "; a metric's intervals hold jointly" * (len(others) > 1)
        lines += ["", f"Each policy minus {plain(first)}, on {streams} random numbers{joint}:", ""]
        lines += _lines(differences, options["confidence"])
    method = (
        "Willink's, corrected for skewness" if record.interval == "Willink" else record.interval
    )
    lines += ["", _paragraph(f"{_target(options)}Intervals are {method}.")]
    notes = record.notes + record.renamings
    if "steady_state" in summary:
        notes.append("The steady state is the limit of long runs; a finite run's mean differs.")
    lines += [_paragraph(f"Note: {each}") for each in notes]
    lines += [_paragraph(f"Warning: {each}") for each in record.warnings]
    return "\n".join(lines)

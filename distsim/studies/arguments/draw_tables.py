"""A table whose rows are joint draws of some inputs, such as a sample from a posterior."""

from __future__ import annotations

import hashlib
import math
import numbers
import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distsim.datafiles.names import matching
from distsim.datafiles.scenarios import read_scenarios
from distsim.errors import InputError
from distsim.studies.arguments.factors import Factor
from distsim.studies.arguments.headers import Headers
from distsim.util import checks
from distsim.util.arrays import Floats

_MOST_ROWS = 2_000_000
_FEW_ROWS = 40  # with fewer, none is expected beyond an end of a 95% interval
_WEIGHTS = "weight", "weights", "w"
# The columns with which pandas, R, pyABC, ArviZ and Stan number their rows or report on them.
_BOOKKEEPING = re.compile(
    r"\.?(chain|draw|sample|iteration|index|id|particle_id)|Unnamed: \d+|column \d+|\w+__|",
    re.IGNORECASE,
)
_Columns = dict[Any, list[Any]]  # by header


class DrawTable(NamedTuple):
    """The columns of a table of draws as factors, which must all be given the same uniform."""

    factors: dict[str, Factor]
    choices: dict[str, Sequence[object]]  # the distinct values of each column of text
    warning: str


def is_table(given: object) -> bool:
    """Return whether this is meant as a table: a file, a DataFrame, a Dataset, or pyABC's pair."""
    if isinstance(given, tuple) and len(given) == 2 and hasattr(given[0], "columns"):
        return not hasattr(given[1], "keys") or hasattr(given[1], "dtype")
    is_frame = any(hasattr(given, name) for name in ("columns", "data_vars", "posterior"))
    return is_frame or isinstance(given, str | os.PathLike)


def _frame_of(given: Any) -> Any:
    """Return a DataFrame as it is, and ArviZ's posterior or a Dataset as one."""
    if hasattr(given, "columns"):
        return given
    dataset = getattr(given, "posterior", given)
    for name, variable in dataset.data_vars.items():
        others = [dim for dim in variable.dims if not _BOOKKEEPING.fullmatch(str(dim))]
        if others and variable.ndim > 1:
            raise InputError(
                f'In uncertain, "{name}" has the dimension {checks.quoted(others)}. A draw needs '
                "one number for each parameter: give a DataFrame with a column for each."
            )
    if hasattr(dataset, "to_dataset") and not hasattr(dataset, "to_dataframe"):
        dataset = dataset.to_dataset()
    return dataset.to_dataframe()[list(dataset.data_vars)]


def _columns_of(given: Any, headers: Headers) -> _Columns:
    """Return the cells of each column. An empty cell is NaN."""
    if isinstance(given, str | os.PathLike):
        rows = read_scenarios(os.fspath(given), _MOST_ROWS, headers.is_text_parameter)
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name, math.nan) for row in rows] for name in names}
    frame = _frame_of(given)
    if frame.columns.has_duplicates:
        raise InputError("the table in uncertain has two columns of one name.")
    return {
        header: column.astype(object).where(column.notna(), math.nan).tolist()
        for header, column in frame.items()
    }


def _checked_weights(cells: Sequence[Any], rows: int) -> Floats:
    try:
        weights = np.array(cells, float)
    except (TypeError, ValueError):
        raise InputError("In uncertain, the weights of the table must be numbers.") from None
    if weights.shape != (rows,):
        raise InputError(f"In uncertain, the table has {rows:,} rows and {weights.size:,} weights.")
    wrong = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(wrong):
        raise InputError(
            f"In uncertain, the weight of row {wrong[0] + 1:,} is {weights[wrong[0]]:g}. Weights "
            "must be finite and not negative; if these are logarithms, give their exp."
        )
    if not weights.any():
        raise InputError("In uncertain, all the weights of the table are zero.")
    return weights / weights.max()


def _sorted_out(columns: _Columns, headers: Headers) -> tuple[_Columns, list[Any] | None]:
    """Return the columns of parameters by their names, and any of weights. Refuse any other."""
    of_parameters: _Columns = {}
    weights = []
    for header, cells in columns.items():
        name = headers.parameter_for(header)
        is_declared = headers.is_declared(name)
        if not is_declared and matching(str(header), _WEIGHTS):
            weights.append(cells)
        elif not is_declared and _BOOKKEEPING.fullmatch(str(header)):
            continue
        elif not is_declared and not (headers.signature.takes_any_keyword and type(name) is str):
            hint = checks.suggest(header, headers.signature.parameters)
            raise InputError(
                f'In uncertain, the table\'s column "{header}" is no parameter of '
                f"{headers.signature.name}(). {hint} Rename the column, or leave it out."
            )
        elif name in of_parameters:
            raise InputError(f'In uncertain, two of the table\'s columns stand for "{name}".')
        else:
            of_parameters[name] = cells
    if len(weights) > 1:
        raise InputError("In uncertain, the table has more than one column of weights.")
    if not of_parameters:
        raise InputError("In uncertain, the table has no rows, or no column for a parameter.")
    return of_parameters, weights[0] if weights else None


def _scores(name: str, cells: list[Any]) -> tuple[Floats, list[object] | None]:
    """Return a column's cells as numbers, with its distinct values if they are text."""
    for row, cell in enumerate(cells, start=1):
        is_number = isinstance(cell, numbers.Real) and math.isfinite(cell)
        if not is_number and not isinstance(cell, str):
            found = "empty" if cell != cell else checks.brief(cell)
            raise InputError(
                f'In uncertain, "{name}" is {found} in row {row:,} of the table. Each row must '
                "have a finite number or a text in each column."
            )
    texts = [(row, cell) for row, cell in enumerate(cells, start=1) if isinstance(cell, str)]
    if not texts:
        return np.array(cells, float), None
    if len(texts) < len(cells):
        row, text = texts[0]
        raise InputError(
            f'In uncertain, "{name}" has numbers, and the text {checks.brief(text)} in row {row:,}.'
        )
    distinct, codes = np.unique(cells, return_inverse=True)
    return codes.astype(float), distinct.tolist()


def _central_row(scores: Floats, weights: Floats) -> int:
    """Return the row nearest to the middle of all columns, given them over (column, row)."""
    means = np.average(scores, axis=1, weights=weights, keepdims=True)
    spreads = np.average(np.abs(scores - means), axis=1, weights=weights, keepdims=True)
    distances = (((scores - means) / np.where(spreads > 0, spreads, 1.0)) ** 2).sum(axis=0)
    return int(distances.argmin())


def _pick_by_weight(cells: Sequence[object], shares_up_to: Floats, uniforms: Floats) -> list[Any]:
    return [cells[row] for row in shares_up_to[:-1].searchsorted(uniforms).tolist()]


def read_draw_table(given: Any, headers: Headers) -> DrawTable:
    """Read and check a table of joint draws. Rows are equally likely, unless it has weights."""
    given_weights = None
    if isinstance(given, tuple):
        given, given_weights = given
    columns, weight_cells = _sorted_out(_columns_of(given, headers), headers)
    row_count = len(next(iter(columns.values())))
    if row_count < 2:
        raise InputError("In uncertain, a table needs many rows. Single values belong in params.")
    if given_weights is not None:
        weight_cells = given_weights
    weights = np.ones(row_count)
    if weight_cells is not None:
        weights = _checked_weights(weight_cells, row_count)
    scored = {name: _scores(name, columns[name]) for name in sorted(columns)}
    scores = np.array([column for column, _ in scored.values()])

    # In order, evenly spread uniforms give evenly spread rows, however the table was arranged.
    order = np.lexsort([weights, *scores[::-1]])
    order = order[weights[order] > 0]
    scores = scores[:, order]
    weights = weights[order]
    shares_up_to = weights.cumsum() / weights.sum()
    central = _central_row(scores, weights)
    rows = f"{row_count:,} {'weighted ' if weight_cells is not None else ''}rows"
    factors = {}
    for name, cells in columns.items():
        in_order = [cells[row] for row in order.tolist()]
        column = scores[list(scored).index(name)]
        contents = ascii([in_order, weights.tolist(), list(scored)])
        factors[name] = Factor(
            inverse=partial(_pick_by_weight, in_order, shares_up_to),
            label=f"a table of {rows}",
            probes=[in_order[column.argmin()], in_order[central], in_order[column.argmax()]],
            digest=hashlib.sha256(contents.encode()).hexdigest(),
        )
    effective = weights.sum() ** 2 / (weights * weights).sum()
    warning = ""
    if effective < _FEW_ROWS:
        worth = f", worth {effective:.0f} equal ones" if weight_cells is not None else ""
        warning = (
            f"The table in uncertain has only {rows}{worth}. They cannot show how far the inputs "
            "may reach, so the intervals are likely too narrow. Give it some hundreds."
        )
    choices: dict[str, Sequence[object]] = {
        name: distinct for name, (_, distinct) in scored.items() if distinct
    }
    return DrawTable(factors, choices, warning)

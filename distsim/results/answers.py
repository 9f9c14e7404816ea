"""The sentences with which a report begins: the decision, or else the main estimates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim.marks import HIDDEN
from distsim.results import decisions, digits, named_dims, positions, wording
from distsim.results.data import ResultData

if TYPE_CHECKING:
    import pandas as pd

_MAX_ANSWERS = 6
_POSITION = HIDDEN + "position"  # the column with words for where a curve's figure stands


def _estimate_phrase(result: ResultData, row: dict[str, Any]) -> str:
    """Return one row of the summary as its estimate, its interval and its sweep point."""
    half_width = row["half_width"]
    lower = digits.rounded(row["lower"], half_width)
    upper = digits.rounded(row["upper"], half_width)
    phrase = digits.rounded(row["estimate"], half_width)
    if lower:
        level = digits.percent(result.options["confidence"])
        phrase += f" ({level} interval {lower} to {upper})"
    else:
        phrase += " (no interval)"
    if row[_POSITION]:
        phrase += f" for {row[_POSITION]}"
    needless = named_dims.only_for_others(result, row["metric"])
    point = {dim: row[dim] for dim in result.metadata.sweep if dim not in needless}
    if point:
        phrase += f" at {wording.settings(point)}"
    return phrase


def _range_phrase(result: ResultData, rows: pd.DataFrame) -> str:
    """Return the least and the greatest estimate among the rows, or the one that is both."""
    positions = np.unique([rows["estimate"].argmin(), rows["estimate"].argmax()])
    extremes = rows.iloc[positions].sort_values("estimate").to_dict("records")
    phrases = [_estimate_phrase(result, row) for row in extremes]
    if len(phrases) == 1:
        return phrases[0]
    return f"from {phrases[0]}, up to {phrases[1]}"


def answers(result: ResultData) -> Iterator[str]:
    """Yield the study's decision or, if it makes none, a sentence on each of the first metrics.

    In a comparison, each sentence is about one policy's difference from the first.
    """
    decision = decisions.sentence(result)
    if decision:
        yield decision
        return
    compared = result.differences is not None
    frame = result.to_dataframe("differences" if compared else "summary")
    cells = result.difference_cells or result.cells
    words = positions.phrases(result.metadata, cells, result.curve_arrays)
    frame[_POSITION] = words[positions.AT].ravel() if words else ""
    frame = frame[frame["estimate"].notna()]
    group_by = ["metric", "policy"] if compared else ["metric"]
    groups = list(frame.groupby(group_by, sort=False))
    for key, rows in groups[:_MAX_ANSWERS]:
        metric = key[0]
        subject = metric
        if compared:
            subject += f", {key[1]} minus {result.metadata.policies[0]}"
        if metric in result.metadata.curves:
            subject += ", at its largest"
        doubt = "" if rows["converged"].all() else " Not converged."
        yield f"{subject}: {_range_phrase(result, rows)}.{doubt}"
    if len(groups) > _MAX_ANSWERS:
        yield f"{len(groups) - _MAX_ANSWERS} more are in the tables below."
    if not groups:
        yield "There is no estimate."

"""The arrays and tables that a result holds, in its own order of dimensions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.execution.points import Point, Points
from distsim.execution.points.kept_tables import tables_of, used_pieces
from distsim.execution.study import Study
from distsim.expressions.tables import Piece
from distsim.results.metadata import Metadata, TableReader, coordinate
from distsim.rows import Rows
from distsim.samplers.groups import RunGroup
from distsim.util.arrays import Array, Arrays, Floats, Mask

if TYPE_CHECKING:
    import pandas as pd


def _interval_variables(
    estimate: Estimate, converged: Mask, *, compared: bool = False
) -> dict[str, Array]:
    """Return the variables that every table of estimates has."""
    return {
        "estimate": estimate.value,
        "lower": estimate.value - estimate.below,
        "upper": estimate.value + estimate.above,
        "half_width": estimate.half_width,
        **estimate.variables(compared=compared),
        "stderr": estimate.stderr,
        "n": estimate.n.astype(np.int64),
        "converged": converged,
    }


def _known_means(study: Study, names: list[str]) -> dict[str, Floats]:
    """Return theory's means of these metrics over (metric, policy, point), by their heading."""
    unknown = [None] * len(study.scenarios.keys)
    known = {}
    for heading, means in study.scenarios.known.items():
        if means.keys() & names:
            by_scenario = np.array([means.get(name, unknown) for name in names], dtype=float)
            by_point = by_scenario.reshape(len(names), -1, study.layout.policies)
            known[heading] = by_point.swapaxes(1, 2)
    return known


def _transposed(variables: Mapping[str, Array]) -> Arrays:
    """Return variables that broadcast to (metric, policy, point), over (point, policy, metric)."""
    shape = variables["n"].shape
    return {name: np.broadcast_to(array, shape).T for name, array in variables.items()}


def summary_tables(
    study: Study, findings: Findings, converged: Mask, needed: Floats
) -> tuple[Arrays, Arrays | None]:
    """Return the summary and, with policies, the differences, over (point, policy, metric).

    `converged` and `needed` are of the targeted estimates, which are the differences if any.
    """
    known = _known_means(study, findings.names)
    outlook = {} if np.isnan(needed).all() else {"needed": needed}
    if not study.scenarios.policies:
        summary = _interval_variables(findings.by_policy, converged)
        return _transposed(summary | findings.more | known | outlook), None
    all_converged = np.all(converged, axis=1, keepdims=True)
    summary = _interval_variables(findings.by_policy, all_converged) | findings.more | known
    differences = _interval_variables(findings.targeted, converged, compared=True)
    differences["variance_ratio"] = findings.targeted.variance_ratio
    for heading, means in known.items():
        differences[heading] = means[:, 1:] - means[:, :1]
    return _transposed(summary), _transposed(differences | outlook)


def gathered_samples(points: Sequence[Point], names: list[str], layout: Layout) -> Floats:
    """Return the samples over (metric, point, policy, replication). The points give theirs up."""
    longest = max(sum(piece.shape[-1] for piece in point.samples) for point in points)
    point_count = sum(point.size for point in points)
    samples = np.empty((len(names), point_count, layout.policies, longest))
    metric_index = {name: index for index, name in enumerate(names)}
    for point in points:
        point.move_samples_to(samples, metric_index)
    return samples


def table_reader(points: Points) -> Callable[[Metadata, str], pd.DataFrame]:
    """Return a function that gives the kept table of a name, and that does not hold the points."""
    rows_used = [point.n for point in points.all for _ in point.scenarios]
    group = points.study.layout.group
    return functools.partial(_kept_table, points.tables, points.stored, rows_used, group)


def _kept_table(
    held: Mapping[str, list[Piece]],
    stored: Callable[[], Iterable[Rows]] | None,
    rows_used: list[int],
    group: RunGroup,
    metadata: Metadata,
    name: str,
) -> pd.DataFrame:
    """Join a kept table's pieces, which are read from the store if there is one, or else `held`."""
    from distsim.results.kept_tables import join_pieces  # which imports pandas

    pieces = held[name]
    if stored:
        pieces = []
        for rows in stored():
            pieces += [piece for table, piece in tables_of(rows) if table == name]
    return join_pieces(metadata, used_pieces(pieces, rows_used), group)


def with_tables(
    read: TableReader, tables: Mapping[str, Mapping[str, Sequence[Any]]]
) -> TableReader:
    """Return a reader of these tables too, which are given by column."""
    return functools.partial(_given_table, read, tables) if tables else read


def _given_table(
    read: TableReader,
    tables: Mapping[str, Mapping[str, Sequence[Any]]],
    metadata: Metadata,
    name: str,
) -> pd.DataFrame:
    """Return one of the `tables`, or else the kept table of that name."""
    import pandas as pd

    if name not in tables:
        return read(metadata, name)
    return pd.DataFrame({heading: coordinate(column) for heading, column in tables[name].items()})

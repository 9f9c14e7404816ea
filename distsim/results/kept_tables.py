"""The tables that a study has kept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from distsim.expressions.tables import Piece
from distsim.results.datasets import label_column
from distsim.results.metadata import Metadata, TableReader, free_names
from distsim.samplers.groups import RunGroup
from distsim.util import checks


class KeptTables(Mapping[str, pd.DataFrame]):
    """A result's kept tables by name.

    Each is put together when it is asked for: from memory, or from the store's folder.
    """

    def __init__(self, metadata: Metadata, read: TableReader | None):
        self._metadata = metadata
        self._read = read

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self or not self._read:
            raise KeyError(f"no table {name!r} was kept. {checks.suggest(name, self)}")
        return self._read(self._metadata, name)

    def __contains__(self, name: object) -> bool:
        return name in self._metadata.tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._metadata.tables)

    def __len__(self) -> int:
        return len(self._metadata.tables)

    def __repr__(self) -> str:
        names = checks.plain(checks.quoted(self))
        return f"<tables: {names or 'none'}>"


def _origin_columns(
    metadata: Metadata, pieces: Sequence[Piece], group: RunGroup
) -> dict[str, pd.Series]:
    """Return the columns that say which point, policy and replication each line came from."""
    # The empty arrays let a table with no lines be concatenated too.
    scenarios = [np.empty(0, np.int64)]
    replications = [np.empty(0, np.int64)]
    for scenario, first_replication, table in pieces:
        scenarios.append(np.full(table.counts.sum(), scenario))
        numbers = first_replication + np.arange(len(table.counts))
        replications.append(np.repeat(numbers, table.counts))

    coords = metadata.coords_without_metric
    shape = [len(labels) for labels in coords.values()]
    *indices, copy = np.unravel_index(np.concatenate(scenarios), [*shape, group.size])
    columns = {}
    for dim, index in zip(coords, indices, strict=True):
        for name, labels in metadata.labels_along(dim).items():
            columns[name] = label_column(labels, index)
    columns["replication"] = pd.Series(np.concatenate(replications))
    if group.column:
        columns[group.column] = pd.Series(copy > 0)
    return columns


def join_pieces(metadata: Metadata, pieces: Iterable[Piece], group: RunGroup) -> pd.DataFrame:
    """Return one table from the pieces that the replications gave.

    The sweep's labels, the policy and the replication come first, and keep their names. So does
    the column that tells the runs of a `group` apart, such as antithetic twins.
    """
    filled = [(scenario, start, table) for scenario, start, table in pieces if table.counts.any()]
    frames = [pd.DataFrame(dict(table.columns)) for _, _, table in filled]
    lines = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    origin = _origin_columns(metadata, filled, group)
    # The model's table may repeat one of those columns, such as the number of the replication.
    shared = [name for name in origin if name in lines]
    repeated = [name for name in shared if (lines[name] == origin[name]).all()]
    lines = lines.drop(columns=repeated)
    lines.columns = free_names(lines.columns, origin)
    return pd.concat([pd.DataFrame(origin), lines.infer_objects()], axis=1)

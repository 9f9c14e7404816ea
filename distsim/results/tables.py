"""The tables that a study has kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from distsim import checks
from distsim.expressions.tables import Piece
from distsim.results.datasets import column_of
from distsim.results.metadata import Metadata, apart


class Tables(Mapping[str, pd.DataFrame]):
    """Each is put together when it is asked for: from memory, or from the store's folder."""

    def __init__(self, metadata: Metadata, read: Callable[[Metadata, str], pd.DataFrame] | None):
        self._metadata, self._read = metadata, read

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
        return f"<tables: {checks.plain(checks.quoted(self)) or 'none'}>"


def frame(metadata: Metadata, pieces: Iterable[Piece], copies: int) -> pd.DataFrame:
    """The sweep's labels, the policy and the replication come first, and keep their names."""
    own = [each for each in pieces if each[2].counts.any()]
    lines = [pd.DataFrame(dict(table.columns), dtype=None) for _, _, table in own]
    whole = pd.concat(lines, ignore_index=True) if lines else pd.DataFrame()
    nothing = [np.empty(0, np.int64)]
    scenarios = np.concatenate(nothing + [np.full(x.counts.sum(), at) for at, _, x in own])
    rows = [np.repeat(start + np.arange(len(x.counts)), x.counts) for _, start, x in own]
    coords = {dim: each for dim, each in metadata.coords.items() if dim != "metric"}
    *places, copy = np.unravel_index(scenarios, [*map(len, coords.values()), copies])
    first: dict[str, pd.Series] = {}
    for (dim, labels), place in zip(coords.items(), places, strict=True):
        listed = {name: x for name, (along, x) in metadata.listed.items() if along == dim}
        first |= {name: column_of(x, place) for name, x in ({dim: labels} | listed).items()}
    first["replication"] = pd.Series(np.concatenate(nothing + rows))
    first |= {"mirrored": pd.Series(copy == 1)} if copies > 1 else {}
    # A column that repeats one of those, as the model's own number of the replication may, goes.
    whole = whole.drop(columns=[k for k in first if k in whole and (whole[k] == first[k]).all()])
    whole.columns = apart(whole.columns, first)
    return pd.concat([pd.DataFrame(first), whole.infer_objects()], axis=1)

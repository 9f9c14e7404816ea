"""Labels on a result's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distsim.results.record import Record, apart, coordinate


def _dataset(record: Record, coords: Mapping[str, Any], arrays: Mapping[str, Any]) -> xr.Dataset:
    shape = [len(each) for each in coords.values()]
    data = {
        name: ([*coords], np.require(each, None, "W").reshape(shape))
        for name, each in arrays.items()
    }
    return xr.Dataset(data, {**coords, **record.listed}, record.attrs)


def summary(record: Record, arrays: Mapping[str, Any]) -> xr.Dataset:
    return _dataset(record, record.coords, arrays)


def differences(record: Record, arrays: Mapping[str, Any]) -> xr.Dataset:
    return _dataset(record, record.coords | {"policy": record.coords["policy"][1:]}, arrays)


def samples(record: Record, arrays: Sequence[Any] | None) -> xr.Dataset:
    if arrays is None or not len(arrays):
        return xr.Dataset(attrs=record.attrs)
    coords = {dim: each for dim, each in record.coords.items() if dim != "metric"}
    coords["replication"] = pd.RangeIndex(arrays[0].shape[-1])
    return _dataset(record, coords, dict(zip(record.sampled, arrays, strict=True)))


def details(record: Record, arrays: Mapping[str, Any]) -> xr.Dataset:
    """Its own names give way to those of the swept parameters."""
    own = [*arrays, *{dim: None for dims in record.details.values() for dim in dims}]
    own = [name for name in own if name not in ("policy", "metric")]
    names = dict(zip(own, apart(own, record.names.values()), strict=True))
    known = record.coords | {names[dim]: coordinate(each) for dim, each in record.labels.items()}
    data = {}
    for name, array in arrays.items():
        dims = [names.get(dim, dim) for dim in record.details[name]]
        sizes = dict(zip(dims, array.shape[array.ndim - len(dims) :], strict=True))
        if "policy" in sizes and not record.options["policies"]:
            del sizes["policy"]
        shape = *map(len, record.sweep.values()), *sizes.values()
        data[names[name]] = [*record.sweep, *sizes], array.reshape(shape)
    used = {dim for dims, _ in data.values() for dim in dims}
    coords = {dim: each for dim, each in known.items() if dim in used}
    return xr.Dataset(data, coords | record.listed if data else {}, record.attrs)


def frame(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each cell. xarray's own method would turn a label None into NaN."""
    first = next(iter(dataset.data_vars.values()))
    indices = np.indices(first.shape, sparse=True)
    columns = {}
    for dim, index in zip(first.dims, indices, strict=True):
        for name in [dim, *(k for k, v in dataset.coords.items() if v.dims == (dim,) and k != dim)]:
            labels = dataset[name].values
            mixed = labels.dtype == object and not all(isinstance(each, str) for each in labels)
            column = np.broadcast_to(labels[index], first.shape).ravel()
            columns[name] = pd.Series(column, dtype=object if mixed else None)
    return pd.DataFrame(columns | {k: v.values.ravel() for k, v in dataset.data_vars.items()})

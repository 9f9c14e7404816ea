"""Labels on a result's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distsim.arrays import Array, Arrays, Floats, Integers
from distsim.estimators.profiles import SPREAD
from distsim.results.metadata import Metadata, apart, coordinate


def _dataset(metadata: Metadata, coords: Mapping[str, Any], arrays: Arrays) -> xr.Dataset:
    shape = [len(each) for each in coords.values()]
    data = {
        name: ([*coords], np.require(each, None, "W").reshape(shape))
        for name, each in arrays.items()
    }
    return xr.Dataset(data, {**coords, **metadata.listed}, metadata.attrs)


def summary(metadata: Metadata, arrays: Arrays) -> xr.Dataset:
    return _dataset(metadata, metadata.coords, arrays)


def differences(metadata: Metadata, arrays: Arrays) -> xr.Dataset:
    return _dataset(metadata, metadata.coords | {"policy": metadata.coords["policy"][1:]}, arrays)


def samples(metadata: Metadata, arrays: Sequence[Floats] | Floats | None) -> xr.Dataset:
    if arrays is None or not len(arrays):
        return xr.Dataset(attrs=metadata.attrs)
    coords = {k: x for k, x in metadata.coords.items() if k not in ("metric", *metadata.parts)}
    coords["replication"] = pd.RangeIndex(arrays[0].shape[-1])
    return _dataset(metadata, coords, dict(zip(metadata.sampled.values(), arrays, strict=True)))


def details(metadata: Metadata, arrays: Arrays) -> xr.Dataset:
    """Its own names give way to those of the swept parameters."""
    own = [*arrays, *{dim: None for dims in metadata.details.values() for dim in dims}]
    own = [name for name in own if name not in ("policy", "metric")]
    names = dict(zip(own, apart(own, metadata.names.values()), strict=True))
    known = metadata.coords | {
        names[dim]: coordinate(each) for dim, each in metadata.labels.items()
    }
    data = {}
    for name, array in arrays.items():
        dims = [names.get(dim, dim) for dim in metadata.details[name]]
        sizes = dict(zip(dims, array.shape[array.ndim - len(dims) :], strict=True))
        if "policy" in sizes and not metadata.options["policies"]:
            del sizes["policy"]
        shape = *map(len, metadata.sweep.values()), *sizes.values()
        data[names[name]] = [*metadata.sweep, *sizes], array.reshape(shape)
    used = {dim for dims, _ in data.values() for dim in dims}
    coords = {dim: each for dim, each in known.items() if dim in used}
    return xr.Dataset(data, coords | metadata.listed if data else {}, metadata.attrs)


def curves(metadata: Metadata, label: str, arrays: Arrays, *, compared: bool) -> xr.Dataset:
    """From arrays over (point, column, …, position). Its names give way to the sweep's."""
    policies = len(metadata.options["policies"]) or 1
    own = [*arrays, metadata.curves[label], "quantile"]
    names = dict(zip(own, apart(own, metadata.names.values()), strict=True))
    coords = {dim: each for dim, each in metadata.coords.items() if dim != "metric"}
    coords |= {"policy": coords["policy"][1:]} if compared else {}
    along, data = names[metadata.curves[label]], {}
    for name in (each for each in arrays if arrays[each].ndim > 1):
        array = arrays[name][:, policies:] if compared else arrays[name][:, :policies]
        if array.size and (compared or name != "variance_ratio"):
            dims = [*coords, *[names["quantile"]] * (name == "spread"), along]
            data[names[name]] = dims, array.reshape(*map(len, coords.values()), *array.shape[2:])
    more: dict[str, Any] = {along: arrays["position"]} | metadata.listed
    more |= {names["end"]: (along, arrays["end"])} if "end" in arrays else {}
    more |= {names["quantile"]: [*SPREAD]} if "spread" in arrays and not compared else {}
    return xr.Dataset(data, coords | more, metadata.attrs)


def column_of(labels: Array, places: Integers) -> pd.Series:
    mixed = labels.dtype == object and not all(isinstance(each, str) for each in labels)
    return pd.Series(labels[places], dtype=object if mixed else None)


def frame(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each cell. xarray's own method would turn a label None into NaN."""
    first = next(iter(dataset.data_vars.values()))
    indices = np.indices(first.shape, sparse=True)
    columns = {}
    for dim, index in zip(first.dims, indices, strict=True):
        for name in [dim, *(k for k, v in dataset.coords.items() if v.dims == (dim,) and k != dim)]:
            places = np.broadcast_to(index, first.shape).ravel()
            columns[name] = column_of(dataset[name].values, places)
    return pd.DataFrame(columns | {k: v.values.ravel() for k, v in dataset.data_vars.items()})

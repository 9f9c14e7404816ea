"""A result's arrays as labelled xarray datasets, and those as flat DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from distsim.estimators.profiles import SPREAD
from distsim.results import positions
from distsim.results.metadata import Metadata, coordinate, renaming
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.arrays import Array, Arrays, Floats, Integers


def _dataset(metadata: Metadata, coords: Mapping[str, Array], arrays: Arrays) -> xr.Dataset:
    """Return a dataset in which every array spans all of `coords`."""
    dims = list(coords)
    shape = [len(labels) for labels in coords.values()]
    variables = {}
    for name, array in arrays.items():
        writable = np.require(array, requirements="W")
        variables[name] = (dims, writable.reshape(shape))
    return xr.Dataset(variables, {**coords, **metadata.scenario_coords}, metadata.attrs)


def summary(metadata: Metadata, arrays: Arrays) -> xr.Dataset:
    """Return the dataset of the estimates, over (sweep…, policy, metric)."""
    return _dataset(metadata, metadata.coords, arrays)


def differences(metadata: Metadata, arrays: Arrays) -> xr.Dataset:
    """Return the dataset of the differences, which has every policy but the first."""
    coords = dict(metadata.coords)
    if metadata.policies:
        coords["policy"] = coords["policy"][1:]
    return _dataset(metadata, coords, arrays)


def samples(metadata: Metadata, arrays: Sequence[Floats] | Floats | None) -> xr.Dataset:
    """Return the dataset of the replications' values, from one array for each sampled metric."""
    if arrays is None or len(arrays) == 0:
        return xr.Dataset(attrs=metadata.attrs)
    left_out = ("metric", *metadata.parts)
    coords = {dim: labels for dim, labels in metadata.coords.items() if dim not in left_out}
    coords["replication"] = pd.RangeIndex(arrays[0].shape[-1])
    by_name = dict(zip(metadata.sample_names.values(), arrays, strict=True))
    dataset = _dataset(metadata, coords, by_name)
    if metadata.options.get("qmc"):  # runs are then independent only of other scramblings' runs
        name = renaming(["scrambling"], set(map(str, dataset.variables)))["scrambling"]
        dataset.coords[name] = "replication", dataset["replication"].values % SCRAMBLINGS
    return dataset


def _detail_names(metadata: Metadata, arrays: Arrays) -> dict[str, str]:
    """Return what the details and their dimensions are called beside the swept parameters."""
    all_dims = [dim for dims in metadata.details.values() for dim in dims]
    names = [*arrays, *dict.fromkeys(all_dims)]
    names = [name for name in names if name not in ("policy", "metric")]
    return renaming(names, metadata.parameter_names.values())


def details(metadata: Metadata, arrays: Arrays) -> xr.Dataset:
    """Return the dataset of what the method adds. Its names give way to swept parameters'."""
    names = _detail_names(metadata, arrays)
    variables = {}
    used_dims = set()
    for name, array in arrays.items():
        dims = [names.get(dim, dim) for dim in metadata.details[name]]
        trailing_shape = array.shape[array.ndim - len(dims) :]
        sizes = dict(zip(dims, trailing_shape, strict=True))
        if "policy" in sizes and not metadata.policies:
            del sizes["policy"]
        all_dims = [*metadata.sweep, *sizes]
        shape = (*metadata.sweep_shape, *sizes.values())
        variables[names[name]] = (all_dims, array.reshape(shape))
        used_dims.update(all_dims)

    all_coords = dict(metadata.coords)
    for dim, labels in metadata.labels.items():
        all_coords[names[dim]] = coordinate(labels)
    coords = {dim: labels for dim, labels in all_coords.items() if dim in used_dims}
    if not variables:
        return xr.Dataset(attrs=metadata.attrs)
    return xr.Dataset(variables, coords | metadata.scenario_coords, metadata.attrs)


def curve(metadata: Metadata, label: str, arrays: Arrays, *, compared: bool) -> xr.Dataset:
    """Return the dataset of one curve or, if `compared`, of its differences between policies.

    The arrays are over (point, column, …, position), where the columns are the policies and then
    their differences from the first. Only "position" and "end" are over the positions alone.
    The dataset's names give way to those of the swept parameters.
    """
    time_or_bin = metadata.curves[label]
    names = renaming([*arrays, time_or_bin, "quantile"], metadata.parameter_names.values())
    position_dim = names[time_or_bin]
    coords = metadata.coords_without_metric
    if compared:
        coords["policy"] = coords["policy"][1:]
        columns = slice(metadata.policy_count, None)
    else:
        columns = slice(metadata.policy_count)
    leading_shape = [len(labels) for labels in coords.values()]

    variables = {}
    for name, all_columns in arrays.items():
        if all_columns.ndim <= 1 or (name in ("variance_ratio", "p_lower") and not compared):
            continue
        array = all_columns[:, columns]
        if array.size == 0:
            continue
        if name == "spread":
            dims = [*coords, names["quantile"], position_dim]
        else:
            dims = [*coords, position_dim]
        shape = (*leading_shape, *array.shape[2:])
        variables[names[name]] = (dims, array.reshape(shape))

    dates = positions.dates(arrays)
    labels = arrays["position"] if dates is None else dates
    all_coords: dict[str, object] = {**coords, position_dim: labels}
    all_coords.update(metadata.scenario_coords)
    if "end" in arrays:
        all_coords[names["end"]] = (position_dim, arrays["end"])
    if "spread" in arrays and not compared:
        all_coords[names["quantile"]] = list(SPREAD)
    return xr.Dataset(variables, all_coords, metadata.attrs)


def label_column(labels: Array, indices: Integers) -> pd.Series:
    """Return `labels[indices]` as a column in which labels of mixed types keep their types."""
    mixed = labels.dtype == object and not all(isinstance(label, str) for label in labels)
    return pd.Series(labels[indices], dtype=object if mixed else None)


def to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a table with a row for each cell, and a column for each coordinate and variable.

    xarray's own method would turn the label None into NaN.
    """
    first_variable = next(iter(dataset.data_vars.values()))
    shape = first_variable.shape
    columns = {}
    for dim, index in zip(first_variable.dims, np.indices(shape, sparse=True), strict=True):
        index_by_row = np.broadcast_to(index, shape).ravel()
        labels = dataset.indexes.get(dim)
        if isinstance(labels, pd.DatetimeIndex):  # whose values alone would lose their time zone
            columns[dim] = pd.Series(labels[index_by_row])
        else:
            columns[dim] = label_column(dataset[dim].values, index_by_row)
        for name, coord in dataset.coords.items():
            if coord.dims == (dim,) and name != dim:
                columns[name] = label_column(coord.values, index_by_row)
    for name in dataset.data_vars:  # indexing the dataset itself would walk over them all
        columns[name] = dataset.variables[name].values.ravel()
    return pd.DataFrame(columns)

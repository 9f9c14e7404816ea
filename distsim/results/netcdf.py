"""A result as one netCDF-4 file (docs/formats.md)."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import os
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from distsim.errors import InputError
from distsim.results import positions
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata, TableReader
from distsim.util.arrays import Array, Arrays, Floats
from distsim.util.checks import plain
from distsim.util.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = 2
_DATASET_GROUPS = ("differences", "samples", "details")
# The differences lack the first policy, and a group may not give one of the root's dimensions
# another length. So their policies have a dimension of another name.
_COMPARED_POLICY = "compared policy"
_LABELS = "distsim_labels"  # an attribute with the groups that are text, exactly, as JSON
_ZONE = "distsim_zone"  # an attribute of a curve over dates, as JSON
_TABLE_DIM = "line,"


def _escaped(name: str) -> str:
    """Return a name that netCDF accepts, and that no other name is turned into."""
    reserved = name in (*_DATASET_GROUPS, _COMPARED_POLICY)
    to_escape = "^." if reserved else r"^\W|[^\w.()\[\]+ -]| $"
    if not name:
        return "%"
    return re.sub(to_escape, lambda match: f"%{ord(match[0]):02X};", name)


# Writing


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with escaped names, and with strings for labels that are not numbers."""
    string_coords = {}
    for name, coord in dataset.coords.items():
        if coord.dtype.kind not in "biuf":
            strings = [plain(str(label)) for label in coord.values]
            string_coords[name] = (coord.dims, np.array(strings, dtype=str))
    dataset = dataset.assign_coords(string_coords)
    for name, variable in list(dataset.data_vars.items()):
        if variable.dtype == object:  # positions, of which some are text
            cells = [plain(str(cell)) if cell == cell else "" for cell in variable.values.flat]
            dataset[name] = (variable.dims, np.reshape(np.array(cells, str), variable.shape))
    dataset = dataset.drop_vars("replication", errors="ignore")
    names = {*dataset.variables, *dataset.dims}
    return dataset.rename({name: _escaped(str(name)) for name in names})


def _with_seconds(curve: xr.Dataset, arrays: Arrays) -> xr.Dataset:
    """Return a curve over dates with seconds in their place, and their zone as an attribute."""
    if positions.ZONE not in arrays:
        return curve
    position_dim = next(iter(curve.values())).dims[-1]
    curve = curve.assign_coords({position_dim: arrays["position"]})
    return curve.assign_attrs({_ZONE: json.dumps(arrays[positions.ZONE].item())})


def _cell_as_json(cell: object) -> str:
    if cell == cell:
        return json.dumps(cell, default=str)
    return "null"  # for NaN, which does not equal itself


def _table_as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """Return a kept table with a variable for each column.

    Numbers stay as they are, and times and booleans become integers. A column of text, or of
    anything else, holds JSON. The attribute "type" says how to turn a column back.
    """
    import xarray as xr

    variables = {}
    for name, column in table.items():
        values = column.to_numpy()
        attrs = {"column": json.dumps(name)}
        if values.dtype == object:
            attrs["type"] = "json"
            values = np.array([_cell_as_json(cell) for cell in values], object)
        elif values.dtype.kind not in "iuf":
            attrs["type"] = values.dtype.str
            values = values.astype(np.int64)
        variables[f"column {_escaped(name)}"] = (_TABLE_DIM, values, attrs)
    return xr.Dataset(variables)


def _root_attrs(metadata: Metadata) -> dict[str, int | str]:
    """Return the attributes that hold the file's version and the result's metadata."""
    record = asdict(metadata)
    # These are apart, so that the releases before them still open the file.
    checks = record.pop("checks")
    search = record.pop("search")
    attrs: dict[str, int | str] = {
        "distsim_format": FORMAT,
        "distsim_record": json.dumps(record),
        "distsim_checks": json.dumps(checks),
    }
    if search:
        attrs["distsim_search"] = json.dumps(search)
    return attrs


def _groups(result: ResultData) -> dict[str, xr.Dataset]:
    """Return the file's datasets by the names of their groups, with the root first."""
    groups = {"/": _storable(result.summary).assign_attrs(_root_attrs(result.metadata))}
    for name in _DATASET_GROUPS:
        dataset = getattr(result, name)
        if dataset is not None and dataset.data_vars:
            groups[name] = _storable(dataset)
    for number, label in enumerate(result.curves):
        arrays = result.curve_arrays[label]
        groups[f"curve,{number}"] = _storable(_with_seconds(result.curves[label], arrays))
        labels = arrays["position"]
        if labels.dtype == object:
            attrs = {_LABELS: json.dumps(labels.tolist())}
            groups[f"curve,{number}"] = groups[f"curve,{number}"].assign_attrs(attrs)
        if label in result.curve_differences:
            differences = _with_seconds(result.curve_differences[label], arrays)
            groups[f"differences,{number}"] = _storable(differences)
    for name in groups:
        if name.startswith("differences") and result.metadata.policies:
            groups[name] = groups[name].rename(policy=_COMPARED_POLICY)
    for number, table in enumerate(result.tables.values()):
        groups[f"table,{number}"] = _table_as_dataset(table)
    return groups


def as_netcdf(result: ResultData) -> memoryview:
    """Return the bytes of the result's file.

    They are built in memory, because HDF5 does not recover from a disk that fills.
    """
    import h5netcdf
    import xarray as xr

    file = io.BytesIO()
    for name, dataset in _groups(result).items():
        is_root = name == "/"
        mode: Literal["w", "a"] = "w" if is_root else "a"
        group = None if is_root else name
        store = xr.backends.H5NetCDFStore(h5netcdf.File(file, mode), group, mode)
        with contextlib.closing(store):
            dataset.dump_to_store(store)
    return file.getbuffer()


# Reading


class Contents(NamedTuple):
    """What a file holds, in the order of the arguments of `Result`."""

    metadata: Metadata
    summary: Arrays
    differences: Arrays | None
    samples: list[Floats] | None
    details: Arrays
    curves: dict[str, Arrays]
    tables: TableReader


def _read_metadata(root: xr.Dataset, path: PathLike) -> Metadata:
    """Return the metadata in the root group's attributes, unless their format is too new."""
    version = root.attrs["distsim_format"]
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this distsim reads up to {FORMAT}. Upgrade distsim."
        )
    checks = json.loads(root.attrs.get("distsim_checks", "[]"))
    record = json.loads(root.attrs["distsim_record"])
    search = json.loads(root.attrs.get("distsim_search", "{}"))
    return Metadata(**record, checks=checks, search=search)


def _read_arrays(group: xr.Dataset, metadata: Metadata) -> Arrays:
    """Return a group's arrays, without the scenarios' parameters that are stored among them."""
    parameters = {_escaped(name) for name in metadata.scenario_coords}
    return {
        str(name): group.variables[name].values
        for name in group.data_vars
        if name not in parameters
    }


def _read_cells(group: xr.Dataset, metadata: Metadata) -> Arrays:
    """Return the summary or the differences, less the positions, which follow from the curves."""
    arrays = dict(_read_arrays(group, metadata))
    arrays.pop(positions.variable_name(metadata), None)
    return arrays


def _read_details(group: xr.Dataset, metadata: Metadata) -> Arrays:
    """Return the details, with the policy axis that a result without policies leaves out."""
    arrays = _read_arrays(group, metadata).values()
    details = {}
    for (name, dims), array in zip(metadata.details.items(), arrays, strict=True):
        if "policy" in dims and not metadata.policies:
            axis_from_end = dims.index("policy") - len(dims)
            array = np.expand_dims(array, axis_from_end)
        details[name] = array
    return details


def _read_curve_columns(group: xr.Dataset, metadata: Metadata, column_count: int) -> Arrays:
    """Return the arrays in one group of a curve, over (point, column, …, position)."""
    has_leading_dims = bool(metadata.sweep) or metadata.policy_count > 1
    least_ndim = 2 if has_leading_dims else 1
    arrays = {}
    for stored_name, array in _read_arrays(group, metadata).items():
        name = stored_name.rstrip("_")  # underscores set it apart from a swept parameter
        if array.ndim < least_ndim or name == "end":
            continue
        trailing_ndim = 2 if name == "spread" else 1  # the spread has quantiles at each position
        trailing_shape = array.shape[-trailing_ndim:]
        arrays[name] = array.reshape(metadata.point_count, column_count, *trailing_shape)
    return arrays


def _read_curve(group: xr.Dataset, differences: xr.Dataset | None, metadata: Metadata) -> Arrays:
    """Return a curve's arrays as `datasets.curve` takes them.

    The columns of the differences, if there are any, follow those of the policies.
    """
    arrays: dict[str, Array] = dict(_read_curve_columns(group, metadata, metadata.policy_count))
    if differences is not None:
        compared = _read_curve_columns(differences, metadata, metadata.policy_count - 1)
        unknown = np.full(arrays["estimate"].shape, np.nan)  # for what only a difference has
        for name, columns in compared.items():
            arrays[name] = np.concatenate([arrays.get(name, unknown), columns], axis=1)

    position_dim = next(iter(group.values())).dims[-1]
    arrays["position"] = group[position_dim].values
    if _LABELS in group.attrs:
        arrays["position"] = np.array(json.loads(group.attrs[_LABELS]), object)
    if _ZONE in group.attrs:
        arrays[positions.ZONE] = np.array(json.loads(group.attrs[_ZONE]))
    for stored_name, variable in group.variables.items():
        if variable.dims == (position_dim,) and str(stored_name).rstrip("_") == "end":
            arrays["end"] = np.array(variable)
            break
    return arrays


def _read_table(group: xr.Dataset) -> pd.DataFrame:
    """Return the kept table that `_table_as_dataset` stored."""
    import pandas as pd

    columns = {}
    for variable in group.values():
        values = variable.values
        stored_type = variable.attrs.get("type")
        if stored_type == "json":
            values = np.fromiter(map(json.loads, values), object, len(values))
        elif stored_type is not None:
            values = values.astype(stored_type)
        name = json.loads(variable.attrs["column"])
        columns[name] = values
    return pd.DataFrame(columns)


def _copy_of_table(tables: dict[str, pd.DataFrame], metadata: Metadata, name: str) -> pd.DataFrame:
    """With `tables` bound, this is the `TableReader` of a loaded result."""
    return tables[name].copy()


def _read_groups(groups: dict[str, xr.Dataset], path: PathLike) -> Contents:
    """Read all of an open file into memory."""
    metadata = _read_metadata(groups["/"], path)
    differences = None
    if "/differences" in groups:
        differences = _read_cells(groups["/differences"], metadata)
    samples = None
    if "/samples" in groups:
        names = metadata.sample_names.values()
        variables = groups["/samples"].variables  # indexing the dataset itself walks over them all
        samples = [variables[_escaped(name)].values for name in names]
    details = _read_details(groups["/details"], metadata) if metadata.details else {}
    curves = {}
    for number, label in enumerate(metadata.curves):
        curve_differences = groups.get(f"/differences,{number}")
        curves[label] = _read_curve(groups[f"/curve,{number}"], curve_differences, metadata)
    tables = {}
    for number, name in enumerate(metadata.tables):
        tables[name] = _read_table(groups[f"/table,{number}"])
    summary = _read_cells(groups["/"], metadata)
    table_reader = functools.partial(_copy_of_table, tables)
    return Contents(metadata, summary, differences, samples, details, curves, table_reader)


def read(path: PathLike) -> Contents:
    """Return what the file of a saved result holds, or raise an InputError that says why not."""
    if not os.path.isfile(path):
        raise InputError(f"there is no file or folder {path}.")
    import xarray as xr

    with contextlib.ExitStack() as opened:
        try:
            # Given a name, HDF5 would refuse a file that another program has locked.
            file = opened.enter_context(open(path, "rb"))
            groups = xr.open_groups(file, engine="h5netcdf", phony_dims="sort", decode_coords=False)
            for group in groups.values():
                opened.callback(group.close)
            return _read_groups(groups, path)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            if isinstance(error, PermissionError):
                reason = "it is not readable, or is locked"
            else:
                reason = "it is damaged, or not a result saved as netCDF, the one form that loads"
            raise InputError(f"cannot load {path}: {reason}.") from None

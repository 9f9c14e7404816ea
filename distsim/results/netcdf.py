"""A result as one netCDF-4 file (docs/formats.md)."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import math
import os
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from distsim.arrays import Array, Arrays
from distsim.checks import plain
from distsim.errors import InputError
from distsim.files import PathLike
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = 2
_GROUPS = ("differences", "samples", "details")
_COMPARED = "compared policy"  # a group may not give one of the root's dimensions another length


def _name(name: str) -> str:
    """A name that netCDF accepts, and that no other is turned into."""
    unsafe = r"^\W|[^\w.()\[\]+ -]| $" if name not in (*_GROUPS, _COMPARED) else "^."
    return re.sub(unsafe, lambda match: f"%{ord(match[0]):02X};", name) or "%"


def _for_file(dataset: xr.Dataset) -> xr.Dataset:
    texts = {
        dim: (each.dims, np.array([plain(str(label)) for label in each.values], dtype=str))
        for dim, each in dataset.coords.items()
        if each.dtype.kind not in "biuf"
    }
    dataset = dataset.assign_coords(texts).drop_vars("replication", errors="ignore")
    return dataset.rename({name: _name(str(name)) for name in {*dataset.variables, *dataset.dims}})


def _lines(table: pd.DataFrame) -> xr.Dataset:
    """A column of text, or of anything else but numbers and times, holds JSON."""
    import xarray as xr

    columns = {}
    for name, each in table.items():
        values, attrs = each.to_numpy(), {"column": json.dumps(name)}
        if values.dtype.kind not in "iuf":
            attrs["type"] = "json" if values.dtype == object else values.dtype.str
        if values.dtype == object:
            values = np.array(
                [json.dumps(x if x == x else None, default=str) for x in values], object
            )
        elif "type" in attrs:
            values = values.astype(np.int64)
        columns[f"column {_name(name)}"] = "line,", values, attrs
    return xr.Dataset(columns)


def _table(lines: xr.Dataset) -> pd.DataFrame:
    import pandas as pd

    columns = {}
    for each in lines.values():
        values = each.values
        if (kind := each.attrs.get("type")) == "json":
            values = np.fromiter(map(json.loads, values), object, len(values))
        columns[json.loads(each.attrs["column"])] = (
            values.astype(kind) if kind not in (None, "json") else values
        )
    return pd.DataFrame(columns)


def _curve(metadata: Metadata, *both: xr.Dataset | None) -> Arrays:
    """Over (point, column, …, position), as `datasets.curves` takes it."""
    own, compared = both
    assert own is not None
    points = math.prod(map(len, metadata.sweep.values()))
    policies, listed = len(metadata.options["policies"]) or 1, {*map(_name, metadata.listed)}
    arrays: dict[str, list[Array]] = {}
    for dataset, count in ((own, policies), (compared, policies - 1)):
        for key, each in [] if dataset is None else dataset.items():
            if key not in listed and each.ndim > 1 - (not metadata.sweep and policies == 1):
                name = str(key).rstrip("_")
                shape = each.shape[-1 - (name == "spread") :]
                arrays.setdefault(name, []).append(each.values.reshape(points, count, *shape))
    if ratio := arrays.get("variance_ratio"):
        ratio.insert(0, np.full(arrays["estimate"][0].shape, np.nan))
    along = next(iter(own.values())).dims[-1]
    whole = {name: np.concatenate(each, axis=1) for name, each in arrays.items() if name != "end"}
    ends = (
        x for k, x in own.variables.items() if x.dims == (along,) and str(k).rstrip("_") == "end"
    )
    return (
        whole
        | {"position": own[along].values}
        | dict(zip(["end"], map(np.array, ends), strict=False))
    )


def image(result: ResultData) -> memoryview:
    """The file's bytes. It is built in memory: HDF5 does not recover from a disk that fills."""
    import h5netcdf
    import xarray as xr

    record = asdict(result.metadata)
    checks = record.pop("checks")  # apart, so that the releases before it still open the file
    own = {
        "distsim_format": FORMAT,
        "distsim_record": json.dumps(record),
        "distsim_checks": json.dumps(checks),
    }
    groups = {"/": _for_file(result.summary).assign_attrs(own)}
    for name in _GROUPS:
        if (dataset := getattr(result, name)) is not None and dataset.data_vars:
            groups[name] = _for_file(dataset)
    for i, label in enumerate(result.curves):
        groups[f"curve,{i}"] = _for_file(result.curves[label])
        if label in result.curve_differences:
            groups[f"differences,{i}"] = _for_file(result.curve_differences[label])
    for name in (name for name in groups if "differences" in name):
        groups[name] = groups[name].rename(policy=_COMPARED)
    groups |= {f"table,{i}": _lines(each) for i, each in enumerate(result.tables.values())}
    file = io.BytesIO()
    for name, dataset in groups.items():
        mode: Literal["w", "a"] = "w" if name == "/" else "a"
        with contextlib.closing(
            xr.backends.H5NetCDFStore(h5netcdf.File(file, mode), name.strip("/") or None, mode)
        ) as store:
            dataset.dump_to_store(store)
    return file.getbuffer()


def _with_policy(array: Array, dims: list[str], metadata: Metadata) -> Array:
    """With the axis that a result without policies leaves out of its details."""
    lacking = "policy" in dims and not metadata.options["policies"]
    return np.expand_dims(array, dims.index("policy") - len(dims)) if lacking else array


def _held(tables: dict[str, pd.DataFrame], metadata: Metadata, name: str) -> pd.DataFrame:
    return tables[name].copy()


def read(path: PathLike) -> tuple[Any, ...]:
    """The arguments of `Result`."""
    if not os.path.isfile(path):
        raise InputError(f"there is no file or folder {path}.")
    import xarray as xr

    def arrays(dataset: xr.Dataset) -> Arrays:
        listed = {_name(name) for name in metadata.listed}
        return {str(k): each.values for k, each in dataset.data_vars.items() if k not in listed}

    groups, held = {}, contextlib.ExitStack()
    try:
        # Given a name, HDF5 would refuse a file that another program has locked.
        file = held.enter_context(open(path, "rb"))  # noqa: SIM115
        groups = xr.open_groups(file, engine="h5netcdf", phony_dims="sort", decode_coords=False)
        attrs = groups["/"].attrs
        if attrs["distsim_format"] > FORMAT:
            raise InputError(
                f"{path} has format {attrs['distsim_format']}, and this distsim reads up to "
                f"{FORMAT}. Upgrade distsim."
            )
        checks = json.loads(attrs.get("distsim_checks", "[]"))
        metadata = Metadata(**json.loads(attrs["distsim_record"]), checks=checks)
        differences = arrays(groups["/differences"]) if "/differences" in groups else None
        samples = None
        if "/samples" in groups:
            samples = [groups["/samples"][_name(name)].values for name in metadata.sampled.values()]
        details = {}
        if metadata.details:
            pairs = zip(metadata.details.items(), arrays(groups["/details"]).values(), strict=True)
            details = {name: _with_policy(array, dims, metadata) for (name, dims), array in pairs}
        curves = {
            label: _curve(metadata, groups[f"/curve,{i}"], groups.get(f"/differences,{i}"))
            for i, label in enumerate(metadata.curves)
        }
        tables = {name: _table(groups[f"/table,{i}"]) for i, name in enumerate(metadata.tables)}
        kept = functools.partial(_held, tables)
        return metadata, arrays(groups["/"]), differences, samples, details, curves, kept
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        denied = isinstance(error, PermissionError)
        reason = (
            "it is not readable, or is locked"
            if denied
            else "it is damaged, or not a result saved as netCDF, the one form that loads"
        )
        raise InputError(f"cannot load {path}: {reason}.") from None
    finally:
        for dataset in groups.values():
            dataset.close()
        held.close()

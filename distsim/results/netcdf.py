"""A result as one netCDF-4 file (docs/formats.md)."""

from __future__ import annotations

import contextlib
import io
import json
import os
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Literal

import numpy as np

from distsim.arrays import Array, Arrays, Floats
from distsim.checks import plain
from distsim.errors import InputError
from distsim.files import PathLike
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata

if TYPE_CHECKING:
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


def image(result: ResultData) -> memoryview:
    """The file's bytes. It is built in memory: HDF5 does not recover from a disk that fills."""
    import h5netcdf
    import xarray as xr

    own = {"distsim_format": FORMAT, "distsim_record": json.dumps(asdict(result.metadata))}
    groups = {"/": _for_file(result.summary).assign_attrs(own)}
    for name in _GROUPS:
        if (dataset := getattr(result, name)) is not None and dataset.data_vars:
            groups[name] = _for_file(dataset)
    if "differences" in groups:
        groups["differences"] = groups["differences"].rename(policy=_COMPARED)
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


def read(path: PathLike) -> tuple[Metadata, Arrays, Arrays | None, list[Floats] | None, Arrays]:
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
        metadata = Metadata(**json.loads(attrs["distsim_record"]))
        differences = arrays(groups["/differences"]) if "/differences" in groups else None
        samples = None
        if "/samples" in groups:
            samples = [groups["/samples"][_name(name)].values for name in metadata.sampled]
        details = {}
        if metadata.details:
            pairs = zip(metadata.details.items(), arrays(groups["/details"]).values(), strict=True)
            details = {name: _with_policy(array, dims, metadata) for (name, dims), array in pairs}
        return metadata, arrays(groups["/"]), differences, samples, details
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        denied = isinstance(error, PermissionError)
        reason = (
            "it is not readable, or is locked"
            if denied
            else "it is damaged, or not a result saved as netCDF"
        )
        raise InputError(f"cannot load {path}: {reason}.") from None
    finally:
        for dataset in groups.values():
            dataset.close()
        held.close()

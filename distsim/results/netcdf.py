"""A result as one netCDF-4 file (docs/formats.md)."""

from __future__ import annotations

import io
import json
import os
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim.checks import plain
from distsim.errors import InputError
from distsim.files import PathLike, check_writable, replacing
from distsim.results.record import Record

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
_GROUPS = ("differences", "samples")
_COMPARED = "compared policy"  # a group may not give one of the root's dimensions another length


def _name(name: str) -> str:
    """A name that netCDF accepts, and that no other is turned into."""
    unsafe = r"^\W|[^\w .()\[\]+-]| $" if name not in (*_GROUPS, _COMPARED) else "^."
    return re.sub(unsafe, lambda match: f"%{ord(match[0]):02X};", name) or "%"


def _for_file(dataset: xr.Dataset) -> xr.Dataset:
    texts = {
        dim: np.array([plain(str(label)) for label in each.values], dtype=str)
        for dim, each in dataset.coords.items()
        if each.dtype.kind not in "biuf"
    }
    dataset = dataset.assign_coords(texts).drop_vars("replication", errors="ignore")
    return dataset.rename({name: _name(str(name)) for name in dataset.variables})


def write(
    path: PathLike,
    record: Record,
    summary: xr.Dataset,
    differences: xr.Dataset | None,
    samples: xr.Dataset,
) -> None:
    import xarray as xr

    path = os.path.expanduser(path)
    check_writable(path)
    own = {"distsim_format": FORMAT, "distsim_record": json.dumps(asdict(record))}
    groups: dict[str, Any] = {"/": _for_file(summary).assign_attrs(own)}
    if differences is not None:
        groups["differences"] = _for_file(differences).rename(policy=_COMPARED)
    if samples.data_vars:
        groups["samples"] = _for_file(samples)
    # Built in memory, because HDF5 does not recover from a disk that fills under it.
    image = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(image, engine="h5netcdf")
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def read(path: PathLike) -> tuple[Record, dict[str, Any], dict[str, Any] | None, Any]:
    """The arguments of `Result`."""
    if not os.path.isfile(path):
        raise InputError(f"there is no file or folder {path}.")
    import xarray as xr

    def arrays(dataset: xr.Dataset) -> dict[str, Any]:
        return {str(name): each.values for name, each in dataset.data_vars.items()}

    groups = {}
    try:
        groups = xr.open_groups(path, engine="h5netcdf", phony_dims="sort")
        attrs = groups["/"].attrs
        if attrs["distsim_format"] > FORMAT:
            raise InputError(
                f"{path} has format {attrs['distsim_format']}, and this distsim reads up to "
                f"{FORMAT}. Upgrade distsim."
            )
        record = Record(**json.loads(attrs["distsim_record"]))
        differences = arrays(groups["/differences"]) if "/differences" in groups else None
        samples = None
        if "/samples" in groups:
            samples = [groups["/samples"][_name(name)].values for name in record.variables]
        return record, arrays(groups["/"]), differences, samples
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        reason = "it is not readable" if isinstance(error, PermissionError) else None
        raise InputError(
            f"cannot load {path}: {reason or 'it is damaged, or not a result that distsim saved'}."
        ) from None
    finally:
        for dataset in groups.values():
            dataset.close()

"""Recognises the objects of pandas, xarray, Arrow and Polars, without importing any of them."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

UserValue = Any  # whatever a model returns or yields, or a part of that


def _is_of(value: object, library: str, class_name: str) -> bool:
    """Return whether a value is of this class. A library that is not loaded has made none."""
    return isinstance(value, getattr(sys.modules.get(library), class_name, ()))


def is_pandas(value: object, class_name: str) -> bool:
    """Return whether a value is an instance of this class of pandas."""
    return _is_of(value, "pandas", class_name)


def is_missing(value: object) -> bool:
    """Return whether a value is one of the many that stand for nothing having been observed."""
    if value is None or value is np.ma.masked:
        return True
    if isinstance(value, float):
        return value != value
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def familiar(value: UserValue) -> UserValue:
    """Return an object of xarray, Arrow or Polars as its like in pandas, NumPy or Python.

    Any other value is returned as it is.
    """
    library, _, _ = type(value).__module__.partition(".")
    convert = _CONVERTERS.get(library)
    return convert(value) if convert else value


def variables_of(value: UserValue) -> list[str]:
    """Return the names of a Dataset's variables, or none for any other value."""
    return [str(name) for name in value] if _is_of(value, "xarray", "Dataset") else []


def _from_xarray(value: UserValue) -> UserValue:
    """Return a DataArray as a Series, and a Dataset as a table if all its variables fit one."""
    if _is_of(value, "xarray", "DataArray"):
        return _from_data_array(value)
    if not _is_of(value, "xarray", "Dataset"):
        return value
    dimensions = {frozenset(variable.dims) for variable in value.values()}
    if len(dimensions) == 1 and frozenset() not in dimensions:
        return value.to_dataframe()
    along_one = {name: label for name, label in value.coords.items() if label.ndim == 1}
    return {name: _from_data_array(array) for name, array in {**along_one, **value}.items()}


def _from_data_array(array: UserValue) -> UserValue:
    """Return a DataArray as a Series if it has one dimension with labels, and else its values."""
    if array.ndim == 0:
        return array.to_numpy()[()]
    if array.ndim > 1:
        return array.to_numpy()
    (dimension,) = array.dims
    if dimension in array.indexes:
        return array.to_series()
    labels = [name for name, label in array.coords.items() if label.dims == array.dims]
    if len(labels) == 1:
        return array.swap_dims({dimension: labels[0]}).to_series()
    return array.to_numpy()


def _from_arrow(value: UserValue) -> UserValue:
    """Return Arrow's table as a DataFrame, its array as an Index, and its scalar as Python's."""
    if _is_of(value, "pyarrow", "Scalar"):
        return value.as_py()
    if not hasattr(value, "to_pandas"):
        return value
    converted = value.to_pandas()
    return _without_index(converted) if is_pandas(converted, "Series") else converted


def _from_polars(value: UserValue) -> UserValue:
    """Return Polars' table as a DataFrame, and its Series as a sequence. Neither needs Arrow."""
    if _is_of(value, "polars", "Series"):
        has_zone = getattr(value.dtype, "time_zone", None)  # which NumPy would drop
        return value.to_list() if has_zone else value.to_numpy()
    if not _is_of(value, "polars", "DataFrame"):
        return value
    import pandas as pd

    return pd.DataFrame({column.name: _from_polars(column) for column in value.get_columns()})


def _without_index(series: UserValue) -> UserValue:
    """Return the values of a Series in a sequence that keeps their type and any time zone."""
    import pandas as pd

    return pd.Index(series)


_CONVERTERS = {"xarray": _from_xarray, "pyarrow": _from_arrow, "polars": _from_polars}

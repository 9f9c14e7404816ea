"""`fit`: from data to a distribution that a model can draw from."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from distsim.errors import InputError, warn
from distsim.inputs.candidates import checked_families
from distsim.inputs.fit import Fit
from distsim.inputs.fitting import fit_data
from distsim.inputs.observations import given_data
from distsim.inputs.units import checked_unit
from distsim.studies.analysis.fit_columns import read_for_fit
from distsim.studies.analysis.request import FileFormat
from distsim.util import checks
from distsim.util.imports import with_whole_imports

_OPTIONS = ["censored", "families", "unit", "column", *FileFormat.__dataclass_fields__]


def fit_file(
    path: str,
    file_format: FileFormat,
    column: object = None,
    censored: object = None,
    families: object = None,
    unit: object = None,
) -> Fit:
    """Return the fit of a file's column. Its warnings are not issued."""
    for name, value in (("column", column), ("censored", censored)):
        if value is not None and not isinstance(value, str):
            raise InputError(
                f"for a file, {name} must name a column, not be {checks.brief(value)}."
            )
    names = None if families is None else checked_families(families)
    unit = None if unit is None else checked_unit(unit)
    data = read_for_fit(path, column, censored, file_format)  # type: ignore[arg-type]
    return fit_data(data, unit, names)


@with_whole_imports
def fit(
    data: Any,
    *,
    censored: Any = None,
    families: str | Sequence[str] | None = None,
    unit: str | None = None,
    column: str | None = None,
    **file_format: Any,
) -> Fit:
    """Find the distribution that describes some data best, for a model to draw from.

    Each family that suits the data is fitted by maximum likelihood, and they are ranked by BIC.
    It warns if none fits, if the data are not independent, or if a value is wild.

    Parameters
    ----------
    data : array, Series, list, str or path
        Numbers or durations, in the order in which they were observed, or a CSV or Parquet file.
        Missing values, such as NaN, NaT and None, are left out and counted.
    censored : array of bool or str, optional
        True where the real value is known only to be greater than the one in `data`, as the
        patience of a caller who was served is. It may instead hold the limits of those values, with
        the others missing. For a file, it is a column, "column=value" or "later - earlier".
    families : str or list of str, optional
        The families to try, such as ["gamma", "lognormal"]. With "empirical" the data themselves
        are resampled, if none of the others fits. The default is all that suit the data.
    unit : {"ms", "s", "min", "h", "d", "week"}, optional
        The unit in which durations are counted, which is "min" by default. With plain numbers it
        says that they are durations in that unit, and so neither negative nor counts.
    column : str, optional
        A file's column, or the difference of two, as in "ended - answered".
    **file_format
        For a file that is ambiguous: `decimal`, `delimiter`, `header` and `date_order`.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If there are too few observations, they are all alike, one is text or a negative duration,
        or a named family cannot have them.

    Examples
    --------
    >>> import distsim
    >>> import numpy as np
    >>> minutes = np.random.default_rng(1).lognormal(1.5, 0.6, 1000)
    >>> service = distsim.fit(minutes)
    >>> service.family, round(service.params["sigma"], 1)
    ('lognormal', 0.6)
    >>> service.sample(np.random.default_rng(2), 5).shape
    (5,)
    """
    for name in file_format:
        checks.choice("option", name, _OPTIONS)
    checked_format = FileFormat.checked(file_format)
    if isinstance(data, str | os.PathLike):
        path = os.path.expanduser(data)
        try:
            fitted = fit_file(path, checked_format, column, censored, families, unit)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        prefix = f"{fitted._evidence.source}: "
    else:
        if column is not None or file_format:
            option = "column" if column is not None else next(iter(file_format))
            raise InputError(
                f'{option} is for a file. Give the values themselves, as in log["wait"].'
            )
        names = None if families is None else checked_families(families)
        unit = None if unit is None else checked_unit(unit)
        fitted = fit_data(given_data(data, censored), unit, names)
        prefix = ""
    for message in fitted.warnings:
        warn(prefix + message)
    return fitted

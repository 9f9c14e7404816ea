"""`read_log`: a file of time stamps as a DataFrame, however a spreadsheet has saved it."""

from __future__ import annotations

import datetime
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim.datafiles import log_checks
from distsim.datafiles.logs import Durations, Log, LogColumn, earliest, read_sheet
from distsim.datafiles.stamp_columns import Stamps, as_datetimes, as_durations
from distsim.datafiles.zones import checked_zone, zone_showing
from distsim.errors import InputError, warn
from distsim.studies.analysis.request import FileFormat
from distsim.util import checks
from distsim.util.arrays import Integers
from distsim.util.files import PathLike
from distsim.util.imports import with_whole_imports

if TYPE_CHECKING:
    import pandas as pd


def _zone_of(log: Log) -> datetime.tzinfo:
    """Return the zone of a log whose stamps have offsets from UTC."""
    zoned = [stamps for stamps in log.stamps.values() if stamps.offsets is not None]
    zone = zone_showing(zoned) if zoned else datetime.UTC
    if zone is None:
        raise InputError(
            "its stamps have several offsets from UTC. Say on which clock they are wanted, as in "
            'zone="Europe/Paris".'
        )
    return zone


def _values(column: LogColumn, zone: datetime.tzinfo | str) -> Any:
    """Return a column in the form that pandas takes."""
    import pandas as pd

    if isinstance(column, Durations):
        return as_durations(column.seconds)
    if isinstance(column, list):
        return [cell or None for cell in column]
    if not isinstance(column, Stamps):
        return column
    dates = pd.DatetimeIndex(as_datetimes(column.seconds))
    return dates if column.offsets is None else dates.tz_localize("UTC").tz_convert(zone)


def _sorting(log: Log, leading: str) -> Integers:
    """Return the order of the rows by one column of stamps, with the others to break ties."""
    others = [log.stamps[name].seconds for name in sorted(log.stamps, reverse=True)]
    return np.lexsort([*others, log.stamps[leading].seconds])


def _read(path: str, written: FileFormat, zone: str | None) -> tuple[pd.DataFrame, list[str]]:
    """Return a log as a table in the order of time, and the warnings on it."""
    import pandas as pd

    with written.open(path) as sheet:
        log = read_sheet(sheet, written.date_order)
    for error in log.unreadable.values():
        raise error
    leading = None
    if log.stamps:
        leading = earliest({name: stamps.seconds for name, stamps in log.stamps.items()})
    if zone and leading:
        first = log.stamps[leading].in_zone(zone)
        for name, stamps in log.stamps.items():
            log.columns[name] = first if name == leading else stamps.in_zone(zone, first)
    clock = zone or _zone_of(log)
    columns = {name: _values(column, clock) for name, column in log.columns.items()}
    table = pd.DataFrame(columns, pd.Index(log.lines, name="line"))
    warnings = list(log.doubts.values())
    if leading:
        warnings += log_checks.warnings_on(log, leading)
        table = table.iloc[_sorting(log, leading)]
    table.attrs["notes"] = log.notes
    return table, warnings


@with_whole_imports
def read_log(path: PathLike, *, zone: str | None = None, **file_format: Any) -> pd.DataFrame:
    r"""Read a log of time stamps, with a row for each call or visit, however it was saved.

    A warning names the line of a stamp that is out of order, or of an end before its start, and
    says if the stamps have lost their seconds.

    Parameters
    ----------
    path : str or path
        A CSV, TSV or Parquet file. Its dates may be written in any common way, or be a
        spreadsheet's serial numbers.
    zone : str, optional
        The time zone of the service, such as `"Europe/Paris"`. Stamps without a zone are taken to
        be in it, and others are converted to it.
    **file_format
        For what is ambiguous: `date_order`, which is "dmy" or "mdy", and a file's `decimal`,
        `delimiter` and `header`.

    Returns
    -------
    pandas.DataFrame
        The rows in the order of time, with each one's line in the file for an index. Columns hold
        dates, durations, numbers or text. `attrs["notes"]` says what was passed over.

    Raises
    ------
    InputError
        If a cell cannot be read, or is ambiguous. The message has its line.

    Examples
    --------
    >>> import distsim, pathlib
    >>> text = "in;out\n13.01.2025 08:00:05;13.01.2025 08:03:35\n"
    >>> _ = pathlib.Path("visits.csv").write_text(text)
    >>> log = distsim.read_log("visits.csv")
    >>> (log.out - log["in"]).dt.total_seconds().tolist()
    [210.0]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_log takes the path of a file, not {checks.brief(path)}.")
    for name in file_format:
        checks.choice("option", name, ["zone", *FileFormat.__dataclass_fields__])
    written = FileFormat.checked(file_format)
    zone = None if zone is None else checked_zone(zone)
    try:
        table, warnings = _read(os.path.expanduser(path), written, zone)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for warning in warnings:
        warn(f"{path}: {warning}")
    return table

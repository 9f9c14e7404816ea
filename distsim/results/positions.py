"""Where the summary's figure for a curve stands: at which time, in which bin or in which group."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distsim.results import digits
from distsim.results.metadata import Metadata, free_names
from distsim.util.arrays import Array, Arrays, Integers

if TYPE_CHECKING:
    import pandas as pd

AT = "at"
ZONE = "zone"  # among a curve's arrays, if its positions are the seconds of dates; "" for no zone
_MICROSECONDS = 1e6  # in a second; a float holds a date's seconds no more finely
_FAR_FROM_ZERO = 1000  # from which six digits may not tell a curve's times apart


def dates(curve: Arrays) -> pd.DatetimeIndex | None:
    """Return a curve's positions as dates, in their time zone, or None if they are no dates."""
    if ZONE not in curve:
        return None
    import pandas as pd

    microseconds = np.rint(curve["position"] * _MICROSECONDS).astype(np.int64)
    index = pd.DatetimeIndex(microseconds.astype("datetime64[us]"))
    zone = curve[ZONE].item()
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def variable_name(metadata: Metadata) -> str:
    """Return what the positions are called in a dataset. The name gives way to a parameter's."""
    (name,) = free_names([AT], set(metadata.parameter_names.values()))
    return name


def _places(metadata: Metadata, cells: Arrays, label: str, curve: Arrays) -> Integers:
    """Return the index of the position that has each cell's estimate, or −1, over (point, column).

    The cells are the summary's or the differences'.
    """
    figures = cells["estimate"][..., metadata.metrics.index(label), None]
    are_differences = figures.shape[1] < metadata.policy_count
    columns = slice(metadata.policy_count, None) if are_differences else slice(figures.shape[1])
    matches = curve["estimate"][:, columns] == figures
    return np.where(matches.any(axis=2), matches.argmax(axis=2), -1)


def positions(metadata: Metadata, cells: Arrays, curves: dict[str, Arrays]) -> Arrays:
    """Return the variable that gives each cell's position, by its name, if there are any curves.

    It is NaN for other metrics, and holds objects if any groups are text.
    """
    if not curves:
        return {}
    has_text = any(curve["position"].dtype == object for curve in curves.values())
    at: Array = np.full(cells["estimate"].shape, np.nan, object if has_text else float)
    for label, curve in curves.items():
        places = _places(metadata, cells, label, curve)
        found = places >= 0
        at[..., metadata.metrics.index(label)][found] = curve["position"][places[found]]
    return {variable_name(metadata): at}


def phrases(metadata: Metadata, cells: Arrays, curves: dict[str, Arrays]) -> Arrays:
    """Return words such as "time 12" for each cell, under the name `AT`, if there are curves."""
    if not curves:
        return {}
    words = np.full(cells["estimate"].shape, "", object)
    for label, curve in curves.items():
        distinct, places = np.unique(_places(metadata, cells, label, curve), return_inverse=True)
        dimension = metadata.curves[label]
        known = [phrase(dimension, curve, place) if place >= 0 else "" for place in distinct]
        by_cell = np.array(known, object)[places]
        words[..., metadata.metrics.index(label)] = by_cell.reshape(words.shape[:2])
    return {AT: words}


def phrase(dimension: str, curve: Arrays, place: int) -> str:
    """Return the words for one of a curve's positions, such as "time 12" or "bin 0 to 5"."""
    as_dates = dates(curve)
    if as_dates is not None:
        return str(as_dates[place])
    words = f"{dimension} {_label(curve['position'].item(place))}"
    if "end" in curve:
        words += f" to {_label(curve['end'].item(place))}"
    return words


def printed(position: object) -> str:
    """Return a position as a table shows it, with all the digits of a large time."""
    if isinstance(position, float) and abs(position) >= _FAR_FROM_ZERO:
        return repr(round(float(position), 6))
    return digits.label(position)


def _label(position: object) -> str:
    text = printed(position)
    return text.removesuffix(".0") if isinstance(position, float) else text

"""What the author of a report asks for, checked without drawing anything."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from distsim.errors import InputError, warn
from distsim.results import units
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.util import checks
from distsim.util.files import PathLike

_LARGEST_SHARE = 10  # beyond which a number is more likely a percentage already


def is_page(path: PathLike) -> bool:
    return os.path.splitext(path)[1].lower() in (".html", ".htm")


def check_page_name(path: object) -> None:
    """Refuse what is no name for a report."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a report's name must be a path, not {checks.brief(path)}.")
    if not is_page(path):
        hint = ""
        if os.fspath(path).lower().endswith(".pdf"):
            hint = " For a PDF, print that page from a browser."
        raise InputError(f"a report's name must end in .html, and it is {path}.{hint}")


def checked_text(what: str, text: object) -> str:
    """Return an argument that must be text or None, with an empty string for None."""
    if text is not None and not isinstance(text, str):
        raise InputError(f"{what} must be text, not {checks.brief(text)}.")
    return (text or "").strip()


def known_names(all_metadata: Sequence[Metadata]) -> list[str]:
    """Return the names that may have a unit in any of some results."""
    names = [name for metadata in all_metadata for name in units.measurable_names(metadata)]
    return list(dict.fromkeys(names))


def units_for(result: ResultData, symbols: Mapping[str, str]) -> units.Units:
    """Return a result's units, and warn of a "%" on what seems to be a percentage already."""
    found = units.Units(result.metadata, symbols)
    for column, metric in enumerate(result.metadata.metrics):
        estimates = np.abs(result.cells["estimate"][..., column])
        largest = estimates[np.isfinite(estimates)].max(initial=0)
        is_share = found.of_values(metric) == units.SHARE and not result.metadata.parts
        if is_share and largest > _LARGEST_SHARE:
            warn(
                f'The unit "%" is for a share, so "{metric}" = {largest:.3g} will read '
                f'{100 * largest:,.0f}%. If it is a percentage already, give it the unit "percent".'
            )
    return found


@dataclass(frozen=True)
class Request:
    """The title of a report, the text below that, and the symbols of the units by name."""

    title: str = ""
    text: str = ""
    symbols: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, title: object, text: object, symbols: object) -> Request:
        """Return the request for these arguments, if they have the right types."""
        title = checked_text("title", title)
        return cls(title, checked_text("text", text), units.checked_symbols(symbols))

"""`distsim report`: one page about saved results."""

from __future__ import annotations

import os
from argparse import Namespace

from distsim.cli.output import Output
from distsim.errors import InputError
from distsim.results.reports.request import Request, check_page_name, is_page
from distsim.results.result import write_report
from distsim.studies.load import load
from distsim.util import checks


def _sources_and_page(arguments: Namespace) -> tuple[list[str], str]:
    """Return the paths of the results, and that of the page, which may have stood last of them."""
    *sources, last = map(os.path.normpath, arguments.paths)
    is_source = last.endswith(".nc") or (os.path.exists(last) and not is_page(last))
    if sources and not is_source and os.path.splitext(last)[1]:
        return sources, arguments.out or arguments.paths[-1]
    sources.append(last)
    return sources, arguments.out or f"{sources[0].removesuffix('.nc')}.html"


def _units(flags: list[str]) -> dict[str, str]:
    """Return the units of each NAME=UNIT. A name may be an expression that has "=" in it."""
    units = {}
    for flag in flags:
        name, _, symbol = flag.rpartition("=")
        if not name.strip():
            raise InputError(
                f"--units takes NAME=UNIT, such as stay=min, not {checks.brief(flag)}."
            )
        units[name.strip()] = symbol
    return units


def report(arguments: Namespace) -> None:
    """Write the report of saved results or stores, and print the page's name."""
    sources, page = _sources_and_page(arguments)
    check_page_name(page)
    headings = arguments.heading or [""] * len(sources)
    if len(headings) != len(sources):
        raise InputError(
            f"give --heading once for each result: there are {len(headings)} for {len(sources)}."
        )
    request = Request.checked(arguments.title, arguments.text, _units(arguments.units))
    results = [load(source) for source in sources]
    with Output().working():
        write_report(results, headings, page, request)
    print(checks.plain(page))

"""`report`: several studies on one page."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from distsim.errors import InputError
from distsim.results.reports.request import Request, check_page_name, checked_text
from distsim.results.result import Result, write_report
from distsim.util import checks
from distsim.util.files import PathLike
from distsim.util.imports import with_whole_imports


def _checked_results(results: object) -> tuple[list[Result], list[str]]:
    """Return the results, and the heading of each, which is empty if it was given none."""
    if isinstance(results, Result):
        results = [results]
    if isinstance(results, Mapping):
        headings = [checked_text("a study's heading", heading) for heading in results]
        listed = list(results.values())
    elif isinstance(results, Iterable) and not isinstance(results, str):
        listed = list(results)
        headings = [""] * len(listed)
    else:
        raise InputError(f"report takes a list of results first, not {checks.brief(results)}.")
    if not listed:
        raise InputError("report needs at least one result.")
    for result in listed:
        if not isinstance(result, Result):
            hint = " Read a saved one with distsim.load." if isinstance(result, str) else ""
            raise InputError(
                f"report takes the results of studies, not {checks.brief(result)}.{hint}"
            )
    return listed, headings


@with_whole_imports
def report(
    results: Iterable[Result] | Mapping[str, Result],
    path: PathLike,
    *,
    title: str | None = None,
    text: str | None = None,
    units: Mapping[str, str] | None = None,
) -> None:
    """Write one page about several studies. It begins with the answer of each in a sentence.

    Parameters
    ----------
    results : list of Result, or mapping
        The studies, in their order on the page. A mapping gives each one a heading.
    path : str or path
        The page's name, which must end in .html.
    title, text : str, optional
        The page's title, and what stands below it. A blank line begins a new paragraph.
    units : mapping, optional
        As in `Result.report`. Each name must be known to at least one of the studies.

    Examples
    --------
    >>> import distsim, os, tempfile
    >>> def model(rng, staff=1):
    ...     return {"wait": rng.exponential(10 / staff)}
    >>> today = distsim.run(model, replications=100, seed=1, workers=0)
    >>> more = distsim.run(model, sweep={"staff": [2, 3]}, replications=100, seed=1, workers=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     studies = {"Today": today, "With more staff": more}
    ...     distsim.report(studies, f"{folder}/staff.html", title="Staff", units={"wait": "min"})
    ...     os.listdir(folder)
    ['staff.html']
    """
    listed, headings = _checked_results(results)
    check_page_name(path)
    write_report(listed, headings, path, Request.checked(title, text, units))

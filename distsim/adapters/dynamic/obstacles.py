"""Words for why compiled code has been given up, and for what to write instead."""

from __future__ import annotations

import traceback

from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.errors import Site
from distsim.util.user_code import is_users_path

# By some words of a reason, what to do about it. The first that fits is taken.
_REMEDIES = {
    "raises an exception": "If that is how it ends a run, trigger an event and use "
    "run(until=event). Otherwise catch the exception within the process.",
    "call back": "Call that function yourself, and give the library only its results.",
    "__del__": "Give that method another name, and call it where the object leaves the model.",
    "stack of calls": "Pass on the name or the exception that you need.",
    "own frames": "Name the variables, or keep the values in a dict.",
    "tuple with attributes": "Use a dataclass.",
    "generator or an iterator": "Use it only within the run, or only around it.",
    "both within a run": "Use it only within the run, or only around it.",
    "cannot be compiled": "",  # that reason has its own
    "`is`": "Use == there.",
    "NaN": "Leave the NaNs out first, or use None.",
    "while it": "Work on a copy of it, such as list(…).",
    "with statement": "Put the with statement around the run.",
    "__dict__": "Name the attributes, or keep the values in a dict.",
    "nested too deeply": "Use a loop in place of the recursion.",
    "in compiled code": "That is a fault in distsim: please report it.",
}
_USUAL_REMEDY = "Write that line another way, or move it out of the run."


def _users_last_line(error: BaseException) -> Site | None:
    """Return the innermost of the user's lines in an exception's traceback."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_path(frame.filename):
            return Site(frame.filename, frame.lineno or 0, frame.name)
    return None


def obstacle_of(error: BaseException) -> str:
    """Return sentences on what has ended a compiled row that Python could finish."""
    site = _users_last_line(error)
    if isinstance(error, Abandoned):
        site = error.site or site
        reason = error.reason
        fitting = (remedy for words, remedy in _REMEDIES.items() if words in reason)
        remedy = next(fitting, _USUAL_REMEDY)
    else:
        reason = f"raises {error!r} after a compiled run, and not after Python's"
        remedy = "Read only the model's own variables and SimPy's public attributes there."
    place = f'"{site.file}", line {site.line}: ' if site else ""
    return f"{place}The model {reason.rstrip('.')}. {remedy}".strip()

"""What a column's name says it is for: to number the runs, to identify things, or to tell the time.

A name is compared word by word, so "RunId", "run_id" and "[run id]" are the same.
"""

from __future__ import annotations

import re

import numpy as np

from distsim.datafiles.names import without_unit
from distsim.util.arrays import Floats

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+|#")
_NUMBER = "(id|no|nr|num|number|idx|index|#)"
_RUN = (
    "(rep|replica|replicate|replication|repetition|(rng|model|sim|simulation)?run|trial|"
    "iter|iteration|sim|simulation|reali[sz]ation|pair)"
)
_SEED = f"(random|rng|run)?seed(set|value|{_NUMBER})?"
_ROW = "id|idx|index|#|unnamed0|indexlevel0"
_THING = (
    "(agent|call|caller|case|client|customer|entity|event|item|job|line|node|order|part|patient|"
    "person|phone|record|request|row|scenario|serial|ticket|user|visit)"
)
_TIME_UNIT = "(ns|us|ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|years?)"
_CLOCK = (
    f"(this)?(sim|simulation|model|current|env)?(time|clock|now|t)(1?{_TIME_UNIT})?|"
    "(sim|model|time)?(step|tick)s?|date|datetime|timestamp|"
    "second|minute|hour|day|week|month|quarter|year|period|generation|round|cycle|epoch|frame"
)
_MOMENT = (
    "arrival|arrived|start|started|begin|began|end|ended|finish|finished|answered|departure|"
    "departed|left|created|opened|closed|admitted|discharged|clock|timestamp|at"
)


def _words(name: str) -> list[str]:
    """Return the words of a name in lower case, without any unit in brackets."""
    return [word.lower() for word in _WORD.findall(without_unit(name) or name)]


def _is_called(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, "".join(_words(name))) is not None


def names_runs(name: str) -> bool:
    """Return whether simulators give this name to the number of a replication."""
    return _is_called(f"{_RUN}{_NUMBER}?", name)


def may_name_steps(name: str) -> bool:
    """Return whether this is a name for runs that is also given to the steps within one."""
    return _is_called(f"iter(ation)?{_NUMBER}?", name)


def names_seeds(name: str) -> bool:
    return _is_called(_SEED, name)


def names_rows(name: str) -> bool:
    """Return whether this is a name such as "id" or "index", which does not say what it numbers."""
    return _is_called(_ROW, name)


def names_a_counter(name: str) -> bool:
    """Return whether this is the name of a run's number, of its seed, or of a row's number."""
    return names_runs(name) or names_seeds(name) or names_rows(name)


def names_an_identifier(name: str) -> bool:
    """Return whether whole numbers under this name cannot be measurements, as under "call_id"."""
    if _words(name)[-1:] == ["id"]:
        return True
    numbered = f"({_RUN}|{_THING}){_NUMBER}"
    return _is_called(f"{numbered}|{_SEED}|replication|scenario|#|unnamed0|indexlevel0", name)


def names_a_clock(name: str) -> bool:
    """Return whether simulators give this name to the time or the step that a row is about."""
    return _is_called(_CLOCK, name)


def names_a_moment(name: str) -> bool:
    """Return whether 08:15:00 under this name is a time of day, and no duration."""
    words = [word for word in _words(name) if word != "time"]
    return bool(words) and re.fullmatch(_MOMENT, words[-1]) is not None


def is_unnamed(name: str) -> bool:
    """Return whether this is what a column is called whose name in the header is blank."""
    return _is_called(r"(column|unnamed)\d+", name)


def are_whole(values: Floats) -> bool:
    """Return whether every value is a whole number, or missing."""
    return not (np.abs(values - np.rint(values)) > 0).any()


def only_identifies(name: str, values: Floats) -> bool:
    """Return whether a column tells runs or things apart and measures nothing.

    "run" may be a length and "customer" a count, so under such a name the values must also go
    through their range as a counter's do.
    """
    is_sure = names_an_identifier(name)
    if not is_sure and not names_a_counter(name) and not _is_called(f"{_THING}|who", name):
        return False
    if not are_whole(values):
        return False
    return is_sure or _go_like_a_counter(values[~np.isnan(values)])


def _go_like_a_counter(values: Floats) -> bool:
    """Return whether values are evenly spaced, and either count up or are equally frequent."""
    distinct, frequencies = np.unique(values, return_counts=True)
    if len(distinct) < 2 or np.diff(distinct, 2).any():
        return False
    starts_like_a_count = distinct[0] in (0, 1) and distinct[1] == distinct[0] + 1
    if starts_like_a_count and (np.diff(values) >= 0).all():
        return True
    return len(distinct) > 2 and not np.diff(frequencies).any()

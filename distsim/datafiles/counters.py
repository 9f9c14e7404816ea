"""Recognises columns that number the rows, and measure nothing."""

from __future__ import annotations

import re

import numpy as np

from distsim.util.arrays import Floats

_COUNTED_THING = "rep(lication|licate)?|run|trial|iter(ation)?|sim(ulation)?|pair"
_NUMBER_SUFFIX = r"[ _.-]?(id|no\.?|nr|num(ber)?|idx|index|#)"
_SURE_COUNTER = (
    f"(?i)({_COUNTED_THING}){_NUMBER_SUFFIX}|replication|id|((random|rng)[ _]?)?seed|#|unnamed: 0"
)
# Each of these tests a column's name.
_surely_counts = re.compile(_SURE_COUNTER).fullmatch
may_count = re.compile(f"{_SURE_COUNTER}|{_COUNTED_THING}|index").fullmatch


def counts_rows(name: str, values: Floats) -> bool:
    """Return whether a column only numbers the rows, judging by its name and its values.

    "run id" need only hold whole numbers that vary. "run" may be a length, so its values must also
    rise in equal steps, and be equally frequent.
    """
    if not may_count(name):
        return False
    values = values[~np.isnan(values)]
    if (values != np.rint(values)).any():
        return False
    if _surely_counts(name):
        return bool((values != values[:1]).any())
    distinct, frequencies = np.unique(values, return_counts=True)
    if len(distinct) <= 2:
        return False
    equal_steps = not np.diff(distinct, 2).any()
    equally_frequent = not np.diff(frequencies).any()
    return equal_steps and equally_frequent

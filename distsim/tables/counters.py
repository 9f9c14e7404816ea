"""Columns that number the rows, and measure nothing."""

from __future__ import annotations

import re

import numpy as np

from distsim.arrays import Floats

_THING = "rep(lication|licate)?|run|trial|iter(ation)?|sim(ulation)?|pair"
_NUMBER = r"[ _.-]?(id|no\.?|nr|num(ber)?|idx|index|#)"
_SURE = f"(?i)({_THING}){_NUMBER}|replication|id|((random|rng)[ _]?)?seed|#|unnamed: 0"
_is_sure, may_count = re.compile(_SURE).fullmatch, re.compile(f"{_SURE}|{_THING}|index").fullmatch


def counts_rows(name: str, values: Floats) -> bool:
    """By its name and its values. "run" may be a length, so it must also rise in equal steps."""
    if not may_count(name) or ((values := values[~np.isnan(values)]) != np.rint(values)).any():
        return False
    if _is_sure(name):
        return bool((values != values[:1]).any())
    seen, counts = np.unique(values, return_counts=True)
    return len(seen) > 2 and not np.diff(seen, 2).any() and not np.diff(counts).any()

"""Puts the runtime's shortcuts in the place of the commonest draws of `random`."""

from __future__ import annotations

import random
import sys

from distsim.compiler.dynamic.runtime import twister
from distsim.compiler.dynamic.twins.registry import twin_of

_NEWEST_MATCHED = (3, 14)  # of the Pythons whose methods they have been compared with

for _shortcut in (twister.expovariate, twister.normalvariate):
    _original = getattr(random.Random, _shortcut.__name__)
    _is_pythons = getattr(_original, "__globals__", None) is vars(random)
    if _is_pythons and sys.version_info[:2] <= _NEWEST_MATCHED:
        twin_of(_original)(_shortcut)

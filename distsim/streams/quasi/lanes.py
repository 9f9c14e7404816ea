"""Which of Sobol's dimensions the draws of each stream get.

A stream's *lane* has a dimension for each of its first draws. Low dimensions are spread more evenly
than high ones, so the streams that a model is known to use take turns at those. This is a promise
to users (docs/streams.md): no value here may ever change.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from distsim.util.arrays import Integers

ROOT = ""  # the path of `rng` itself
OTHERS = "*"  # stands for all the streams that are not listed

BLOCK = 8  # a lane's length is a multiple of this
MOST_LISTED = 256  # streams
SPARE_LANES = 256  # for the streams that are not listed
_LONGEST_LANE = 1024
_LISTED_DIMENSIONS = 4096  # that the listed streams have together, at most
_FIRST_SPARE_BLOCKS = 48  # the length of the first spare lane. The j-th has a j-th of that.


class Lanes:
    """The lanes of a model, given the paths of the streams that it is known to use.

    `rng` always has a lane of its own, and so has each path that is listed. Any other stream takes
    the next spare lane when a replication opens it. `ROOT` and `OTHERS` may be among the paths, and
    get only the dimensions that are left if they are not.
    """

    def __init__(self, listed: Sequence[str]) -> None:
        paths = [path for path in dict.fromkeys([*listed, ROOT]) if path != OTHERS]
        self.by_path = {path: number for number, path in enumerate(paths)}
        self.first_spare = len(paths)
        self.count = self.first_spare + SPARE_LANES
        self._listed = list(listed)

    def length(self, lane: int) -> int:
        """Return how many draws a lane has. Beyond the last spare lane there are none."""
        return len(self.dimensions(lane)) if lane < self.count else 0

    def dimensions(self, lane: int) -> Integers:
        """Return the dimension of each of a lane's draws."""
        if lane < self.first_spare:
            return self._dimensions_by_path[list(self.by_path)[lane]]
        return self._dimensions_by_path[OTHERS][_spare_places()[lane - self.first_spare]]

    @functools.cached_property
    def _dimensions_by_path(self) -> dict[str, Integers]:
        """The dimensions of each stream that has its own lane, and of all the others together."""
        turns = max(len(self._listed), 1)
        length = min(_LONGEST_LANE, _LISTED_DIMENSIONS // (turns + 1) // BLOCK * BLOCK)
        dimensions = {}
        for turn, path in enumerate(self._listed):
            dimensions[path] = turn + turns * np.arange(length)

        unused = len(self._listed) * length
        spare_count = sum(map(len, _spare_places()))
        for path, wanted in ((ROOT, length), (OTHERS, spare_count)):
            taken = dimensions.get(path, np.arange(0))
            further = np.arange(unused, unused + wanted - len(taken))
            dimensions[path] = np.concatenate([taken, further])
            unused += len(further)
        return dimensions


@functools.cache
def _spare_places() -> list[Integers]:
    """Return, for each spare lane, its draws' places among those of all the spare lanes.

    The k-th draw of the j-th lane is ranked by j × k. That suits a few streams with many draws, and
    many streams with a few.
    """
    numbers = range(1, SPARE_LANES + 1)
    lengths = [BLOCK * max(_FIRST_SPARE_BLOCKS // number, 1) for number in numbers]
    ranks = [np.arange(1, length + 1) * (lane + 1) for lane, length in enumerate(lengths)]
    places = np.concatenate(ranks).argsort(kind="stable").argsort()
    return np.split(places, np.cumsum(lengths)[:-1])


@functools.lru_cache(16)
def lanes_for(listed: tuple[str, ...]) -> Lanes:
    """Return the lanes for these paths, which all the scenarios of a study share."""
    return Lanes(listed)

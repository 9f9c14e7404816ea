"""Terms: what a statistic needs to be kept of each row."""

from __future__ import annotations

from typing import NamedTuple

from distsim.expressions.nodes import Node
from distsim.marks import HIDDEN

# The kinds of term. Stores hold these words.
SUM = "sum"  # of a row's values
COUNT = "count"  # of a row's values; it goes with a sum, where that is of an array
SQUARES = "squares"  # the sum of the squared deviations from the row's mean
SKETCH = "sketch"  # of the values' distribution
CURVE = "curve"  # the values in order
GROUPED = "groups"  # the lines of a table by category


class Term(NamedTuple):
    """A hidden column of the rows, or a part of their bulk, that is made of a node's values."""

    kind: str
    node: Node

    @property
    def name(self) -> str:
        """Its name among the rows' columns or bulk."""
        return self.name_of(self.kind)

    def name_of(self, kind: str) -> str:
        """Return the name of the term of another kind that is made of the same node."""
        return f"{HIDDEN}{kind} of {self.node.key}"

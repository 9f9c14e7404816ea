"""The nodes of a statistic by group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from distsim.expressions.aggregates import Aggregate
from distsim.expressions.grouping.tables import AggregateTable, SumTable, ValueTable
from distsim.expressions.nodes import Constant, Evaluator, Node
from distsim.expressions.statistics.statistic import Picture, Statistic
from distsim.expressions.terms import GROUPED, SKETCH, SQUARES, Term
from distsim.expressions.values import Value


class By(Node):
    """A call with `by=`, as it was written. Its arguments are the call without that, and `by`."""

    symbol = "by"

    def evaluate(self, evaluator: Evaluator) -> Value:
        # Only a requirement's limit can bring it here, and a limit names no output.
        raise self.error("this needs the name of an output.")


@dataclass(frozen=True, kw_only=True)
class InCategories(Node):
    """A statistic in each category. Its arguments are the statistic, and what gives the categories.

    A statistic without `by` has a constant for the second, and is the same in every category.
    """

    symbol = "by"

    # Whether it is the mean of an aggregate that is taken in each category of each replication.
    within_rows: bool = False

    @property
    def statistic(self) -> Statistic:
        statistic = self.args[0]
        assert isinstance(statistic, Statistic)
        return statistic

    @property
    def is_overall(self) -> bool:
        return isinstance(self.args[1], Constant)

    def sums_for(self, term: Term) -> Term:
        """Return the term with each row's sums by category, for one of the statistic's terms."""
        by = self.args[1]
        if self.within_rows:
            assert isinstance(term.node, Aggregate)
            return Term(GROUPED, AggregateTable(self.place, (term.node, by)))
        squared = any(term.kind == SQUARES for term in self.statistic.terms())
        return Term(GROUPED, SumTable(self.place, (term.node, by), squared=squared))

    def values_for(self, term: Term) -> Term:
        """Return the term with each value and its category, for a term of the kind SKETCH."""
        return Term(GROUPED, ValueTable(self.place, (term.node, self.args[1])))

    def terms(self) -> Iterator[Term]:
        """Yield what the statistic needs to be kept of each row, by category."""
        for term in self.statistic.terms():
            yield self.sums_for(term)
            if term.kind == SKETCH:
                yield self.values_for(term)


class ByGroup(Picture):
    """The root of a formula with `by=`. Its argument is `InCategories`, or arithmetic on those."""

    symbol = "statistic by group"
    dimension = "group"

    @property
    def parts(self) -> list[InCategories]:
        return [node for node in self.walk() if isinstance(node, InCategories)]

    @property
    def by(self) -> Node:
        """What gives the categories."""
        return next(part.args[1] for part in self.parts if not part.is_overall)

    def terms(self) -> list[Term]:
        by_name = {term.name: term for part in self.parts for term in part.terms()}
        return list(by_name.values())

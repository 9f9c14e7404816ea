"""Compares all the outputs of a row that has been computed both as Python and as compiled code."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from distsim.adapters.caller import Request
from distsim.adapters.checking.leeway import Leeway
from distsim.adapters.checking.specimens import Comparer, Difference, Specimen, specimens_of
from distsim.adapters.outputs.collecting import Collector
from distsim.errors import DistsimError
from distsim.expressions.reduction import Reducer
from distsim.rows import Failure, Remarks, Span


class Checker:
    """Reads outputs as a study does, but with the arrays that it has no use for too."""

    def __init__(self, request: Request, leeway: Callable[[], Leeway]) -> None:
        self._reducer = replace(request.reducer or Reducer(), keep=True)
        self._request = replace(request, reducer=self._reducer, remarks=Remarks())
        self._comparer = Comparer(leeway)

    def specimen(self, scenario: int, row: int, output: object) -> Specimen:
        """Return a row's output in a form that can be compared, and that nothing will change."""
        reduction = self._request.reduction(Span(scenario, row, row + 1))
        collector = Collector(scenario, row, self._reducer, reduction)
        try:
            collector.add(output)
        except DistsimError as error:
            collector.fail(Failure.of(error, traced=False))
        return next(specimens_of(collector.rows(), self._reducer.period))

    def difference(
        self, found: Specimen, truth: Specimen, repeat_python: Callable[[], object]
    ) -> Difference | None:
        """Return the first output in which a compiled row differs from Python's.

        One that Python itself does not repeat, such as a stopwatch's, does not count.
        """
        differences = list(self._comparer.differences(found, truth))
        if not differences:
            return None
        again = self.specimen(truth.scenario, truth.row, repeat_python())
        varying = {difference.name for difference in self._comparer.differences(again, truth)}
        lasting = (difference for difference in differences if difference.name not in varying)
        return next(lasting, None)

"""Computes blocks of rows, in whichever process the model runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from distsim.adapters.outputs.recorder import Recorder
from distsim.expressions.reduction import Counter, Reducer, Reduction
from distsim.rows import Block, Fold, Folded, Remarks, Reply, Rows, Scenario, Span, Stack
from distsim.streams import Family, Stream, rewinder
from distsim.util.arrays import Floats, Integers


@dataclass(frozen=True)
class Request:
    """Which rows a study wants of its model."""

    scenarios: Sequence[Scenario]
    seed: int
    metrics: Sequence[str] | None = None  # a compiled model need compute no others
    extras: Sequence[str] = ()  # the metrics that a model computes only on request
    skip_failures: bool = False
    antithetic: bool = False
    fold: Callable[[object, Floats, Integers], object] | None = None  # `Estimator.fold`
    reducer: Reducer | None = None
    timeout: float | None = None
    typical: Sequence[int] = (0,)  # scenarios, among which are all kinds of parameter

    def examples(self) -> Iterator[Scenario]:
        return (self.scenarios[place] for place in self.typical)

    def reduction(self, scenario: int, counter: Callable[[], Counter] = Counter) -> Reduction:
        return Reduction(
            self.reducer, self.scenarios[scenario].point if self.reducer else 0, counter
        )


class Caller:
    """Runs the spans of a block, one after another, until its time is up."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.remarks = Remarks()
        self._kind, self._streams = Stream, dict[Family, Stream]()

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """At least one of the span's rows, unless it asks for a long run's state."""
        raise NotImplementedError

    def run(self, block: Block) -> Reply:
        reply, now = Reply(), perf_counter()
        deadline = now + block.seconds
        for span in block.spans:
            started = now
            rows = self.rows(span, deadline)
            reply.rows += self._folded(rows, span.fold) if span.fold else rows
            now = perf_counter()
            reply.timings.append((rows[-1].stop - span.start if rows else 0, now - started))
            if now > deadline:
                break
        reply.remarks = self.remarks.copy()
        return reply

    def notable(self) -> list[Rows]:
        """Return the rows since the last call that are most worth checking."""
        return []

    def stack(self, scenarios: Sequence[int], start: int, stop: int, seconds: float) -> Stack:
        """The same rows of many scenarios, as far as time allows."""
        block = Block([Span(each, start, stop) for each in scenarios], seconds)
        return Stack.of(self.run(block).rows, scenarios, start, stop)

    def cancel(self) -> None:
        """From another thread: nobody wants the block any more."""

    def _remark(self, recorders: Sequence[Recorder]) -> None:
        """Tell the driver of the outputs that are no numbers."""
        left_out, metrics = (
            {name for each in recorders for name in each.left_out},
            self.request.metrics,
        )
        self.remarks.left_out |= left_out & {*(metrics or left_out)}
        columns = (k for k in metrics or () if k.partition(".")[0] in left_out)
        if not self.request.reducer:
            self.remarks.left_out.update(columns)
        self.remarks.offered.update(name for each in recorders for name in each.offered)

    def _family(self, scenario: int) -> Family:
        own = self.request.scenarios[scenario]
        seed = self.request.seed if own.seed is None else own.seed
        return Family(seed, own.scope, self.request.antithetic and own.copy == 1)

    def _stream(self, scenario: int, replication: int) -> Stream:
        if (family := self._family(scenario)) not in self._streams:
            if len(self._streams) > 1:  # two are kept, for the twins of a pair
                self._streams.clear()
            self._streams[family] = self._kind(family)
        rewinder(rng := self._streams[family])(replication)
        return rng

    def _folded(self, pieces: list[Rows], fold: Fold) -> list[Rows]:
        """A span's whole segments reduced as the driver would do it, between its ragged ends."""
        scenario, start, stop = pieces[0].scenario, pieces[0].start, pieces[-1].stop
        edges, kept = fold.edges[fold.edges <= stop], self.request.metrics
        alike = all(
            {n for n in rows.names if n in (kept or [n])} == {*fold.names} for rows in pieces
        )
        if len(edges) < 2 or not alike or any(rows.failures for rows in pieces):
            return pieces
        values = np.hstack([rows.values[[*map(rows.names.index, fold.names)]] for rows in pieces])
        if np.isinf(values).any() or not self.request.fold:
            return pieces
        whole = Rows(scenario, start, fold.names, values)
        first, last = int(edges[0]), int(edges[-1])
        parts = self.request.fold(fold.basis, whole.cut(first, last).values, edges[1:] - first)
        folded = Folded(scenario, first, fold.names, np.empty((0, 0)), parts=parts, ends=edges[1:])
        each = whole.cut(start, first), folded, whole.cut(last, stop)
        return [rows for rows in each if rows.stop > rows.start]

"""The base of all callers, which compute blocks of rows in whichever process the model runs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from distsim.adapters.outputs.recorder import Recorder
from distsim.expressions.reduction import Counter, Reducer, Reduction
from distsim.rows import Block, Fold, Folded, Remarks, Reply, Rows, Scenario, Span, Stack
from distsim.streams import Family, Stream, rewinder
from distsim.streams.kinds import stream_of
from distsim.util.arrays import Floats, Integers

_KEPT_STREAMS = 2  # one for each twin of an antithetic pair


@dataclass(frozen=True)
class Request:
    """What a study wants of its model: the scenarios to run, and the outputs to bring back."""

    scenarios: Sequence[Scenario]
    seed: int
    metrics: Sequence[str] | None = None  # a compiled model need compute no others
    extras: Sequence[str] = ()  # the metrics that a model computes only on request
    skip_failures: bool = False
    antithetic: bool = False
    listed: tuple[str, ...] | None = None  # under quasi-Monte Carlo, as a `Family` has them
    fold: Callable[[object, Floats, Integers], object] | None = None  # `Estimator.fold`
    reducer: Reducer | None = None  # what the study's expressions need of the model's arrays
    holding: Callable[[Counter], Counter] | None = None  # wraps the counter of a span that `stays`
    timeout: float | None = None  # in seconds, for each row
    typical: Sequence[int] = (0,)  # the indices of a few scenarios with all types of parameter
    # Where its reductions say what they notice. Each caller puts its own here.
    remarks: Remarks = field(default_factory=Remarks, compare=False, repr=False)

    @property
    def watched(self) -> list[str]:
        """The outputs that the study's expressions use, whose single values must be kept."""
        return self.reducer.names if self.reducer else []

    def typical_scenarios(self) -> Iterator[Scenario]:
        """Yield a few scenarios, among which are all the types of parameter that the study has."""
        for index in self.typical:
            yield self.scenarios[index]

    def select_metrics(self, names: Iterable[str]) -> list[str]:
        """Return those of the names that the study asks for, which is all if it lists none."""
        if not self.metrics:
            return list(names)
        return [name for name in names if name in self.metrics]

    def reduction(self, span: Span, counter: Callable[[], Counter] = Counter) -> Reduction:
        """Return an empty `Reduction`, to gather the rows of a span."""
        if not self.reducer:
            return Reduction(None, 0, counter, self.remarks)
        scenario = self.scenarios[span.scenario]
        holding = self.holding if span.stays else None
        new_counter = (lambda: holding(counter())) if holding else counter
        return Reduction(
            self.reducer, scenario.point, new_counter, self.remarks, scenario, span.next_look
        )


class Caller:
    """Computes the rows of a request. A subclass says in `rows` how its model is called.

    Its methods name a scenario by its index in the request. A `deadline` is a reading of
    `perf_counter`.
    """

    def __init__(self, request: Request) -> None:
        self.remarks = Remarks()
        self.request = replace(request, remarks=self.remarks)
        self._streams: dict[Family, Stream] = {}

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Return as many of the span's first rows as can be computed by the deadline.

        That is at least one, unless the caller must first be sent the state of a long run.
        """
        raise NotImplementedError

    def run(self, block: Block) -> Reply:
        """Compute a block's spans one after another, until they are done or its time is up."""
        reply = Reply()
        now = perf_counter()
        deadline = now + block.seconds
        for span in block.spans:
            started = now
            pieces = self.rows(span, deadline)
            drawn = self.request.scenarios[span.scenario].drawn
            if drawn:
                pieces = [drawn.described(rows) for rows in pieces]
            if span.fold:
                reply.rows += self._folded(pieces, span.fold)
            else:
                reply.rows += pieces
            now = perf_counter()
            row_count = pieces[-1].stop - span.start if pieces else 0
            reply.timings.append((row_count, now - started))
            if now > deadline:
                break
        reply.remarks = self.remarks.copy()
        return reply

    def session(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        """Return a context in which many short blocks share one set-up, and end in so long."""
        return contextlib.nullcontext()

    def notable(self) -> list[Rows]:
        """Return the rows since the last call that are most worth checking."""
        return []

    def stack(self, scenarios: Sequence[int], start: int, stop: int, seconds: float) -> Stack:
        """Compute the rows `start:stop` of each of many scenarios, as far as the time allows."""
        spans = [Span(scenario, start, stop) for scenario in scenarios]
        reply = self.run(Block(spans, seconds))
        return Stack.of(reply.rows, scenarios, start, stop)

    def cancel(self) -> None:
        """Give up the running block, if the model can be stopped. Another thread calls this."""

    def _remark_on_outputs(self, recorder: Recorder) -> None:
        """Add to the remarks the names of the outputs that a recorder found not to be numbers.

        If the study lists its metrics, only those count as left out.
        """
        self.remarks.offered.update(recorder.offered, recorder.left_out)
        self.remarks.with_defaults.update(recorder.with_defaults)
        for name in self.request.select_metrics(recorder.clocks):
            self.remarks.notes.add(recorder.clocks[name].note(name))
        if not self.request.metrics:
            self.remarks.left_out.update(recorder.left_out)
            return
        for metric in self.request.metrics:
            table_name = metric.partition(".")[0]
            is_unread_column = table_name in recorder.left_out and not self.request.reducer
            if metric in recorder.left_out or is_unread_column:
                self.remarks.left_out.add(metric)

    def _family(self, index: int) -> Family:
        """Return the family of random streams from which the scenario with this index draws."""
        scenario = self.request.scenarios[index]
        seed = self.request.seed if scenario.seed is None else scenario.seed
        is_paired = self.request.antithetic
        is_second_twin = is_paired and scenario.copy == 1
        return Family(seed, scenario.scope, is_second_twin, is_paired, self.request.listed)

    def _new_stream(self, family: Family) -> Stream:
        """Return the `rng` of a family, at the start of its first replication."""
        return stream_of(family)

    def _stream(self, scenario: int, replication: int) -> Stream:
        """Return a scenario's `rng` at the start of a replication. Later calls reuse the object."""
        family = self._family(scenario)
        if family not in self._streams:
            if len(self._streams) >= _KEPT_STREAMS:
                self._streams.clear()
            self._streams[family] = self._new_stream(family)
        rng = self._streams[family]
        rewind = rewinder(rng)
        rewind(replication)
        return rng

    def _folded(self, pieces: list[Rows], fold: Fold) -> list[Rows]:
        """Return a span's rows with each whole segment reduced, just as the driver would do it.

        The rows before the first edge and after the last stay as they are. So do all of them, if
        there is anything unusual among them for the driver to see.
        """
        edges = fold.edges[fold.edges <= pieces[-1].stop]
        has_whole_segment = len(edges) >= 2
        if not has_whole_segment or not self.request.fold:
            return pieces
        joined = self._joined_if_regular(pieces, fold.names)
        if joined is None:
            return pieces

        first_edge = int(edges[0])
        last_edge = int(edges[-1])
        segment_ends = edges[1:]
        values = joined.cut(first_edge, last_edge).values
        parts = self.request.fold(fold.basis, values, segment_ends - first_edge)
        no_values = np.empty((0, 0))
        segments = Folded(
            joined.scenario, first_edge, fold.names, no_values, parts=parts, ends=segment_ends
        )
        before = joined.cut(joined.start, first_edge)
        after = joined.cut(last_edge, joined.stop)
        return [rows for rows in (before, segments, after) if rows.stop > rows.start]

    def _joined_if_regular(self, pieces: list[Rows], names: tuple[str, ...]) -> Rows | None:
        """Return consecutive pieces of rows as one, with the metrics in the order of `names`.

        Return None if a row has failed or is infinite, or if its wanted metrics are not just those.
        """
        tables = []
        for rows in pieces:
            if rows.failures or set(self.request.select_metrics(rows.names)) != set(names):
                return None
            order = [rows.names.index(name) for name in names]
            tables.append(rows.values[order])
        values = np.hstack(tables)
        if np.isinf(values).any():
            return None
        return Rows(pieces[0].scenario, pieces[0].start, names, values)


def up_to_misuse(pieces: list[Rows]) -> list[Rows]:
    """Return the pieces up to and including the first with a failure that must end the study."""
    for count, rows in enumerate(pieces, start=1):
        if rows.is_misused:
            return pieces[:count]
    return pieces

"""Runs a compiled model's own Python, as the standard that its rows are held to.

It runs in a thread of the user's process. So it leaves the global generators alone, which no
compiled model uses, and starts each row from the user's variables as they were, as compiled code
does.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Container, Iterator
from types import FunctionType

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.snapshots import Snapshot
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.long_runs.caller import Edges, Run, failed_after
from distsim.adapters.long_runs.observations import process_of
from distsim.adapters.python.caller import PythonCaller, Row
from distsim.compiler.cache.builds import unwrapped
from distsim.compiler.marking import is_numba
from distsim.rows import Block, Failure, Model, Reply, Rows, Span

# It is held while the user's variables may be changed, and while the compiler reads them.
VARIABLES = threading.RLock()


class Reference(Adapter):
    """`functions` are all that were compiled. Unless it `keeps_numba`, Numba's run as Python."""

    def __init__(
        self, model: Model, functions: Container[FunctionType], *, keeps_numba: bool = False
    ) -> None:
        function, fixed = unwrapped(model)
        self._is_unwrapped = is_numba(function) and not keeps_numba
        if self._is_unwrapped:
            model = functools.partial(function.py_func, **fixed)
        super().__init__(model)
        self._functions, self._keeps_numba = functions, keeps_numba
        self._snapshot = Snapshot([])

    @property
    def has_unwrapped_numba(self) -> bool:
        """Whether it has run as Python what is meant to have Numba's arithmetic."""
        return self._is_unwrapped or bool(self._snapshot.numba_variables and not self._keeps_numba)

    @contextlib.contextmanager
    def borrowing(self, request: Request) -> Iterator[None]:
        """Let its callers run, and afterwards put the user's variables back."""
        parameters = [value for each in request.examples() for value in each.params.values()]
        with VARIABLES:
            self._snapshot = Snapshot([self.model, *parameters], self._functions)
            try:
                yield
            finally:
                self._snapshot.restore()

    def reset(self, row: int) -> None:
        """Undo what the last row did to the user's variables."""
        self._snapshot.restore()
        if not self._keeps_numba:
            self._snapshot.unwrap_numba()

    def _python_caller(self, request: Request, row: Row | None = None) -> Caller:
        return _RowCaller(self, request, row)

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        return _RunCaller(self, request, edges)


class _RowCaller(PythonCaller):
    def __init__(self, reference: Reference, request: Request, row: Row | None = None) -> None:
        super().__init__(reference.model, request, row)
        self._reference = reference

    def _reach(self, *, narrow: bool = False) -> Fingerprinter:
        """Nothing is to be seeded or warned of, so the model's code need not be searched."""
        return Fingerprinter(thorough=False)

    def run(self, block: Block) -> Reply:
        return Caller.run(self, block)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        recorder = self._recorder(span)
        self._record(recorder, span.stop, deadline, self._reference.reset)
        return recorder.rows()


class _RunCaller(_RowCaller):
    """Each span's run starts from its beginning."""

    def __init__(self, reference: Reference, request: Request, edges: Edges) -> None:
        super().__init__(reference, request)
        self._edges = edges

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        scenario, reducer = self.request.scenarios[span.scenario], self.request.reducer
        reduction = self.request.reduction(span.scenario)
        self._reference.reset(span.start)
        try:
            built = self._call(span.scenario)(scenario.copy)
            process = process_of(built, reducer.names if reducer else ())
            run = Run(process, process.batches if reducer else None, self._edges(scenario.point))
            run.extend(span, deadline, reduction)
        except Exception as error:
            if self._must_copy_arrays(error, span.scenario):
                return self.rows(span, deadline)
            return failed_after(span, reduction.rows(), Failure.of(error))
        return reduction.rows()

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
from distsim.adapters.long_runs.caller import new_run
from distsim.adapters.long_runs.runs import Edges, with_failure
from distsim.adapters.python.caller import PythonCaller, RowFunction
from distsim.compiler.cache.builds import unwrapped
from distsim.compiler.marking import is_numba
from distsim.rows import Block, Failure, Model, Reply, Rows, Span

# It is held while the user's variables may be changed, and while the compiler reads them.
VARIABLES_LOCK = threading.RLock()


class Reference(Adapter):
    """The adapter that runs a compiled model as Python. Its callers run only while `borrowing`.

    `functions` are all that were compiled. Those under `numba.njit` run as Python too, unless it
    `keeps_numba`.
    """

    def __init__(
        self, model: Model, functions: Container[FunctionType], *, keeps_numba: bool = False
    ) -> None:
        function, fixed_arguments = unwrapped(model)
        self._is_model_unwrapped = is_numba(function) and not keeps_numba
        if self._is_model_unwrapped:
            model = functools.partial(function.py_func, **fixed_arguments)
        super().__init__(model)
        self._functions = functions
        self._keeps_numba = keeps_numba
        self._snapshot = Snapshot([])

    @property
    def has_unwrapped_numba(self) -> bool:
        """Whether it has run as Python what is meant to have Numba's arithmetic."""
        if self._keeps_numba:
            return False
        return self._is_model_unwrapped or bool(self._snapshot.numba_variables)

    @contextlib.contextmanager
    def borrowing(self, request: Request) -> Iterator[None]:
        """Let its callers run meanwhile, and afterwards put the user's variables back."""
        roots: list[object] = [self.model]
        for scenario in request.typical_scenarios():
            roots += scenario.params.values()
        with VARIABLES_LOCK:
            self._snapshot = Snapshot(roots, self._functions)
            try:
                yield
            finally:
                self._snapshot.restore()

    def reset(self, row: int) -> None:
        """Before any row, undo what the last one did to the user's variables."""
        self._snapshot.restore()
        if not self._keeps_numba:
            self._snapshot.unwrap_numba()

    def _python_caller(self, request: Request, row_function: RowFunction | None = None) -> Caller:
        """Return a caller that resets the user's variables before each row, and seeds nothing."""
        return _RowCaller(self, request, row_function)

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        """Return a caller that repeats a long run from its start for each span."""
        return _RunCaller(self, request, edges)


class _RowCaller(PythonCaller):
    """A Python caller without the seeding and its checks, for a `Reference`."""

    def __init__(
        self, reference: Reference, request: Request, row_function: RowFunction | None = None
    ) -> None:
        super().__init__(reference.model, request, row_function)
        self._reference = reference

    def _walk_model(self, *, narrow: bool = False) -> Fingerprinter:
        """Return a fingerprinter that has met nothing, as nothing is to be seeded or warned of."""
        return Fingerprinter(thorough=False)

    def run(self, block: Block) -> Reply:
        """Compute a block without `PythonCaller`'s hooks, which would affect every thread."""
        return Caller.run(self, block)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Return the span's first rows, each computed from the user's variables as they were."""
        recorder = self._new_recorder(span)
        self._record(recorder, span.stop, deadline, before_row=self._reference.reset)
        return recorder.rows()


class _RunCaller(_RowCaller):
    """A reference's caller for long runs, which keeps no run from one span to the next."""

    def __init__(self, reference: Reference, request: Request, edges: Edges) -> None:
        super().__init__(reference, request)
        self._edges = edges

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Start the span's run from its beginning, and return the span's first rows."""
        scenario = self.request.scenarios[span.scenario]
        reduction = self.request.reduction(span)
        self._reference.reset(span.start)
        try:
            output_of = self._output_function(span.scenario)
            run = new_run(output_of(scenario.copy), self.request, self._edges, scenario.point)
            run.extend(span, deadline, reduction)
        except Exception as error:
            if self._stop_sharing_arrays_after(error, span.scenario):
                return self.rows(span, deadline)
            return with_failure(span, reduction.rows(), Failure.of(error))
        return reduction.rows()

"""Has each call of SimPy's `Environment.run` be compiled, and leaves all around it to Python.

The runtime is imported only when a run is compiled, so that a short study does not wait for it.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

from distsim.compiler.availability import Unavailable
from distsim.compiler.dynamic.host import abandonment
from distsim.compiler.dynamic.twins.registry import twin_of

Run = Callable[..., Any]  # a method `Environment.run`
Runner = Callable[[Run, object, object], object]  # is given SimPy's own, and its two arguments

_MATCHED_VERSIONS = ("4.0", "4.1")


class _Thread(threading.local):
    """What makes this thread's runs, if SimPy's own method does not."""

    runner: Runner | None = None


_thread = _Thread()
_lock = threading.Lock()
_intercepting: list[Runner] = []  # one for each thread that needs the method replaced


def _present_run() -> Run:
    """Return what `Environment.run` is now."""
    return vars(sys.modules["simpy"].Environment)["run"]


@functools.cache
def _interceptor(plain_run: Run) -> Run:
    """Return a method that passes each call on to the thread's runner."""

    @functools.wraps(plain_run)
    def run(self: Any, until: Any = None) -> Any:
        if _thread.runner is None:
            return plain_run(self, until)
        return _thread.runner(plain_run, self, until)

    twin_of(run)(plain_run)  # for a run within a run
    return run


def check_simpy() -> None:
    """Raise `Unavailable` if SimPy is imported, and is not one that the compiler has matched."""
    simpy = sys.modules.get("simpy")
    if simpy is None:
        return
    version = str(getattr(simpy, "__version__", "of an unknown version"))
    if ".".join(version.split(".")[:2]) not in _MATCHED_VERSIONS:
        raise Unavailable(
            f"The compiler has not been matched with SimPy {version}.",
            f"Install SimPy {' or '.join(_MATCHED_VERSIONS)}, or upgrade distsim.",
        )
    with _lock:
        run = _present_run().__wrapped__ if _intercepting else _present_run()  # type: ignore[attr-defined]
    if type(run) is not FunctionType or run.__globals__.get("__name__") != "simpy.core":
        raise Unavailable(
            "Something has replaced SimPy's Environment.run.",
            "Leave it as it is, and put what was added in a function that calls it.",
        )


@contextlib.contextmanager
def intercepted(runner: Runner) -> Iterator[None]:
    """Have a runner make this thread's runs meanwhile. SimPy is left as it was afterwards."""
    if "simpy" not in sys.modules:
        yield
        return
    environment_class = sys.modules["simpy"].Environment
    with _lock:
        if not _intercepting:
            environment_class.run = _interceptor(_present_run())
        interceptor = _present_run()
        _intercepting.append(runner)
    outer_runner = _thread.runner
    _thread.runner = runner
    try:
        yield
    finally:
        _thread.runner = outer_runner
        with _lock:
            _intercepting.remove(runner)
            if not _intercepting and _present_run() is interceptor:  # or the model has replaced it
                environment_class.run = interceptor.__wrapped__  # type: ignore[attr-defined]


def _run_plainly(plain_run: Run, environment: object, until: object) -> object:
    """As a runner: leave a run to Python."""
    return plain_run(environment, until)


@contextlib.contextmanager
def compiled_runs() -> Iterator[None]:
    """Compile the runs of one row. If `Abandoned` is raised, the row must be done again."""
    from distsim.compiler.dynamic import running

    def run_compiled(plain_run: Run, environment: object, until: object) -> object:
        if abandonment.has_row_ended():  # the model may be trying again until a run succeeds
            return plain_run(environment, until)
        with intercepted(_run_plainly):  # for a run that a library has the model start meanwhile
            return running.run(plain_run, environment, until)

    with running.one_row(), intercepted(run_compiled):
        yield

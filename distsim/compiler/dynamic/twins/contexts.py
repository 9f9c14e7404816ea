"""Twins of the parts of `contextlib` that look at frames and tracebacks. The rest is compiled."""

from __future__ import annotations

import contextlib
import threading
import types
import warnings
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host import managers
from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import is_compiled, special
from distsim.compiler.dynamic.twins.registry import twin_of

_GeneratorManager: Any = contextlib._GeneratorContextManager
_END: Any = object()


@twin_of(_GeneratorManager.__init__)
def _initialise(self: Any, func: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> None:
    """Stand in for the `__init__` of what `contextmanager` makes."""
    self.gen = func(*args, **kwds)
    self.func, self.args, self.kwds = func, args, kwds


@twin_of(_GeneratorManager.__enter__)
def _enter(self: Any) -> object:
    """Stand in for its `__enter__`."""
    if not is_compiled(self.gen):
        doubt("has a with statement for a library's context manager")
    entered = next(self.gen, _END)
    if entered is _END:
        doubt("has a context manager that does not yield")
    return entered


@twin_of(_GeneratorManager.__exit__)
def _exit(self: Any, cls: type | None, error: BaseException | None, traceback: object) -> bool:
    """Stand in for its `__exit__`."""
    if error is None:
        if next(self.gen, _END) is _END:
            return False
    else:
        try:
            self.gen.throw(error)
        except StopIteration as stop:
            return stop is not error
        except BaseException as raised:
            if raised is not error:
                raise
            return False
    doubt("has a context manager that yields twice")


@twin_of(contextlib.ExitStack.__exit__)
def _exit_all(self: Any, cls: type | None, error: BaseException | None, traceback: object) -> bool:
    """Stand in for the `__exit__` of an `ExitStack`."""
    pending = error
    while self._exit_callbacks:
        _, leave = self._exit_callbacks.pop()
        try:
            if leave(None if pending is None else type(pending), pending, None):
                pending = None
        except BaseException as raised:
            pending = raised
    if pending is not None and pending is not error:
        raise pending
    return error is not None and pending is None


@twin_of(contextlib.ExitStack.enter_context)
def _enter_context(self: Any, cm: Any) -> object:
    """Stand in for `enter_context`."""
    enter = special(cm, "__enter__")
    leave = special(cm, "__exit__")
    if not is_compiled(enter) or not is_compiled(leave):
        doubt("has an ExitStack enter a library's context manager")
    entered = enter(cm)
    self._exit_callbacks.append((True, types.MethodType(leave, cm)))
    return entered


def _enter_in_python(self: object, /) -> object:
    """Stand in for the `__enter__` of a library's manager."""
    return in_python(managers.enter, self)


def _leave_in_python(self: object, /, *exception: object) -> None:
    """Stand in for its `__exit__`."""
    in_python(managers.leave, self)


# These change nothing that compiled code remembers, and take no notice of exceptions.
for _manager in (np.errstate(), warnings.catch_warnings(), threading.Lock(), threading.RLock()):
    twin_of(vars(type(_manager))["__enter__"])(_enter_in_python)
    twin_of(vars(type(_manager))["__exit__"])(_leave_in_python)

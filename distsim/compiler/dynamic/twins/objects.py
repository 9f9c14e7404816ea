"""Twins of what every object and exception has, and of what cannot work without Python's frames."""

from __future__ import annotations

import abc
import inspect
import sys
import traceback
import types
import weakref
from typing import Any, NoReturn

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import once, special
from distsim.compiler.dynamic.host.libraries import is_users
from distsim.compiler.dynamic.twins.registry import PREPARERS, attribute_twin_of, twin_of

_WEAK_CLASSES = (
    weakref.ReferenceType,
    weakref.WeakKeyDictionary,
    weakref.WeakSet,
    weakref.WeakValueDictionary,
    weakref.finalize,
    *weakref.ProxyTypes,
)


@twin_of(object.__init__)
def _initialise(self: object, /) -> None:
    """Stand in for `object.__init__`."""


@twin_of(object.__ne__)
def _is_unequal(self: Any, other: object, /) -> object:
    """Stand in for `object.__ne__`, which asks the object's own `__eq__`."""
    equal: Any = type(self).__eq__
    if equal is object.__eq__:
        return False if self is other else NotImplemented
    result = equal(self, other)
    return result if result is NotImplemented else not result


@attribute_twin_of(vars(object)["__class__"])
def _class(self: object) -> type:
    """Stand in for the attribute `__class__`."""
    return type(self)


def _initialise_exception(self: BaseException, /, *arguments: object) -> None:
    """Stand in for the `__init__` of a built-in exception that has no state but its arguments."""
    self.args = arguments


def _prepare_exception(cls: type) -> None:
    """Register the twin of a built-in exception's `__init__`."""
    for base in cls.__mro__:
        is_plain = base.__basicsize__ == BaseException.__basicsize__ or base is StopIteration
        is_built_in = issubclass(base, BaseException) and base.__module__ == "builtins"
        if is_plain and is_built_in and "__init__" in vars(base):
            twin_of(vars(base)["__init__"])(_initialise_exception)


PREPARERS.append(_prepare_exception)


@attribute_twin_of(vars(StopIteration)["value"])
def _returned_value(self: StopIteration) -> object:
    """Stand in for the attribute `value` of a StopIteration."""
    return self.args[0] if self.args else None


class _NoTraceback:
    """What compiled code has for a traceback. SimPy only takes the first entry off one."""

    __slots__ = ()

    @property
    def tb_next(self) -> _NoTraceback:
        return self


def _get_traceback(self: BaseException) -> _NoTraceback:
    """Stand in for reading the attribute `__traceback__`."""
    return _NoTraceback()


def _set_traceback(self: BaseException, traceback: object) -> None:
    """Stand in for setting the attribute `__traceback__`."""


twin_of(vars(BaseException)["__traceback__"])(property(_get_traceback, _set_traceback))


@attribute_twin_of(vars(BaseException)["__context__"])
def _context(self: BaseException) -> NoReturn:
    """Refuse the attribute `__context__`, which compiled code does not keep."""
    doubt("reads the __context__ of an exception")


@twin_of(dir, eval, exec, globals, locals, super, sys.exc_info, sys.exception, sys._getframe)
def _look_at_frame(*arguments: object, **keywords: object) -> NoReturn:
    """Refuse a function that looks at its caller's frame, or at an object's namespace."""
    doubt("calls a function that needs Python's own frames or namespaces, as eval and locals do")


@twin_of(inspect.currentframe, inspect.stack, inspect.trace)
@twin_of(traceback.format_exc, traceback.print_exc)
@twin_of(traceback.extract_stack, traceback.format_stack, traceback.print_stack)
def _look_at_stack(*arguments: object, **keywords: object) -> NoReturn:
    """Refuse a library's function that would not find the compiled calls on Python's stack."""
    doubt("looks at Python's stack of calls, or at a traceback")


@twin_of(callable)
def _is_callable(value: object, /) -> bool:
    """Stand in for `callable`."""
    return special(value, "__call__") is not None


def is_subclass(classes: tuple[type, type]) -> bool:
    """Tell whether a class is a subclass of another."""
    return issubclass(*classes)


@twin_of(issubclass)
def _issubclass(cls: type, wanted: Any, /) -> bool:
    """Stand in for `issubclass`."""
    if isinstance(cls, type) and isinstance(wanted, type):
        return once(is_subclass, (cls, wanted))
    return in_python(issubclass, cls, wanted)


@twin_of(abc.ABCMeta.register)
def _register(cls: type, subclass: type) -> NoReturn:
    """Refuse to register a subclass, since what `issubclass` has said is remembered."""
    doubt("registers a subclass of an abstract class")


def _refuse_finalisers(cls: type) -> None:
    """Refuse what notices when an object is freed, which is later here than in Python."""
    if issubclass(cls, _WEAK_CLASSES):
        doubt("uses weak references")
    finaliser = getattr(cls, "__del__", None)
    if isinstance(finaliser, types.FunctionType) and is_users(finaliser.__module__):
        doubt(f"has {cls.__name__}.__del__(), which compiled code would call later than Python")


PREPARERS.append(_refuse_finalisers)

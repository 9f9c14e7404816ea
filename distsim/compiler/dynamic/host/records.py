"""Makes the records of `logging`, and warnings, for compiled code, which has no frames."""

from __future__ import annotations

import functools
import logging
import sys
import types
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from distsim.compiler.dynamic.host import libraries, units
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.errors import Site

_LEVEL_NAMES = {
    "debug": logging.DEBUG,
    "info": logging.INFO,
    "warning": logging.WARNING,
    "error": logging.ERROR,
    "exception": logging.ERROR,
    "critical": logging.CRITICAL,
    "fatal": logging.CRITICAL,
}
_UNKNOWN_SITE = Site("(unknown file)", 0, "(unknown function)")
_WRITERS = (logging.StreamHandler.emit, logging.FileHandler.emit)  # which have twins
_LOGGER_HOOKS = ("_log", "findCaller", "makeRecord", "handle", "filter", "callHandlers")
_HANDLER_HOOKS = ("handle", "filter")
_ASSIGNABLE_METHODS = frozenset(
    ["converter", "emit", "filter", "format", "formatMessage", "formatTime", "handle", "flush"]
)
_LOST_MODULE: dict[str, Any] = {}  # stands for the variables of one that was never imported


def levels_of(owner: object) -> dict[object, int]:
    """Return the level of each function of `logging`, or method of a class, that is named so."""
    named = {name: level for name, level in _LEVEL_NAMES.items() if hasattr(owner, name)}
    return {getattr(owner, name): level for name, level in named.items()}


def present_site() -> int:
    """Return what stands for the user's line that ran last. A primitive stands in for this."""
    return 0


def return_to(site: int, /) -> None:
    """Say that a line is running again. A primitive stands in for this."""


def is_off(owner: Any, level: int) -> bool:
    """Tell whether it surely does nothing to log to a logger, an adapter, or None for the root."""
    if owner is None:
        return bool(logging.root.handlers) and is_off(logging.root, level)
    check = getattr(type(owner), "isEnabledFor", None)
    if check is logging.Logger.isEnabledFor:
        return not check(owner, level)
    is_adapter = check is logging.LoggerAdapter.isEnabledFor
    if is_adapter and type(owner).log is logging.LoggerAdapter.log:
        return is_off(owner.logger, level)
    return False


def _is_models(part: object) -> bool:
    """Tell whether a function, a method or the class of an object is the model's."""
    cls = type(part)
    is_function = cls is types.FunctionType or cls is types.MethodType
    return not libraries.is_library(part.__module__ if is_function else cls.__module__)


@functools.cache
def _has_models_module(*module_names: str) -> bool:
    """Tell whether any of some modules is the model's."""
    return not all(map(libraries.is_library, module_names))


def _overrides(owner: object, names: tuple[str, ...]) -> bool:
    """Tell whether the model has written any of some methods of an object."""
    return any(_is_models(getattr(owner, name)) for name in names)


def _has_filters(owner: logging.Filterer) -> bool:
    """Tell whether a logger or a handler has a filter that may run the model's code."""
    return bool(owner.filters) and any(type(rule) is not logging.Filter for rule in owner.filters)


def _handlers(logger: logging.Logger | None) -> Iterator[logging.Handler]:
    """Yield the handlers to which a logger's records go."""
    while logger:
        yield from logger.handlers
        logger = logger.parent if logger.propagate else None


def _check_assigned_methods(part: object) -> None:
    """Raise `Abandoned` if a function of the model's has been assigned to an object."""
    for name in _ASSIGNABLE_METHODS.intersection(getattr(part, "__dict__", ())):
        if _is_models(getattr(part, name)):
            raise Abandoned(f"logs through a {type(part).__name__} that was given its own {name}")


def _writes_by_model(handler: logging.Handler) -> bool:
    """Tell whether a handler may run the model's code once a record has passed its filters."""
    formatter = handler.formatter
    _check_assigned_methods(handler)
    _check_assigned_methods(formatter)
    target = getattr(handler, "target", None)
    if isinstance(target, logging.Handler) and _involves_model(target):
        raise Abandoned("logs through one handler to another that runs the model's own code")
    stream = getattr(handler, "stream", None)
    return _has_models_module(
        type(handler).__module__, type(formatter).__module__, type(stream).__module__
    )


def _involves_model(handler: logging.Handler) -> bool:
    """Tell whether a handler may run the model's code."""
    return _has_filters(handler) or _writes_by_model(handler)


def involves_model(logger: logging.Logger) -> bool:
    """Tell whether a logger's records may meet the model's code, which must be run as compiled."""
    has_hooks = _has_models_module(type(logger).__module__) and _overrides(logger, _LOGGER_HOOKS)
    if has_hooks or logging.getLogRecordFactory() is not logging.LogRecord:
        raise Abandoned("makes the records of logging in a way of its own")
    return _has_filters(logger) or any(map(_involves_model, _handlers(logger)))


def _check_handler(handler: logging.Handler, has_objects: bool) -> None:
    """Raise `Abandoned` unless compiled code can do all of a handler's work that is the model's."""
    emit = type(handler).emit
    is_compiled = emit in _WRITERS or _is_models(emit)
    needs_compiling = has_objects or _writes_by_model(handler)
    if _overrides(handler, _HANDLER_HOOKS) or (needs_compiling and not is_compiled):
        raise Abandoned(f"has a {type(handler).__name__} call back its own code")


def log(
    logger: logging.Logger,
    level: int,
    site: int,
    message: object,
    arguments: tuple[object, ...],
    extra: Mapping[str, object] | None,
    has_objects: bool,
) -> tuple[logging.LogRecord, tuple[logging.Handler, ...]] | None:
    """Make a record and handle it. If the model's code must, return it and its handlers instead."""
    place = units.SITES.get(site, _UNKNOWN_SITE)
    record = logger.makeRecord(
        logger.name, level, place.file, place.line, message, arguments, None, place.function, extra
    )
    if not involves_model(logger):
        logger.handle(record)
        return None
    handlers = list(_handlers(logger))
    if not handlers and logging.lastResort:
        handlers = [logging.lastResort]
    handlers = [handler for handler in handlers if type(handler) is not logging.NullHandler]
    for handler in handlers:
        _check_handler(handler, has_objects)
    return record, tuple(handlers)


def warn(site: int, message: Warning | str, category: type[Warning]) -> None:
    """Give a warning, as if from one of the user's lines."""
    place = units.SITES.get(site, _UNKNOWN_SITE)
    module_name = str(units.MODULE_NAMES.get(place.file))
    namespace = getattr(sys.modules.get(module_name), "__dict__", _LOST_MODULE)
    registry = namespace.setdefault("__warningregistry__", {})
    warnings.warn_explicit(message, category, place.file, place.line, module_name, registry)

"""Twins of `logging` and of `warnings.warn`.

Python handles a record by itself, unless a filter, a formatter or a handler is the model's own.
Such code usually reads the clock, so then the record's way to it is compiled.
"""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host import records
from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.twins.registry import twin_of

_FILTERS_MAY_REPLACE = sys.version_info >= (3, 12)  # the record, by returning another
_DEFAULT_FORMATTER = logging.Formatter()
_ROOT_FUNCTIONS = (*records.levels_of(logging), logging.log)
_WITH_TRACEBACK = (logging.exception, logging.Logger.exception, logging.LoggerAdapter.exception)


def log(call: tuple[Callable[..., None], int | None], /, *arguments: Any, **keywords: Any) -> None:
    """Take a call that may make a record, given its function, and the level that this names."""
    function, level = call
    if function not in _ROOT_FUNCTIONS:
        owner = arguments[0]
        arguments = arguments[1:]
    else:
        owner = logging.root
        if not owner.hasHandlers():
            logging.basicConfig()
    if function in _WITH_TRACEBACK:
        keywords.setdefault("exc_info", True)

    if level is None:
        _log_at(owner, *arguments, **keywords)
    elif isinstance(owner, logging.LoggerAdapter):
        owner.log(level, *arguments, **keywords)
    else:
        _log_at(owner, level, *arguments, **keywords)


def _log_at(owner: Any, /, level: int, msg: object, *arguments: object, **keywords: Any) -> None:
    """Do the work of the method `log` of a logger or of an adapter."""
    site = records.present_site()
    if type(level) is not int:
        doubt("logs at a level that is no plain int")
    if not owner.isEnabledFor(level):
        return
    if isinstance(owner, logging.LoggerAdapter):
        message, processed = owner.process(msg, keywords)
        records.return_to(site)
        owner.logger.log(level, message, *arguments, **processed)
    else:
        _make_record(owner, level, site, msg, arguments, **keywords)


def _make_record(
    logger: logging.Logger,
    level: int,
    site: int,
    message: object,
    arguments: tuple[object, ...],
    /,
    exc_info: object = None,
    extra: Mapping[str, object] | None = None,
    stack_info: bool = False,
    stacklevel: int = 1,
) -> None:
    """Make a record, and see that it is handled."""
    if exc_info or stack_info:
        doubt("logs a traceback")
    has_objects = not all([_is_scalar(part) for part in (message, *arguments)])  # noqa: C419
    if has_objects and not in_python(records.involves_model, logger):
        message = _text_of(message, arguments)  # so that the objects need not be lent
        arguments = ()
    records.return_to(site)
    unhandled = in_python(records.log, logger, level, site, message, arguments, extra, has_objects)
    if unhandled:
        _handle(logger, *unhandled)


def _is_scalar(value: object) -> bool:
    """Tell whether Python can write a value without the model's code or objects."""
    cls = type(value)
    is_built_in = cls is str or cls is float or cls is int or cls is bool or value is None
    return is_built_in or isinstance(value, np.generic)


def _text_of(message: object, arguments: Any) -> str:
    """Return the text of a record."""
    is_single = type(arguments) is tuple and len(arguments) == 1
    if is_single and isinstance(arguments[0], Mapping) and arguments[0]:
        arguments = arguments[0]
    try:
        return str(message) % arguments if arguments else str(message)
    except Exception:
        doubt("logs a message that cannot be formatted")


def _filtered(owner: logging.Filterer, record: logging.LogRecord) -> logging.LogRecord | None:
    """Return the record that the filters of a logger or a handler let through, or None."""
    rule: Any
    for rule in owner.filters:
        verdict = rule.filter(record) if hasattr(rule, "filter") else rule(record)
        if not verdict:
            return None
        if _FILTERS_MAY_REPLACE and isinstance(verdict, logging.LogRecord):
            record = verdict
    return record


def _handle(
    logger: logging.Logger, made: logging.LogRecord, handlers: tuple[logging.Handler, ...]
) -> None:
    """Take a record through its logger's filters, and through those of each handler to it."""
    record = _filtered(logger, made)
    if record is None:
        return
    for handler in handlers:
        passed = _filtered(handler, record) if record.levelno >= handler.level else None
        if passed is not None:
            handler.emit(passed)


@twin_of(logging.LoggerAdapter.process)
def _process(self: Any, msg: object, kwargs: dict[str, Any]) -> tuple[object, dict[str, Any]]:
    """Stand in for the `process` of an adapter."""
    if kwargs.get("extra") is not None and getattr(self, "merge_extra", False):
        kwargs["extra"] = {**self.extra, **kwargs["extra"]}
    else:
        kwargs["extra"] = self.extra
    return msg, kwargs


@twin_of(logging.LogRecord.getMessage)
def _message(self: logging.LogRecord) -> str:
    """Stand in for the `getMessage` of a record."""
    return _text_of(self.msg, self.args)


@twin_of(logging.Formatter.format)
def _format(self: logging.Formatter, record: logging.LogRecord) -> str:
    """Stand in for the `format` of a formatter."""
    if record.exc_info or record.exc_text or record.stack_info:
        doubt("logs a traceback")
    record.message = record.getMessage()
    if self.usesTime():
        record.asctime = self.formatTime(record, self.datefmt)
    return self.formatMessage(record)


@twin_of(logging.Handler.format)
def _format_for_handler(self: logging.Handler, record: logging.LogRecord) -> str:
    """Stand in for the `format` of a handler."""
    return (self.formatter or _DEFAULT_FORMATTER).format(record)


@twin_of(logging.StreamHandler.emit, logging.FileHandler.emit)
def _emit(self: logging.StreamHandler[Any], record: logging.LogRecord) -> None:
    """Stand in for the `emit` of a handler that writes to a stream or to an open file."""
    stream = self.stream
    if stream is None:
        doubt("logs through its own code to a file that is not open")
    try:
        stream.write(self.format(record) + self.terminator)
        if hasattr(stream, "flush"):
            stream.flush()
    except Exception:
        doubt("logs a record that cannot be written")


@twin_of(warnings.warn)
def _warn(message: Any, category: Any = None, stacklevel: int = 1, source: object = None) -> None:
    """Stand in for `warnings.warn`. It names the line of the call, whatever the `stacklevel`."""
    site = records.present_site()
    category = type(message) if isinstance(message, Warning) else category or UserWarning
    if not issubclass(category, Warning):
        doubt("gives a warning whose category is none")
    in_python(records.warn, site, message, category)

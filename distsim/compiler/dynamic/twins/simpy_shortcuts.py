"""Puts the runtime's shortcuts in the place of the busiest parts of SimPy."""

from __future__ import annotations

import functools

from distsim.compiler.dynamic.host import simpy_sources
from distsim.compiler.dynamic.runtime import simpy_events, simpy_processes, simpy_resources
from distsim.compiler.dynamic.twins.registry import PREPARERS, twin_of

_CONSTRUCTORS = {
    "Timeout": simpy_events.new_timeout,
    "Process": simpy_processes.new_process,
    "Request": simpy_resources.new_request,
    "Release": simpy_resources.new_release,
}
_METHODS = {
    ("Environment", "step"): simpy_processes.step,
    ("Environment", "schedule"): simpy_events.schedule,
    ("Event", "succeed"): simpy_events.succeed,
    ("Process", "_resume"): simpy_processes.resume,
    ("BaseResource", "_trigger_put"): simpy_resources.trigger_put,
    ("BaseResource", "_trigger_get"): simpy_resources.trigger_get,
    ("Put", "__enter__"): simpy_resources.enter_request,
    ("Request", "__exit__"): simpy_resources.exit_request,
}


@functools.cache
def _register() -> None:
    """Register the shortcuts, if this SimPy is one that they were written against."""
    classes = simpy_sources.classes()
    if not classes:
        return
    for name, constructor in _CONSTRUCTORS.items():
        twin_of(classes[name])(constructor)
    for (class_name, name), shortcut in _METHODS.items():
        if simpy_sources.is_as_written(classes[class_name], name):
            twin_of(vars(classes[class_name])[name])(shortcut)


def _prepare(cls: type) -> None:
    """Register the shortcuts when the first of SimPy's classes is met."""
    if any(str(base.__module__).startswith("simpy.") for base in cls.__mro__):
        _register()


PREPARERS.append(_prepare)

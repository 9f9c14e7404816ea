"""Lets go of what simulation libraries keep of a replication that has ended.

Mesa holds every model in three tables that last as long as the process. salabim leaves each
unfinished component in a suspended greenlet, which Python's collector cannot free. Either way the
memory would grow with every replication. SimPy and Ciw keep nothing.
"""

from __future__ import annotations

import collections
import contextlib
import copyreg
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

Untyped = Any  # an object of one of these libraries, none of which distsim imports

_MESA_CELL_MODULES = "mesa.discrete_space.cell", "mesa.experimental.cell_space.cell"
_MESA_CELL_CACHES = "get_neighborhood", "_neighborhood"


class _Made(threading.local):
    """What the libraries have made within this thread's replications."""

    def __init__(self) -> None:
        self.is_noted = False  # what a long run makes, or the user's own work, is left alone
        self.models: list[object] = []  # Mesa's
        self.greenlets = weakref.WeakKeyDictionary[Untyped, object]()  # with their environments


_made = _Made()


class _AgentCounters(collections.defaultdict[object, Iterator[int]]):
    """Stands in for Mesa's counters of agents by model.

    It holds a model firmly until its replication has ended, since a set of agents does not.
    """

    def __init__(self, counters: collections.defaultdict[object, Iterator[int]]) -> None:
        super().__init__(counters.default_factory, counters)
        self._released = weakref.WeakKeyDictionary[object, Iterator[int]]()

    def __missing__(self, model: object) -> Iterator[int]:
        if _made.is_noted:
            _made.models.append(model)
        if model in self._released:
            return self.setdefault(model, self._released.pop(model))
        return super().__missing__(model)

    def release(self, model: object) -> None:
        """Let a model be freed. If it lives on, so does the numbering of its agents."""
        if model in self:
            self._released[model] = self.pop(model)


def _release_mesas_models() -> None:
    """Take the models of earlier replications out of Mesa's tables."""
    agent_class: Untyped = getattr(sys.modules.get("mesa.agent"), "Agent", None)
    counters = getattr(agent_class, "_ids", None)  # which Mesa has from 3.0 to 3.3
    if isinstance(counters, _AgentCounters):
        for model in _made.models:
            counters.release(model)
    elif isinstance(counters, collections.defaultdict):
        agent_class._ids = _AgentCounters(counters)
    _made.models.clear()
    _forget_mesas_neighbourhoods()
    # Each grid has a class of cells to itself, which holds its layers and is registered for pickle.
    for cell_class, reducer in list(copyreg.dispatch_table.items()):
        if getattr(reducer, "__name__", "") == "pickle_gridcell":
            _move_reducer_into(cell_class, reducer)


def _move_reducer_into(cell_class: Untyped, reducer: Callable[[Untyped], object]) -> None:
    """Have a class pickled as before, but without an entry in the table of `copyreg`."""
    cell_class.__reduce_ex__ = lambda cell, protocol: reducer(cell)
    copyreg.dispatch_table.pop(cell_class, None)


def _forget_mesas_neighbourhoods() -> None:
    """Empty the caches in which Mesa holds every cell that it was asked about, with its agents."""
    for module_name in _MESA_CELL_MODULES:
        cell_class = getattr(sys.modules.get(module_name), "Cell", None)
        for name in _MESA_CELL_CACHES:
            method: Untyped = getattr(cell_class, name, None)
            if hasattr(method, "cache_clear"):
                method.cache_clear()


class _GreenletAttribute:
    """Notes each greenlet that a component or an environment is given. Reading it is as before."""

    def __set__(self, owner: Untyped, greenlet: Untyped) -> None:
        owner.__dict__["_glet"] = greenlet
        if _made.is_noted:
            _made.greenlets[greenlet] = getattr(owner, "env", owner)


def _end_salabims_greenlets(salabim: Untyped) -> None:
    """End the greenlets of all environments but the current one, which a model may yet run on."""
    if "_glet" not in vars(salabim.Component):
        salabim.Component._glet = salabim.Environment._glet = _GreenletAttribute()
    current_environment = getattr(salabim.g, "default_env", None)
    for greenlet, environment in list(_made.greenlets.items()):
        if environment is current_environment:
            continue
        del _made.greenlets[greenlet]
        if greenlet:  # it has begun, and has not ended
            # Its `finally` clauses run now, long after their replication's output was taken.
            with contextlib.suppress(Exception):
                greenlet.parent = sys.modules["greenlet"].getcurrent()
                greenlet.throw()


def release() -> None:
    """Before a replication, and within `releasing`: let go of the earlier ones."""
    if "mesa" in sys.modules:
        _release_mesas_models()
    salabim = sys.modules.get("salabim.salabim")
    if salabim is not None:
        _end_salabims_greenlets(salabim)
    _made.is_noted = True


@contextlib.contextmanager
def releasing() -> Iterator[None]:
    """Surround a block of rows. If they called `release`, let go of the last one too."""
    try:
        yield
    finally:
        if _made.is_noted:
            release()
        _made.is_noted = False

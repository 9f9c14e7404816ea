"""The kinds of model, each with its adapter."""

from __future__ import annotations

from distsim.adapters.adapter import Adapter
from distsim.adapters.built_in.adapter import QueueAdapter
from distsim.adapters.command import CommandAdapter
from distsim.adapters.jit.adapter import JitAdapter
from distsim.rows import Model

# The base class accepts any model, so it comes last.
KINDS: list[type[Adapter]] = [QueueAdapter, CommandAdapter, JitAdapter, Adapter]


def adapter_for(model: Model) -> Adapter:
    """Return the model in an adapter of the first kind that accepts it."""
    adapter_class = next(cls for cls in KINDS if cls.accepts(model))
    return adapter_class(model)

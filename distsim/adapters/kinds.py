"""The kinds of model. The first that accepts a model serves it."""

from __future__ import annotations

from distsim.adapters.adapter import Adapter
from distsim.adapters.built_in.adapter import QueueAdapter
from distsim.adapters.command import CommandAdapter
from distsim.adapters.jit.adapter import JitAdapter
from distsim.rows import Model

KINDS: list[type[Adapter]] = [QueueAdapter, CommandAdapter, JitAdapter, Adapter]


def adapter_for(model: Model) -> Adapter:
    return next(kind for kind in KINDS if kind.accepts(model))(model)

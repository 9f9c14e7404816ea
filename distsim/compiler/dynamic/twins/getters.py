"""Makes properties of the attributes of foreign objects that primitives read."""

from __future__ import annotations

from distsim.compiler.dynamic.runtime import arrays, streams
from distsim.compiler.dynamic.twins.registry import attribute_twin_of

for _getter in (*arrays.GETTERS.values(), streams.GET_REPLICATION):
    attribute_twin_of(_getter.__self__)(_getter)

"""Built-in queueing models, compiled, and exact formulas to hold them against."""

from distsim.models import exact
from distsim.models.queues import network, parallel_queues, queue

__all__ = ["exact", "network", "parallel_queues", "queue"]

"""Random streams that depend only on the seed, a name and the replication."""

from distsim.streams.derivation import MAX_REPLICATIONS, Family
from distsim.streams.generator import Stream, key_of, rewinder

__all__ = ["MAX_REPLICATIONS", "Family", "Stream", "key_of", "rewinder"]

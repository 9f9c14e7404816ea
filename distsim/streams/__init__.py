"""Random streams that depend only on the seed, a name and the replication."""

from distsim.streams.derivation import MAX_REPLICATIONS, Family, path_of
from distsim.streams.generator import Stream, key_of, rewinder

__all__ = ["MAX_REPLICATIONS", "Family", "Stream", "key_of", "path_of", "rewinder"]

"""From a root seed to Philox keys and integer seeds.

This derivation is a promise to users (docs/streams.md): no value here may ever change.
"""

from __future__ import annotations

import hashlib
import struct
from dataclasses import dataclass
from functools import cached_property

MAX_REPLICATIONS = 2**32
_MASK = 2**32 - 1


def path_of(parent: str, name: str) -> str:
    return parent + "/" + name.replace("%", "%25").replace("/", "%2F")


@dataclass(frozen=True)
class Family:
    """All the streams of one root seed and scope. Points on common random numbers share one."""

    seed: int
    scope: str = ""
    mirrored: bool = False  # for the twin in an antithetic pair

    def _digest(self, use: str, name: str) -> bytes:
        text = f"distsim\n{use}\n{self.seed}\n{self.scope}\n{name}"
        return hashlib.sha256(text.encode("utf-8", "surrogatepass")).digest()

    def key(self, name: str) -> tuple[int, int]:
        """The Philox key of a named stream. Its counter is (position, 0, replication, 0)."""
        return struct.unpack_from("<2Q", self._digest("stream", name))

    def entropy(self, name: str, replication: int) -> bytes:
        """128 bits with which to seed a generator that is not one of ours."""
        return self._digest("twin" if self.mirrored else "entropy", f"{name}\n{replication}")[:16]

    @cached_property
    def _round_keys(self) -> tuple[int, ...]:
        return struct.unpack_from("<3I", self._digest("seed", ""))

    def integer_seed(self, replication: int) -> int:
        """A keyed permutation of the 32-bit integers, so no two replications share a seed."""
        x = _MASK - replication if self.mirrored else replication
        for key in self._round_keys:
            x = ((x ^ key) * 0x9E3779B1) & _MASK
            x ^= x >> 16
        return x

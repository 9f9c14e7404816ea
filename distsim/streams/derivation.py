"""From a root seed to Philox keys and integer seeds.

This derivation is a promise to users (docs/streams.md): no value here may ever change.
"""

from __future__ import annotations

import hashlib
import struct
from dataclasses import dataclass
from functools import cached_property

MAX_REPLICATIONS = 2**32
_LOW_32_BITS = 2**32 - 1
_ODD_MULTIPLIER = 0x9E3779B1  # odd, so that multiplying permutes the 32-bit integers


def path_of(parent: str, name: str) -> str:
    """Return the full name of a stream within its parent, escaped so that no two can coincide."""
    escaped = name.replace("%", "%25").replace("/", "%2F")
    return parent + "/" + escaped


@dataclass(frozen=True)
class Family:
    """All the streams of one root seed and scope. Points on common random numbers share one."""

    seed: int
    scope: str = ""
    mirrored: bool = False  # for the twin in an antithetic pair
    paired: bool = False  # for either member of one
    # Under quasi-Monte Carlo, the paths of the streams that take turns at Sobol's first dimensions.
    listed: tuple[str, ...] | None = None

    def _digest(self, use: str, name: str) -> bytes:
        """Return 256 bits that depend on the seed, the scope, what they are for, and a name."""
        text = f"distsim\n{use}\n{self.seed}\n{self.scope}\n{name}"
        return hashlib.sha256(text.encode("utf-8", "surrogatepass")).digest()

    def key(self, name: str) -> tuple[int, int]:
        """Return the Philox key of a named stream. Its counter is (position, 0, replication, 0)."""
        return struct.unpack_from("<2Q", self._digest("stream", name))

    def unshared_key(self, name: str) -> tuple[int, int]:
        """Return the key of what a stream draws apart from its antithetic twin."""
        return self.key(f"{name}%{'twin' if self.mirrored else 'first'}")

    def entropy(self, name: str, replication: int) -> bytes:
        """Return 128 bits with which to seed a generator that is not one of ours."""
        use = "twin" if self.mirrored else "entropy"
        return self._digest(use, f"{name}\n{replication}")[:16]

    @cached_property
    def _round_keys(self) -> tuple[int, ...]:
        """The keys of the three rounds of `integer_seed`."""
        return struct.unpack_from("<3I", self._digest("seed", ""))

    def integer_seed(self, replication: int) -> int:
        """Return a replication's seed, for a model that takes an integer.

        It is a keyed permutation of the 32-bit integers, so no two replications share a seed.
        """
        word = _LOW_32_BITS - replication if self.mirrored else replication
        for key in self._round_keys:
            word = ((word ^ key) * _ODD_MULTIPLIER) & _LOW_32_BITS
            word ^= word >> 16
        return word

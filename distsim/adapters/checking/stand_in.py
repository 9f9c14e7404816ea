"""What it takes to check compiled code against the Python that it stands in for."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import cast

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller
from distsim.adapters.checking.reference import Reference
from distsim.adapters.checking.scouts import Scout
from distsim.adapters.jit.caller import JitCaller
from distsim.compiler.cache import binaries
from distsim.compiler.cache.identity import Reach
from distsim.compiler.codegen import probes

_HISTORY_DIGITS = 32  # of the code's digest, in the name of its history's file
_HISTORY_SUFFIX = ".checked"


@dataclass
class History:
    """The checks that some compiled code has passed in earlier runs."""

    seconds: float = 0.0  # that they took, as far as they count towards a thorough check
    # By a key of the parameters, the seconds that one row took as Python. The latest are last.
    row_seconds: dict[str, float] = field(default_factory=dict)


class StandIn:
    """The adapter of a compiled model, with the references that it must agree with.

    `python` runs all of the model as Python. `numba` leaves Numba's functions compiled by Numba.
    """

    def __init__(self, compiled: Adapter) -> None:
        self.compiled = compiled
        self._binaries = compiled.binaries()
        code = b"".join(binary.bitcode for binary in self._binaries)
        digest = hashlib.sha256(code).hexdigest()
        self._history_name = digest[:_HISTORY_DIGITS] + _HISTORY_SUFFIX
        functions = Reach(compiled.model, contents=False).functions
        self.python = Reference(compiled.model, functions)
        self.numba = Reference(compiled.model, functions, keeps_numba=True)

    def prepare_scouts(self) -> None:
        """Compile the copies with probes now, so that this counts as compiling and not checking."""
        for binary in self._binaries:
            probes.probed(binary)

    def scout(self, caller: Caller) -> Scout:
        """Return a scout that works through this new caller of the compiled model."""
        return Scout(cast(JitCaller, caller))

    def history(self) -> History:
        """Return what the cache remembers of this code's checks, which is empty for new code."""
        return binaries.load(self._history_name) or History()

    def remember(self, history: History) -> None:
        """Save the history of this code's checks in the cache, for later runs."""
        binaries.save(self._history_name, history)

    def forget(self) -> None:
        """Erase the history, so that the code's next check is a thorough one again."""
        self.remember(History())

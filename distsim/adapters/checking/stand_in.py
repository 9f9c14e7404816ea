"""What it takes to check compiled code against the Python that it stands in for."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import cast

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller
from distsim.adapters.checking.reference import Reference
from distsim.adapters.checking.scouts import Scout
from distsim.adapters.jit.callers import JitCaller
from distsim.compiler.cache import binaries as cache
from distsim.compiler.cache.identity import Reach
from distsim.compiler.codegen import probes

_SUFFIX = ".checked"


@dataclass
class History:
    """The checks that some compiled code has passed in earlier runs."""

    seconds: float = 0.0  # that they took, as far as they count towards a thorough check
    # By a key of the parameters, the seconds that one row took as Python. The latest are last.
    row_seconds: dict[str, float] = field(default_factory=dict)


class StandIn:
    """A compiled model, with the Python that it must agree with."""

    def __init__(self, compiled: Adapter) -> None:
        self.compiled, self._binaries = compiled, compiled.binaries()
        code = b"".join(binary.portable for binary in self._binaries)
        self._name = hashlib.sha256(code).hexdigest()[:32] + _SUFFIX
        functions = Reach(compiled.model, contents=False).functions
        self.python = Reference(compiled.model, functions)
        self.numba = Reference(compiled.model, functions, keeps_numba=True)

    def prepare_scouts(self) -> None:
        """Compile the copies with probes now, so that this counts as compiling and not checking."""
        for binary in self._binaries:
            probes.probed(binary)

    def scout(self, caller: Caller) -> Scout:
        """Make a scout of a new caller of the compiled model."""
        return Scout(cast(JitCaller, caller))

    def history(self) -> History:
        return cache.recalled(self._name) or History()

    def remember(self, history: History) -> None:
        cache.keep(self._name, history)

    def forget(self) -> None:
        """Let its next check be a thorough one again."""
        self.remember(History())

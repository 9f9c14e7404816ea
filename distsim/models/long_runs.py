"""A system run without end: in stretches of one long run, or in regeneration cycles."""

from __future__ import annotations

from collections.abc import Sequence

from distsim import marks
from distsim.errors import DistsimError, InputError
from distsim.models.kernels import layout
from distsim.models.replications import conditional, figure
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Floats

_PARTS = layout.NUMERATOR, layout.DENOMINATOR


class _Sums:
    """Each metric as a sum and, under its weight's name, what that is to be divided by."""

    def __init__(self, system: System, extras: Sequence[str]) -> None:
        self.system = system
        offered = conditional(system, endless=True)
        self._formulas = {name: offered[name] for name in extras if name in offered}
        places = system.places | {name: figure(each[0]) for name, each in self._formulas.items()}
        self.metrics = [each for name in places for each in (name, marks.WEIGHT + name)]
        self._places = [place + part for place in places.values() for part in _PARTS]

    def _runner(self, rng: Stream, mode: int) -> Runner:
        return Runner(self.system, rng, mode, general="sojourn_conditional" in self._formulas)

    def _finish(self, out: Floats) -> Floats:
        for name, (_, factor, constant) in self._formulas.items():
            row = self.metrics.index(name)
            out[row] = factor * out[row] + constant * out[row + 1]
        return out


class LongRun(_Sums):
    """One run, whose observations are its arriving customers."""

    def __init__(self, system: System, extras: Sequence[str], rng: Stream) -> None:
        super().__init__(system, extras)
        self._run = self._runner(rng, layout.STRETCHES)

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """The sums (metric, stretch) between the edges, of which the first is where it stands."""
        return self.metrics, self._finish(self._run.columns(self._places, len(edges) - 1, edges))


class Cycles(_Sums):
    """Replications that each hold whole cycles, of at least `group` customers in all."""

    def __init__(self, system: System, extras: Sequence[str], group: int) -> None:
        fed = [each for each in system.sources if each.arrival_rate]
        if len(fed) > 1 and not all(each.poisson for each in fed):
            raise InputError(
                "a network with several sources regenerates only if they are all Poisson. "
                "Use another method."
            )
        super().__init__(system, extras)
        self.group = group
        self.metrics += [marks.CYCLES, marks.OBSERVED, marks.DISCARDED]
        self._places += [*(figure("cycles", part) for part in _PARTS), figure("discarded")]

    def __call__(self, rng: Stream, count: int) -> tuple[Sequence[str], Floats]:
        out = self._runner(rng, layout.CYCLES).columns(self._places, count, [self.group])
        if count and not out.shape[1]:
            raise DistsimError(marks.never_regenerates(layout.LONGEST_CYCLE))
        return self.metrics, self._finish(out)

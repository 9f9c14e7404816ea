"""Runs a system without end: in stretches of one long run, or in regeneration cycles."""

from __future__ import annotations

from collections.abc import Sequence

from distsim import marks
from distsim.errors import DistsimError, InputError
from distsim.models.kernels import layout
from distsim.models.replications import Formula, conditional
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Floats


class _Sums:
    """The base of both kinds of run, which give each metric as two rows.

    The first is a sum. The second, under the name of its weight, is what that is divided by.
    """

    def __init__(self, system: System, extras: Sequence[str]) -> None:
        self.system = system
        offered = conditional(system, endless=True)
        self._formulas: dict[str, Formula] = {}
        ratio_places = dict(system.places)
        for name in extras:
            if name in offered:
                self._formulas[name] = offered[name]
                ratio_places[name] = layout.place_of(offered[name].figure)

        self.metrics: list[str] = []
        self._places: list[int] = []
        for name, place in ratio_places.items():
            self._add_row(name, place + layout.NUMERATOR)
            self._add_row(marks.WEIGHT + name, place + layout.DENOMINATOR)

    def _add_row(self, name: str, place: int) -> None:
        """Add a row with this name to the output, to hold the kernel's figure at this place."""
        self.metrics.append(name)
        self._places.append(place)

    def _new_runner(self, rng: Stream, mode: int) -> Runner:
        """Return a runner whose kernel computes all the figures that the metrics need."""
        needs_number_found = "sojourn_conditional" in self._formulas
        return Runner(self.system, rng, mode, general=needs_number_found)

    def _apply_formulas(self, out: Floats) -> None:
        """Turn the sums of figures into those of the metrics that are made of them, in place."""
        for name, formula in self._formulas.items():
            row = self.metrics.index(name)
            weights = out[row + 1]
            out[row] = formula.factor * out[row] + formula.constant * weights


class LongRun(_Sums):
    """One run, whose observations are its arriving customers."""

    def __init__(self, system: System, extras: Sequence[str], rng: Stream) -> None:
        super().__init__(system, extras)
        self._runner = self._new_runner(rng, layout.STRETCHES)

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """Run on, and return names and sums (rows) for each stretch (column) between two edges.

        The edges are counts of arrivals, and the first is where the run stands. If the system has
        a cycle, each stands for the nearest end of one.
        """
        out = self._runner.columns(self._places, len(edges) - 1, edges)
        self._apply_formulas(out)
        return self.metrics, out


class Cycles(_Sums):
    """Replications that each hold whole cycles, of at least `least_customers` in all."""

    def __init__(self, system: System, extras: Sequence[str], least_customers: int) -> None:
        if system.cycle:
            raise InputError(
                "a queue whose rate or servers follow the clock does not start afresh when it is "
                "empty, so it has no regeneration cycles. Use another method."
            )
        fed = [station for station in system.sources if station.arrival_rate]
        if len(fed) > 1 and not all(station.poisson for station in fed):
            raise InputError(
                "a network with several sources regenerates only if they are all Poisson. "
                "Use another method."
            )
        super().__init__(system, extras)
        self._least_customers = least_customers
        self._add_row(marks.CYCLES, layout.place_of("cycles", layout.NUMERATOR))
        self._add_row(marks.OBSERVED, layout.place_of("cycles", layout.DENOMINATOR))
        self._add_row(marks.DISCARDED, layout.place_of("discarded"))

    def __call__(self, rng: Stream, count: int) -> tuple[Sequence[str], Floats]:
        """Return names and sums (rows) for `count` replications (columns), from that of `rng` on.

        If one does not regenerate, only those before it are returned.
        """
        runner = self._new_runner(rng, layout.CYCLES)
        out = runner.columns(self._places, count, [self._least_customers])
        if count and not out.shape[1]:
            raise DistsimError(marks.never_regenerates(layout.LONGEST_CYCLE))
        self._apply_formulas(out)
        return self.metrics, out

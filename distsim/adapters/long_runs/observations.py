"""Adds up the observations of a process: a generator, or a simulation on the event engine."""

from __future__ import annotations

import inspect
import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from distsim import marks
from distsim.adapters.outputs.collecting import Observed, Sums, batch_of, columns_of, observed
from distsim.adapters.outputs.recorder import fields_of, number_of
from distsim.errors import DistsimError
from distsim.events.simulation import Simulation, advance, flush, regenerations, totals, watch
from distsim.expressions.reduction import Batch
from distsim.util.arrays import Floats
from distsim.util.checks import brief, quoted

_MOST_EMPTY, _MOST_UNREAD = 1_000_000, 20_000
_END, _ONE = object(), 1.0
Totals = dict[str, list[float]]  # for each metric its sum, and what that is to be divided by


class Process:
    """It keeps the single observations of the metrics that are `watched`, until they are taken."""

    def __init__(self, watched: Iterable[str]) -> None:
        self._seen = {name: (array("d"), array("d")) for name in watched}  # values and weights
        self._texts: dict[str, list[object]] = {}
        self.offered: set[str] = set()  # what is text
        self.observed = self.cycles = 0
        self.left_out: set[str] = set()

    def _consume(self, goal: int, most: float | None) -> Totals:
        raise NotImplementedError

    def until(self, goal: int, most: float | None = None) -> dict[str, float]:
        """The sums and weights up to observation `goal`, or with `most` the next regeneration."""
        row = {}
        for name, (total, weight) in self._consume(goal, most).items():
            if not math.isfinite(total + weight):
                raise DistsimError(f'"{name}" is not finite by observation {self.observed:,}.')
            row[name], row[marks.WEIGHT + name] = total, weight
        return row

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """The first stretch between the edges, as a column."""
        row = self.until(edges[1])
        return list(row), np.array([*row.values()]).reshape(-1, 1)

    def _take(self) -> dict[str, Observed]:
        taken = {}
        for name, both in self._seen.items():
            values, weights = map(np.array, both)
            taken[name] = Observed(values, None, None if (weights == 1).all() else weights)
            del both[0][:], both[1][:]
        taken |= {name: Observed(np.array(each, object)) for name, each in self._texts.items()}
        self._texts = {}
        return taken

    def batches(self, edges: Sequence[int]) -> list[Batch]:
        return [Batch(1, batch_of([self._take()]))]

    def means(self, observations: int) -> dict[str, float]:
        row = self.until(observations)
        weights = {name: row[marks.WEIGHT + name] for name in row if marks.WEIGHT + name in row}
        return {name: row[name] / each if each else math.nan for name, each in weights.items()}

    def whole_cycles(self, least: int) -> dict[str, float | str] | Sums:
        """The sums from the first regeneration to the first after `least` more observations."""
        self.until(0, marks.LONGEST_CYCLE)
        self._take()
        discarded, begun = self.observed, self.cycles
        row = self.until(discarded + least, marks.LONGEST_CYCLE)
        row[marks.CYCLES], row[marks.DISCARDED] = self.cycles - begun, discarded
        row[marks.OBSERVED] = self.observed - discarded
        numbers = row | dict.fromkeys(self.left_out, "")
        return Sums(numbers, self._take()) if self._seen else numbers

    def _ended(self) -> DistsimError:
        return DistsimError(marks.ENDED.format(self.observed))


class _Engine(Process):
    """An observation is one event."""

    def __init__(self, simulation: Simulation, watched: Iterable[str]) -> None:
        super().__init__(watched)
        watch(simulation, self._seen)
        self.simulation = simulation
        self._before: dict[str, tuple[float, float]] = {}

    def _consume(self, goal: int, most: float | None) -> Totals:
        simulation, done = self.simulation, most is None and self.observed >= goal

        def reached() -> bool:
            nonlocal done
            self.observed += 1
            if most is None:
                done = self.observed >= goal
            elif regenerations(simulation) > self.cycles:
                self.cycles, done = regenerations(simulation), self.observed >= goal
            elif self.observed > goal + most:
                raise DistsimError(marks.never_regenerates(int(most)))
            return done

        if not done:
            advance(simulation, reached)
        if not done:
            raise self._ended()
        sums = {}
        flush(simulation)
        for name, now in totals(simulation).items():
            before, self._before[name] = self._before.get(name, (0.0, 0.0)), now
            sums[name] = [now[0] - before[0], now[1] - before[1]]
        return sums


class _Generator(Process):
    """An observation is one number, or one element of the longest array that is yielded."""

    def __init__(self, source: Iterator[Any], watched: Iterable[str]) -> None:
        super().__init__(watched)
        self._source = source
        # Of the last yield: products, weights and values.
        self._arrays: dict[str, tuple[Floats, Floats, Floats]] = {}
        self._length = self._used = 0

    def _add(self, totals: Totals, name: str, value: Any) -> bool:
        """Add a single observation, or keep an array of them; return whether it was single."""
        weight: Any = _ONE
        if type(value) is marks.Weighted:
            value, weight = value.value, value.duration
        if type(value) is not float and (number := number_of(value)) is not None:
            value = number
        if type(value) is float and isinstance(weight, float | int):
            if not weight >= 0:
                raise DistsimError(f'"{name}" has the duration {weight}.')
            if seen := self._seen.get(name):
                seen[0].append(value)
                seen[1].append(weight)
            if value == value:
                sums = totals.get(name) or totals.setdefault(name, [0.0, 0.0])
                sums[0] += value * weight
                sums[1] += weight
            return True
        if type(value) is tuple:
            raise DistsimError(
                f"the process yielded the tuple {brief(value)}. Yield a mapping for several "
                "metrics, distsim.Weighted(value, duration) for a mean over time, or a list of "
                "observations."
            )
        try:
            values, weights = np.broadcast_arrays(np.array(value, float), np.array(weight, float))
        except (TypeError, ValueError):
            values = None
        if (values is None or isinstance(value, str)) and name in self._seen:
            text = observed(name, value)
            self.offered.add(name)
            if text.single:
                self._texts.setdefault(name, []).extend(text.values)
            else:
                self._arrays[name] = (text.values,) * 3
            return text.single
        if values is None or isinstance(value, str) or values.ndim > 1:
            if name == "value" or weight is not _ONE:
                raise DistsimError(
                    f"the process yielded {brief(value)}. Yield a number, a one-dimensional array "
                    "of them, distsim.Weighted(value, duration), or a mapping of those by metric."
                )
            self.left_out.add(name)
            return False
        if not (weights >= 0).all():
            raise DistsimError(f'"{name}" has a duration that is negative or NaN.')
        values, weights = values.ravel(), weights.ravel()
        self._arrays[name] = np.where(values == values, values * weights, 0), weights, values
        return False

    def _columns(self, fields: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
        """With the watched columns of any table in its place."""
        for name, value in fields:
            table = value if isinstance(value, Mapping) else columns_of(value)
            names = {k if name == "value" else f"{name}.{k}": k for k in table or ()}
            own = [(new, table[old]) for new, old in names.items() if table and new in self._seen]
            yield from own or [(name, value)]

    def _open(self, totals: Totals, item: Any) -> None:
        fields = item.items() if type(item) is dict else None
        if fields is None and not isinstance(item, marks.Weighted) and not hasattr(item, "dtype"):
            fields = fields_of(item)
        self._arrays, single = {}, not item if isinstance(item, Mapping) else False
        pairs: Iterable[tuple[Any, Any]] = [("value", item)] if fields is None else fields
        for name, value in self._columns(pairs) if self._seen else pairs:
            single |= self._add(totals, str(name), value)
        self._length = max([len(each[0]) for each in self._arrays.values()], default=0)
        self._used, self.observed = 0, self.observed + (single and not self._length)

    def _use_arrays(self, totals: Totals, most: float) -> None:
        """Shorter arrays are spread evenly over the observations of the longest."""
        start, self._used = self._used, int(min(self._length, self._used + most))
        self.observed += self._used - start
        for name, whole in self._arrays.items():
            part = slice(*(each * len(whole[0]) // self._length for each in (start, self._used)))
            products, weights, values = (each[part] for each in whole)
            if values.dtype == object:
                self._texts.setdefault(name, []).extend(values)
                continue
            sums = totals.setdefault(name, [0.0, 0.0])
            sums[0] += float(products.sum())
            sums[1] += float((weights * (values == values)).sum())
            for kept, new in zip(self._seen.get(name, ()), (values, weights), strict=False):
                kept.frombytes(new.tobytes())

    def _consume(self, goal: int, most: float | None) -> Totals:
        totals: Totals = {}
        stop, plain, empty = goal + (most or 0), None, 0
        while self.observed < stop:
            if self._used < self._length:
                self._use_arrays(totals, stop - self.observed)
                continue
            item = next(self._source, _END)
            if plain and type(item) is float and item == item:
                plain[0] += item
                plain[1] += 1
                self.observed += 1
                continue
            before = self.observed
            if item is _END:
                raise self._ended()
            if item is marks.REGENERATION:
                self.cycles += 1
                if most and self.observed >= goal:
                    return totals
            else:
                self._open(totals, item)
                plain = None if self._seen else totals.get("value")
            empty = 0 if self.observed > before or self._used < self._length else empty + 1
            if empty > _MOST_EMPTY or (
                empty > _MOST_UNREAD and not self.observed and self.left_out
            ):
                unread = f" It has only {quoted(sorted(self.left_out))}, of no numbers." * bool(
                    self.left_out
                )
                raise DistsimError(
                    f"the process yielded {empty:,} times with no observation.{unread}"
                )
        if most:
            raise DistsimError(marks.never_regenerates(int(most)))
        return totals


def is_endless(model: object) -> bool:
    """Whether calling the model is sure to give a process, and not one replication's output."""
    engine = isinstance(model, type) and issubclass(model, Simulation)
    return engine or inspect.isgeneratorfunction(model) or inspect.iscoroutinefunction(model)


def process_of(output: object, watched: Iterable[str] = ()) -> Process:
    if isinstance(output, Simulation):
        return _Engine(output, watched)
    if isinstance(output, Iterator):
        return _Generator(output, watched)
    raise DistsimError(
        f"the model returned {brief(output)}. For steady_state it must be a generator that yields "
        "observations without end, or return a distsim.events.Simulation that has not been run."
    )

"""Adds up the observations that a generator yields."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from distsim import marks
from distsim.adapters.long_runs.process import Process, Total, Totals
from distsim.adapters.outputs.arrays import as_observed, columns_of
from distsim.adapters.outputs.libraries import familiar
from distsim.adapters.outputs.recorder import VALUE, Fields, UserValue, fields_of, number_of
from distsim.adapters.outputs.times import in_seconds
from distsim.errors import DistsimError
from distsim.util.arrays import Array, Floats
from distsim.util.checks import brief, quoted

_MOST_EMPTY_YIELDS = 1_000_000  # in a row
_MOST_UNREADABLE_YIELDS = 20_000  # at the start, that hold things but no numbers
_ENDED = object()  # in place of the next item of a generator that has ended
_UNWEIGHTED = 1.0  # the weight of a value with no duration, told from a user's 1.0 by identity


class _YieldedArray(NamedTuple):
    """One metric's observations in the latest yield."""

    values: Array
    weights: Floats
    products: Floats | None  # each value times its weight, or 0 for NaN; None for strings


class GeneratorProcess(Process):
    """A generator as a process.

    A yield of single numbers is one observation. A yield with arrays is as many as the longest has
    elements, so a stretch may end in the middle of it.
    """

    def __init__(self, generator: Iterator[UserValue], watched: Iterable[str]) -> None:
        super().__init__(watched)
        self._generator = generator
        self._arrays: dict[str, _YieldedArray] = {}  # of the latest yield, by metric
        self._array_length = 0  # of the longest
        self._array_position = 0  # how many of its observations have been added up

    def _consume(self, goal: int, longest_cycle: float | None) -> Totals:
        """Take yields as far as `until` describes, and return the totals of their observations."""
        totals: Totals = {}
        stop = goal + (longest_cycle or 0)
        bare_total = None  # that of "value", as soon as a bare float can go straight into it
        empty_yields = 0
        while self.observed < stop:
            if self._array_position < self._array_length:
                self._add_from_arrays(totals, stop - self.observed)
                continue
            item = next(self._generator, _ENDED)
            if bare_total and type(item) is float and item == item:  # for speed; NaN is excluded
                bare_total.sum += item
                bare_total.weight += 1
                self.observed += 1
                continue

            observed_before = self.observed
            if item is _ENDED:
                raise self._ended_error()
            if item is marks.REGENERATION:
                self.cycles += 1
                if longest_cycle and self.observed >= goal:
                    return totals
            else:
                self._read_yield(totals, item)
                bare_total = None if self._seen else totals.get(VALUE)
            if self.observed > observed_before or self._array_position < self._array_length:
                empty_yields = 0
            else:
                empty_yields += 1
                if empty_yields > _MOST_UNREADABLE_YIELDS:
                    self._refuse_if_hopeless(empty_yields)
        if longest_cycle:
            raise DistsimError(marks.never_regenerates(int(longest_cycle)))
        return totals

    def _refuse_if_hopeless(self, empty_yields: int) -> None:
        """Raise `DistsimError` if a long series of yields with no observation is unlikely to end.

        It gives up sooner if all that the process has ever yielded is things that are no numbers.
        """
        has_only_unreadable = not self.observed and self.left_out
        if empty_yields <= _MOST_EMPTY_YIELDS and not has_only_unreadable:
            return
        message = f"the process yielded {empty_yields:,} times with no observation."
        if self.left_out:
            message += f" It has only {quoted(sorted(self.left_out))}, of no numbers."
        raise DistsimError(message)

    def _read_yield(self, totals: Totals, item: UserValue) -> None:
        """Add a yield's single values to the totals, and hold its arrays to be added bit by bit."""
        fields: Fields | None = None
        if type(item) is dict:
            fields = item.items()
        elif not isinstance(item, marks.Weighted) and not hasattr(item, "dtype"):
            fields = fields_of(item)
        if fields is None:
            fields = [(VALUE, item)]
        if self._seen:
            fields = self._with_watched_columns(fields)

        self._arrays = {}
        is_one_observation = isinstance(item, Mapping) and not item  # of no metric at all
        for name, value in fields:
            is_one_observation |= self._read_field(totals, str(name), value)
        self._array_length = 0
        self._array_position = 0
        for array in self._arrays.values():
            self._array_length = max(self._array_length, len(array.values))
        if is_one_observation and not self._array_length:
            self.observed += 1

    def _with_watched_columns(self, fields: Fields) -> Fields:
        """Yield the fields, but in place of a table that has watched columns, just those."""
        for name, value in fields:
            table = value if isinstance(value, Mapping) else columns_of(familiar(value))
            watched_columns = {}
            if table:
                for column in table:
                    full_name = column if name == VALUE else f"{name}.{column}"
                    if full_name in self._seen:
                        watched_columns[full_name] = table[column]
            if watched_columns:
                yield from watched_columns.items()
            else:
                yield name, value

    def _read_field(self, totals: Totals, name: str, value: UserValue) -> bool:
        """Add a metric's single observation to the totals, or hold an array of them.

        Return whether it was single.
        """
        weight: UserValue = _UNWEIGHTED
        if type(value) is marks.Weighted:
            weight = value.duration
            value = value.value
            if type(weight) is not float:
                weight, _ = in_seconds(name, weight)
        if type(value) is not float and type(value) is not int:
            value = self._with_times_in_seconds(name, familiar(value))
        if type(value) is not float:
            number = number_of(value)
            if number is None:
                return self._read_other(name, value, weight)
            value = number
        if not isinstance(weight, float | int):
            return self._read_other(name, value, weight)

        if not weight >= 0:  # which also catches NaN
            raise DistsimError(f'"{name}" has the duration {weight}.')
        if name in self._seen:
            seen_values, seen_weights = self._seen[name]
            seen_values.append(value)
            seen_weights.append(weight)
        if value == value:  # NaN stands for no observation of this metric
            total = totals.get(name)
            if total is None:
                total = totals[name] = Total()
            total.sum += value * weight
            total.weight += weight
        return True

    def _with_times_in_seconds(self, name: str, value: UserValue) -> UserValue:
        """Return a value with seconds for its durations, and for dates that are asked for."""
        seconds, clock = in_seconds(name, value)
        if clock is None:
            return value
        if clock.tells_dates and name != VALUE and name not in self._seen:
            return "a date"  # which, as text, is left out
        self.clocks[name] = clock
        return seconds

    def _read_other(self, name: str, value: UserValue, weight: UserValue) -> bool:
        """Hold, leave out or refuse what is not one number with one weight, such as an array.

        Return whether it was a single observation, as a watched string is.
        """
        if type(value) is tuple:
            raise DistsimError(
                f"the process yielded the tuple {brief(value)}. Yield a mapping for several "
                "metrics, distsim.Weighted(value, duration) for a mean over time, or a list of "
                "observations."
            )
        try:
            values, weights = np.broadcast_arrays(np.array(value, float), np.array(weight, float))
            is_numeric = not isinstance(value, str)
        except (TypeError, ValueError):
            is_numeric = False

        if not is_numeric and name in self._seen:
            return self._read_watched(name, value, weight)
        if is_numeric and values.ndim <= 1:
            self._hold_array(name, values.ravel(), weights.ravel())
        elif name == VALUE or weight is not _UNWEIGHTED:
            raise _unreadable_error(value)
        else:
            self.left_out.add(name)
        return False

    def _read_watched(self, name: str, value: UserValue, weight: UserValue) -> bool:
        """Keep a watched metric's one string, or hold its many values, such as a mapping's.

        This is for what NumPy cannot read as floats. Return whether it was a single observation.
        """
        observed = as_observed(name, value)
        self.offered.add(name)
        if observed.single and isinstance(weight, float | int) and weight >= 0:
            self._keep_strings(name, observed.values, [weight])
            return True
        try:
            weights = np.broadcast_to(np.array(weight, float), observed.values.shape)
        except (TypeError, ValueError):
            raise _unreadable_error(value) from None
        self._hold_array(name, observed.values, weights)
        return False

    def _hold_array(self, name: str, values: Array, weights: Floats) -> None:
        """Hold a metric's array of floats or of strings, for `_add_from_arrays`."""
        if not (weights >= 0).all():
            raise DistsimError(f'"{name}" has a duration that is negative or NaN.')
        products = None
        if values.dtype != object:
            is_number = values == values
            products = np.where(is_number, values * weights, 0)
        self._arrays[name] = _YieldedArray(values, weights, products)

    def _keep_strings(self, name: str, strings: Array, weights: Iterable[float]) -> None:
        """Keep some observations of a watched metric that are strings, until they are taken."""
        seen_strings, seen_weights = self._seen_strings.setdefault(name, ([], []))
        seen_strings.extend(strings)
        seen_weights.extend(weights)

    def _add_from_arrays(self, totals: Totals, most: float) -> None:
        """Add the held arrays' next observations to the totals, but no more than `most`.

        Shorter arrays are spread evenly over the observations of the longest.
        """
        start = self._array_position
        stop = int(min(self._array_length, start + most))
        self._array_position = stop
        self.observed += stop - start
        for name, array in self._arrays.items():
            length = len(array.values)
            part = slice(start * length // self._array_length, stop * length // self._array_length)
            values = array.values[part]
            weights = array.weights[part]
            if array.products is None:
                self._keep_strings(name, values, weights.tolist())
                continue
            is_number = values == values
            total = totals.setdefault(name, Total())
            total.sum += float(array.products[part].sum())
            total.weight += float((weights * is_number).sum())
            if name in self._seen:
                seen_values, seen_weights = self._seen[name]
                seen_values.frombytes(values.tobytes())
                seen_weights.frombytes(weights.tobytes())


def _unreadable_error(value: object) -> DistsimError:
    """Return the error for a yielded value that cannot be read as observations."""
    return DistsimError(
        f"the process yielded {brief(value)}. Yield a number, a one-dimensional array of them, "
        "distsim.Weighted(value, duration), or a mapping of those by metric."
    )

"""From the options `vary`, `subject_to` and `start` of `optimize` to the space of a search."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.adapters.parameters.signature import Signature
from distsim.errors import InputError
from distsim.expressions.operators import Equal
from distsim.rows import Params
from distsim.search.axes import Axis, Choice, Levels, Range, WholeRange
from distsim.search.repair import repaired
from distsim.search.space import Columns, Space
from distsim.studies.arguments.conditions import Constraints, margin
from distsim.studies.arguments.factors import Factor, factor_of
from distsim.studies.arguments.labels import label_of
from distsim.studies.arguments.of_parameters import ParameterTable
from distsim.studies.arguments.sweeps import distinct_labels
from distsim.studies.arguments.values import checked_mapping
from distsim.studies.arguments.vary import dotted_entries, is_integer_parameter
from distsim.util import checks
from distsim.util.arrays import Floats, Mask
from distsim.util.grid import Label, with_objects
from distsim.util.paths import value_at

MOST_PARAMETERS = 50
MOST_CHOICES = 50  # of one parameter whose values have no order
_MOST_LEVELS = 100_000
_TAIL = 0.001  # of a distribution, which is left out of its range
_TRIED = 63  # points at first, and then eight times as many, while none is allowed
_MOST_REPAIRED = 4000
_MOST_TRIED = 30_000
_KNOWN = 64  # the allowed points that a search is given


def _is_number(value: object) -> bool:
    return type(label_of(value)) in (int, float)


def _listed_axis(name: str, values: Sequence[object]) -> Axis:
    """Return the axis of a list: numbers are in order, and anything else is not."""
    what = f'In vary, "{name}"'
    labels = distinct_labels(what, list(values))
    if all(map(_is_number, values)):
        for label in labels:
            checks.real(f"{what}: each value", label)
        levels: list[float] = sorted(labels)  # type: ignore[arg-type]
        is_whole = all(type(level) is int for level in levels)
        if is_whole and levels[-1] - levels[0] == len(levels) - 1:
            return WholeRange(name, levels[0], levels[-1])
        return Levels(name, levels)
    if len(labels) > MOST_CHOICES:
        raise InputError(f"{what} has {len(labels):,} choices; the limit is {MOST_CHOICES}.")
    return Choice(name, labels)


def _axis(name: str, factor: Factor) -> Axis:
    """Return the axis of a factor. A distribution stands for the range that holds nearly all."""
    if factor.choices:
        return _listed_axis(name, factor.choices)
    is_range = isinstance(factor.label, Mapping)
    low, high = factor.probes if is_range else factor.inverse(np.array([_TAIL, 1 - _TAIL]))
    if low == high:
        raise InputError(f'In vary, "{name}" has only one value, which belongs in params.')
    kind = WholeRange if isinstance(low, int) else Range
    return kind(name, low, high)  # type: ignore[arg-type]


def _has_whole_ends(given: object) -> bool:
    """Return whether an entry of `vary` is a range that is written with whole numbers."""
    ends = tuple(given.values()) if isinstance(given, Mapping) else given
    return isinstance(ends, tuple) and all(type(end) is int for end in ends)


def _note_on(name: str, given: object, axis: Axis) -> str:
    """Return a note if an entry with whole numbers might not be read as the user meant it."""
    if isinstance(axis, Levels) and [type(level) for level in axis.levels] == [int, int]:
        return f'In vary, "{name}" takes only its two values. For a range, write (low, high).'
    if not _has_whole_ends(given) or not isinstance(axis, Range) or axis.is_discrete:
        return ""
    return (
        f'In vary, "{name}" takes any number from {axis.low:g} to {axis.high:g}. For whole numbers '
        f"only, give it a whole default or the annotation int, or write "
        f"range({axis.low:g}, {axis.high + 1:g})."
    )


def _is_declared_real(name: str, signature: Signature, params: Params) -> bool:
    """Return whether a parameter, or a field of one, is a float by its annotation or its value."""
    root = signature.root(name)
    if root is None:
        annotation = getattr(signature.parameters.get(name), "annotation", None)
        return annotation in (float, "float") or type(signature.defaults.get(name)) is float
    arguments = {root: params.get(root) or signature.usual(root)}
    owner_path, _, field_name = name.rpartition(".")
    classes = type(value_at(arguments, owner_path)).__mro__
    annotations = [inspect.get_annotations(cls).get(field_name) for cls in classes]
    is_annotated = any(annotation in (float, "float") for annotation in annotations)
    return is_annotated or type(value_at(arguments, name)) is float


@dataclass(frozen=True)
class Varied:
    """The option `vary`, checked."""

    axes: list[Axis]
    objects: dict[str, dict[Label, object]]  # what the labels of each choice stand for
    recorded: dict[str, object]
    notes: list[str]
    warnings: list[str]

    @classmethod
    def checked(cls, vary: object, signature: Signature, params: Params) -> Varied:
        """Read the option, given the model's signature and its fixed parameters."""
        entries = dict(dotted_entries(checked_mapping("vary", vary)))
        if not entries:
            raise InputError("vary is empty. Give each parameter (low, high), or a list of values.")
        checks.whole("the number of parameters in vary", len(entries), 1, MOST_PARAMETERS)
        varied = cls([], {}, {}, [], [])
        for name, given in entries.items():
            if name in params:
                raise InputError(f'"{name}" is both in vary and in params. Keep one of them.')
            is_integer = is_integer_parameter(name, signature, params)
            is_real = _is_declared_real(name, signature, params)
            is_integer &= not is_real
            if isinstance(given, range) and given.step == 1 and len(given) > 1:
                given, is_integer = (given[0], given[-1]), True
            if hasattr(given, "__len__"):
                checks.whole(f'the number of values of "{name}"', len(given), 0, _MOST_LEVELS)
            factor = factor_of(name, given, is_integer_parameter=is_integer)
            varied._add(_axis(name, factor), factor, None if is_real else given)
        return varied

    def _add(self, axis: Axis, factor: Factor, given: object) -> None:
        """Add a parameter. `given` is its entry, unless that can have only one meaning."""
        name = axis.name
        self.axes.append(axis)
        self.recorded[name] = factor.label
        if isinstance(axis, Choice):
            self.objects[name] = dict(zip(axis.labels, factor.choices, strict=True))
        self.notes.extend(filter(None, [_note_on(name, given, axis)]))
        self.warnings.extend(filter(None, [factor.warning]))


class ParameterSpace:
    """The space of a search, with what its points are as the model's parameters.

    It is also the `Conditions` of that space, if there are `constraints`.
    """

    def __init__(
        self, varied: Varied, constraints: Constraints | None, signature: Signature, fixed: Params
    ) -> None:
        self.varied = varied
        self._constraints = constraints or Constraints([], [], [])
        self._signature = signature
        self._fixed = fixed
        self.space = Space(varied.axes, self if constraints else None)
        first_point = np.zeros((1, len(varied.axes)))
        self._with_margins = self._constraints.with_margins(self.table(first_point))

    def _table(self, columns: Mapping[str, Sequence[Label]] | Columns) -> ParameterTable:
        count = len(next(iter(columns.values())))
        return ParameterTable(self._signature, self._fixed, columns, count, self.varied.objects)

    def table(self, points: Floats) -> ParameterTable:
        """Return the parameters at some points."""
        return self._table(self.space.labels(points))

    def params(self, labels: Mapping[str, Label]) -> dict[str, object]:
        """Return the parameters that one point sets, given their labels."""
        return with_objects(labels, self.varied.objects)

    def params_at(self, points: Floats) -> list[dict[str, object]]:
        """Return the parameters that each of some points sets."""
        columns = self.space.labels(points)
        rows = zip(*columns.values(), strict=True)
        return [self.params(dict(zip(columns, row, strict=True))) for row in rows]

    # As the space's conditions.

    @cached_property
    def equalities(self) -> Mask:
        return np.array([isinstance(node, Equal) for node in self._with_margins], dtype=bool)

    def margins(self, columns: Columns) -> Floats:
        table = self._table(columns)
        by_condition = [margin(node, table) for node in self._with_margins]
        return np.array(by_condition).reshape(len(by_condition), table.count).T

    def allow(self, labels: Mapping[str, Sequence[Label]]) -> Mask:
        return self._constraints.allow(self._table(labels))

    # Where the search begins.

    def _coordinate(self, axis: Axis, value: object) -> float:
        """Return the coordinate of a parameter's value in `start`."""
        label = label_of(value)
        for known_label, known in self.varied.objects.get(axis.name, {}).items():
            if known is value:
                label = known_label
        coordinate = axis.coordinate(label)
        if coordinate is None:
            raise InputError(
                f"start has {axis.name}={checks.brief(value)}, and vary allows {axis.described()}."
            )
        return coordinate

    def _checked_start(self, start: object) -> Floats:
        """Return the point of the option `start`, which must be one that the search may try."""
        values = checked_mapping("start", start)
        names = [axis.name for axis in self.space.axes]
        for name in values:
            if name not in names:
                hint = checks.suggest(name, names)
                raise InputError(f'start sets "{name}", which is not in vary. {hint}')
        usual = ParameterTable(self._signature, self._fixed, {}, 1)
        for name in names:
            if name not in values:
                with contextlib.suppress(InputError):
                    values[name] = usual.fixed_value(name)
                if values.get(name) is None:
                    raise InputError(f'start needs a value for "{name}".')
        point = np.array([self._coordinate(axis, values[axis.name]) for axis in self.space.axes])
        if not self.space.allows(point[None])[0]:
            missed = self._constraints.first_missed(self.table(point[None]))
            raise InputError(f"start does not have {missed}, which subject_to asks for.")
        return point

    def _allowed_points(self) -> tuple[Floats, Floats]:
        """Return the allowed points that a look all over the space finds, and all that it tried.

        The first is near the middle. They are the same for every seed.
        """
        space = self.space
        rng = np.random.Generator(np.random.PCG64(0))
        middle = np.array([0.5 if axis.is_ordered else 0.0 for axis in space.axes])
        most = _MOST_REPAIRED if self._with_margins else _MOST_TRIED
        count = _TRIED
        while True:
            points, _, allowed = repaired(space, np.vstack([middle, space.spread(count, rng)]))
            if allowed.any() or count >= most:
                return points[allowed][:_KNOWN], points
            count *= 8

    def known_points(self, start: object) -> Floats:
        """Return some points that the search may try, beginning with `start` if it is given."""
        if start is not None:
            return np.vstack([self._checked_start(start), self._allowed_points()[0]])
        allowed, tried = self._allowed_points()
        if not len(allowed):
            raise InputError(
                f"no point in the ranges of vary was found with "
                f"{' and '.join(self._constraints.recorded)}, as subject_to asks, among "
                f"{len(tried):,} that were tried. If there is one, give it as start."
            )
        return allowed

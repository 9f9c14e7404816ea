"""From the `sweep` option to axes: values for the model, and labels for the result."""

from __future__ import annotations

import enum
import functools
import itertools
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.datafiles.names import matching
from distsim.datafiles.scenarios import read_scenarios
from distsim.errors import InputError
from distsim.studies.arguments.headers import SCENARIO, Headers
from distsim.util import checks
from distsim.util.grid import MOST, Label, lazily
from distsim.util.paths import leaves

_RANGE = ("start", "stop", "step")


class Axis(NamedTuple):
    """A dimension of the result, and the parameters that each of its labels sets."""

    labels: list[Label]
    params: Sequence[dict[str, Any]]


def label_of(value: Any) -> Label:
    """A plain value as it is, and any other as short text that is the same in every process."""
    if is_scalar(value):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, os.PathLike):
        return str(value)
    text = getattr(value, "__name__", None)
    if not isinstance(text, str):
        text = " ".join(repr(value).split())
    if " at 0x" in text:
        text = type(value).__name__
    return text if len(text) <= 60 else f"{text[:59]}…"


def recorded(value: Any) -> Any:
    """A parameter whole where it is small and plain, and otherwise by its label."""
    if getattr(value, "ndim", 0) and value.size <= 1000 and hasattr(value, "tolist"):
        value = value.tolist()
    if type(value) in (list, tuple) and len(value) <= 1000:
        return [recorded(each) for each in value]
    if type(value) is dict and len(value) <= 1000:
        return {str(key): recorded(each) for key, each in value.items()}
    return label_of(value)


def _too_many(count: str) -> InputError:
    return InputError(f"the sweep has {count} points; the limit is {MOST:,}.")


def is_range(values: Any) -> bool:
    return isinstance(values, Mapping) and sum(key in values for key in _RANGE) >= 2


def _range(what: str, given: Mapping[str, Any]) -> list[Any]:
    """From start to stop inclusive, in decimal arithmetic so that 0.1 steps land on 0.3."""
    for key in given:
        if key not in _RANGE:
            raise InputError(f'{what}: unknown key "{key}". A range has start, stop and step.')
    whole = all(isinstance(each, int) for each in given.values())
    given = {"step": 1, **given} if whole else given
    for key in _RANGE:
        if key not in given:
            raise InputError(f"{what}: a range needs start, stop and step, and {key} is missing.")
        checks.real(f"{what}: {key}", given[key])
    start, stop, step = (Decimal(str(given[key])) for key in _RANGE)
    if not step:
        raise InputError(f"{what}: step must not be zero.")
    count = math.floor((stop - start) / step + Decimal("1e-9")) + 1
    if count < 1:
        raise InputError(f"{what} is empty: steps of {step} from {start} lead away from {stop}.")
    if count > MOST:
        raise _too_many(f"{count:,}" if count < 10**18 else "too many")
    return [(int if whole else float)(start + i * step) for i in range(count)]


def _labels(values: list[Any]) -> list[Label]:
    """Objects that have no short text of their own are told apart by the fields that differ."""
    labels = list(map(label_of, values))
    if len({*labels}) == len(labels) and not any(
        type(x) is str and x.endswith("…") for x in labels
    ):
        return labels
    fields = [{k: label_of(v) for k, v in leaves(each)} for each in values]
    names = {name: None for own in fields for name in own}
    differing = [name for name in names if len({repr(own.get(name)) for own in fields}) > 1]
    texts = (", ".join(f"{k}={own[k]}" for k in differing if k in own) for own in fields)
    return [
        label if not text else text if len(text) <= 120 else f"{text[:119]}…"
        for label, text in zip(labels, texts, strict=True)
    ]


def _axis(name: str, given: Any) -> Axis:
    what = f'the sweep of "{name}"'
    if is_range(given):
        given = _range(what, given)
    if isinstance(given, str | bytes) or not np.iterable(given):
        raise InputError(
            f"{what} must be a list of values, not {checks.brief(given)}. "
            "A single value belongs in params."
        )
    keys = list(itertools.islice(given, MOST + 1))
    if not keys:
        raise InputError(f"{what} is empty.")
    if len(keys) > MOST:
        raise _too_many(f"more than {MOST:,}")
    if isinstance(given, Set):
        keys.sort(key=lambda key: (0, key) if isinstance(key, int | float) else (1, repr(key)))
    labels = _labels(keys)
    counts = Counter(labels)
    for place, (key, label) in enumerate(zip(keys, labels, strict=True)):
        if label != label:
            raise InputError(f"{what} holds NaN.")
        if counts[label] > 1:
            if is_scalar(key):
                raise InputError(f"{what} holds {checks.brief(key)} more than once.")
            labels[place] = f"{label} #{place}"
    values = [*given.values()] if isinstance(given, Mapping) else keys
    return Axis(labels, lazily(len(values), functools.partial(_setting, name, values)))


def _setting(name: str, values: Sequence[Any], place: int) -> dict[str, Any]:
    return {name: values[place]}


def _rows_of(frame: Any) -> list[dict[str, Any]]:
    if len(frame) > MOST:
        raise _too_many(f"{len(frame):,}")
    if frame.columns.has_duplicates:
        raise InputError("the sweep has two columns of one name.")
    named = matching(SCENARIO, [*map(str, frame)])
    rows = [{} if named else {SCENARIO: label} for label in frame.index]
    for name, column in frame.items():
        # One empty cell makes pandas hold a column of integers as floats.
        whole = column.hasnans and column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()
        for row, value, gap in zip(rows, column.tolist(), column.isna(), strict=True):
            row.update({} if gap else {name: int(value) if whole else value})
    return rows


def _listed(sweep: Any, headers: Headers) -> Axis:
    """Scenarios that are no grid: a list of parameter sets, a DataFrame, or a CSV file of them."""
    if isinstance(sweep, str | os.PathLike):
        sweep = headers.matched(read_scenarios(os.fspath(sweep), MOST, headers.is_text))
    elif hasattr(sweep, "to_dict") and hasattr(sweep, "columns"):
        sweep = headers.matched(_rows_of(sweep))
    sets: Any = [*itertools.islice(sweep, MOST + 1)] if np.iterable(sweep) else [None]
    if not all(isinstance(each, Mapping) for each in sets):
        raise InputError(
            'sweep must be like {"servers": [1, 2]}, a list of parameter sets, a DataFrame or the '
            f"name of a CSV file, not {checks.brief(sweep)}."
        )
    labels = _axis(SCENARIO, [each.get(SCENARIO, i) for i, each in enumerate(sets)]).labels
    return Axis(labels, [{k: v for k, v in each.items() if k != SCENARIO} for each in sets])


def axes_of(sweep: Any, headers: Headers) -> dict[str, Axis]:
    if sweep is not None and not isinstance(sweep, Mapping):
        return {SCENARIO: _listed(sweep, headers)}
    if sweep is not None and not sweep:
        raise InputError("the sweep is empty. Give it a parameter and values, or leave it out.")
    axes = {name: _axis(name, given) for name, given in (sweep or {}).items()}
    if (count := math.prod(len(axis.labels) for axis in axes.values())) > MOST:
        raise _too_many(f"{count:,}")
    return axes

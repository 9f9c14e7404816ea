"""How a result names and records the values of parameters, which may be any objects."""

from __future__ import annotations

import enum
import itertools
import numbers
import os
from typing import Any

import numpy as np

from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.inputs.by_name import distribution_label
from distsim.util.grid import Label
from distsim.util.paths import leaves

_LONGEST_LABEL = 60  # characters
_LONGEST_FIELD_LIST = 120  # characters
_MOST_RECORDED = 1000  # items of one array, list or dict
_ELLIPSIS = "…"
_FROZEN_DISTRIBUTIONS = "rv_continuous_frozen", "rv_discrete_frozen"  # SciPy's, by their classes


def _shortened(text: str, longest: int) -> str:
    """Return the text, cut to the `longest` length with an ellipsis if it is longer."""
    if len(text) <= longest:
        return text
    return text[: longest - 1] + _ELLIPSIS


def label_of(value: Any) -> Label:
    """Return a plain value as it is, and any other as short text that is alike in every process."""
    if is_scalar(value):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, os.PathLike):
        return str(value)
    if type(value).__name__ in _FROZEN_DISTRIBUTIONS:
        return _shortened(distribution_label(value), _LONGEST_LABEL)
    text = getattr(value, "__name__", None)
    if not isinstance(text, str):
        text = " ".join(repr(value).split())
    if " at 0x" in text:  # an address, which differs from process to process
        text = type(value).__name__
    return _shortened(text, _LONGEST_LABEL)


def recorded(value: Any) -> Any:
    """Return a parameter as a result records it: whole if small and plain, or else its label."""
    is_array = getattr(value, "ndim", 0)
    if is_array and value.size <= _MOST_RECORDED and hasattr(value, "tolist"):
        value = value.tolist()
    if type(value) in (list, tuple) and len(value) <= _MOST_RECORDED:
        return [recorded(item) for item in value]
    if type(value) is dict and len(value) <= _MOST_RECORDED:
        return {str(key): recorded(item) for key, item in value.items()}
    return label_of(value)


def _differing_fields(values: list[Any]) -> list[str]:
    """Return for each object a text such as "beds=3, rate=0.9" of the fields that not all share."""
    fields_by_value = []
    names: dict[str, Label] = {}  # only its keys matter, which keep their order
    for value in values:
        fields = {path: label_of(leaf) for path, leaf in leaves(value)}
        fields_by_value.append(fields)
        names.update(fields)
    differing = []
    for name in names:
        variants = {repr(fields.get(name)) for fields in fields_by_value}
        if len(variants) > 1:
            differing.append(name)
    texts = []
    for fields in fields_by_value:
        settings = [f"{name}={fields[name]}" for name in differing if name in fields]
        texts.append(", ".join(settings))
    return texts


def _is_list_of_numbers(value: Any) -> bool:
    is_list = type(value) in (list, tuple) or getattr(value, "ndim", 0) == 1
    return is_list and all(isinstance(item, numbers.Real) for item in value)


def _in_runs(items: list[str]) -> str:
    """Return a text such as "[0×8 3 5 5]", in which three or more equal items are counted."""
    parts = []
    for item, run in itertools.groupby(items):
        count = len(list(run))
        parts += [f"{item}×{count}"] if count > 2 else [item] * count
    return f"[{' '.join(parts)}]"


def _texts_of_lists(values: list[Any]) -> list[str]:
    """Return texts for lists of numbers, such as rosters. Long ones show where they differ."""
    lists = [[f"{float(item):.6g}" for item in value] for value in values]
    texts = [_in_runs(items) for items in lists]
    if max(map(len, texts)) <= _LONGEST_FIELD_LIST or len(set(map(len, lists))) > 1:
        return texts
    by_position = zip(*lists, strict=True)
    differing = [position for position, items in enumerate(by_position) if len(set(items)) > 1]
    return [", ".join(f"[{place}]={items[place]}" for place in differing) for items in lists]


def axis_labels(values: list[Any]) -> list[Label]:
    """Return a label for each value along an axis.

    If the values' own labels repeat or are cut short, objects are named by the fields that differ,
    and lists of numbers more briefly.
    """
    labels = list(map(label_of, values))
    are_distinct = len(set(labels)) == len(labels)
    any_is_cut = any(type(label) is str and label.endswith(_ELLIPSIS) for label in labels)
    if are_distinct and not any_is_cut:
        return labels
    texts = _differing_fields(values)
    of_lists = [position for position, value in enumerate(values) if _is_list_of_numbers(value)]
    if of_lists and any_is_cut:
        lists = [values[position] for position in of_lists]
        for position, text in zip(of_lists, _texts_of_lists(lists), strict=True):
            texts[position] = text
    for position, text in enumerate(texts):
        if text:
            labels[position] = _shortened(text, _LONGEST_FIELD_LIST)
    return labels

"""How a result names and records the values of parameters, which may be any objects."""

from __future__ import annotations

import enum
import os
from typing import Any

import numpy as np

from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.util.grid import Label
from distsim.util.paths import leaves

_LONGEST_LABEL = 60  # characters
_LONGEST_FIELD_LIST = 120  # characters
_MOST_RECORDED = 1000  # items of one array, list or dict
_ELLIPSIS = "…"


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


def axis_labels(values: list[Any]) -> list[Label]:
    """Return a label for each value along an axis.

    If the values' own labels repeat or are cut short, objects are named by the fields that differ.
    """
    labels = list(map(label_of, values))
    are_distinct = len(set(labels)) == len(labels)
    any_is_cut = any(type(label) is str and label.endswith(_ELLIPSIS) for label in labels)
    if are_distinct and not any_is_cut:
        return labels
    for position, text in enumerate(_differing_fields(values)):
        if text:
            labels[position] = _shortened(text, _LONGEST_FIELD_LIST)
    return labels

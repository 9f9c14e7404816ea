"""Takes the thresholds out of a sweep, which leaves the distinct parameter sets of the model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.fingerprints.insides import plain_text
from distsim.rows import Params
from distsim.studies.arguments.sweeps import Axis


class Folded(NamedTuple):
    """The axes that the model sees, and which of their points each point of the whole sweep is."""

    axes: dict[str, Axis]
    origins: list[int]


def without(params: Params, thresholds: Collection[str]) -> dict[str, object]:
    """Return the parameters that the model gets."""
    return {name: value for name, value in params.items() if name not in thresholds}


def _identity(params: Params) -> frozenset[tuple[str, str]]:
    """Return what is equal only for parameter sets that a model cannot tell apart."""
    return frozenset(
        (name, plain_text(value) or ExactFingerprinter().fingerprint(value))
        for name, value in params.items()
    )


def _folded_axis(axis: Axis, thresholds: Collection[str], usual: Params) -> tuple[Axis, list[int]]:
    """Return an axis without thresholds or repeats, and where each of its old positions now is.

    A parameter that a position does not set has its `usual` value there.
    """
    names = {name for params in axis.params for name in params}
    if names.isdisjoint(thresholds):
        return axis, list(range(len(axis.labels)))
    unset = {name: usual[name] for name in names.difference(thresholds) if name in usual}
    labels = []
    parameter_sets = []
    places: dict[frozenset[tuple[str, str]], int] = {}
    positions = []
    for label, params in zip(axis.labels, axis.params, strict=True):
        of_model = without(params, thresholds)
        identity = _identity(unset | of_model)
        if identity not in places:
            places[identity] = len(places)
            labels.append(label)
            parameter_sets.append(of_model)
        positions.append(places[identity])
    return Axis(labels, parameter_sets), positions


def folded(axes: Mapping[str, Axis], thresholds: Collection[str], usual: Params) -> Folded:
    """Return a sweep without its thresholds. What a point does not set is as `usual`."""
    model_axes = {}
    origins = np.zeros(1, dtype=np.int64)
    for name, axis in axes.items():
        model_axis, positions = _folded_axis(axis, thresholds, usual)
        origins = np.add.outer(origins * len(model_axis.labels), positions).ravel()
        if name not in thresholds:
            model_axes[name] = model_axis
    return Folded(model_axes, origins.tolist())

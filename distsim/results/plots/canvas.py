"""One metric's axes: which part of the result they show, and users' text kept as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from distsim import checks
from distsim.errors import InputError
from distsim.grid import indices_of
from distsim.results import digits
from distsim.results.data import ResultData

TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def short(label: Any, most: int = 34) -> str:
    text = digits.label(label)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _stacked(text: str, width: int, most: int) -> str:
    if "=" not in text:
        return short(text, width)
    parts, width = text.split(", "), 2 * width
    size = -(-len(parts) // most)
    lines = (", ".join(parts[i : i + size]) for i in range(0, len(parts), size))
    return "\n".join(short(line, width) for line in lines)


def _is_even(labels: Sequence[Any]) -> bool:
    if not all(type(each) in (int, float) and abs(each) < 1e15 for each in labels):
        return False
    return bool(np.allclose(np.diff(labels), labels[1] - labels[0], rtol=1e-6, atol=0))


def _place(dim: str, label: Any, labels: list[Any]) -> int:
    """Of a label as it is, or as the table prints it."""
    if label in labels:
        return labels.index(label)
    printed = [*map(digits.label, labels)]
    if printed.count(text := digits.label(label)) != 1:
        raise InputError(f"{dim} has no label {label!r}. {checks.suggest(label, printed)}")
    return printed.index(text)


class Canvas:
    def __init__(self, result: ResultData, ax: Any, metric: str, at: Mapping[str, Any]) -> None:
        self.result, self.metadata, self.ax, self.metric = result, result.metadata, ax, metric
        self.coords = {
            dim: each.tolist() for dim, each in self.metadata.coords.items() if dim != "metric"
        }
        self.chosen: dict[str, int] = {}  # the index along each dimension that is not drawn
        counts = result.summary["n"].sel(metric=metric).values
        filled = counts.reshape(math.prod(map(len, self.metadata.sweep.values())), -1).any(axis=1)
        self._usual = int(filled.argmax()) if self.metadata.best is None else self.metadata.best
        self._legend: list[tuple[Any, str]] = []
        for name, label in at.items():
            dim = checks.choice("dimension", self.metadata.names.get(name, name), self.coords)
            self.chosen[dim] = _place(dim, label, self.coords[dim])

    def names(self, dim: str) -> list[Any]:
        """A dimension's labels. Scenarios that have only numbers get the parameters that differ."""
        labels, listed = self.coords[dim], self.metadata.listed
        if not listed or dim == "policy" or labels != list(range(len(labels))):
            return labels
        own = {name: [*map(digits.label, values.tolist())] for name, (_, values) in listed.items()}
        own = {name: each for name, each in own.items() if len({*each}) > 1} or own
        return [", ".join(f"{name}={each[i]}" for name, each in own.items()) for i in labels]

    def free(self, most: int) -> list[str]:
        """The dimensions to draw. Others are fixed at the best point, or the first with data."""
        sweep = self.metadata.sweep
        dims = [dim for dim in sweep if dim not in self.chosen and len(sweep[dim]) > 1]
        for dim, index in indices_of(self._usual, sweep).items():
            if dim not in dims[:most]:
                self.chosen.setdefault(dim, index)
        return dims[:most]

    @property
    def point(self) -> int:
        """The one sweep point that is shown, by its number."""
        self.free(0)
        number = 0
        for dim, labels in self.metadata.sweep.items():
            number = number * len(labels) + self.chosen[dim]
        return number

    @property
    def policy(self) -> int:
        return self.chosen.setdefault("policy", 0) if "policy" in self.coords else 0

    @property
    def cell(self) -> Any:
        """The summary at the one point and policy that are shown."""
        self.free(0)
        index = {"policy": self.policy} | self.chosen
        return self.result.summary.isel(index, missing_dims="ignore").sel(metric=self.metric)

    def detail(self, name: str) -> Any:
        """A detail's array at the point, policy and metric that are shown."""
        array, dims = self.result.arrays[name], self.metadata.details[name]
        own = array.reshape(-1, *array.shape[array.ndim - len(dims) :])[self.point]
        index = {"policy": self.policy, "metric": self.metadata.metrics.index(self.metric)}
        return own[tuple(index.get(dim, slice(None)) for dim in dims)]

    def axes(self, x: str, y: str) -> None:
        self.ax.set_xlabel(short(x, 50), **TEXT)
        self.ax.set_ylabel(short(y), **TEXT)

    def categories(self, axis: Any, labels: Sequence[Any], most: int) -> None:
        """Ticks for labels at 0, 1, 2, …, no more of them than can be read."""
        if len(labels) > 3 * most and _is_even(labels):
            (low, high), step = sorted((labels[0], labels[-1])), labels[1] - labels[0]
            ticks = MaxNLocator(most, integer=type(step) is int).tick_values(low, high)
            ticks = ticks[(ticks > low - abs(step) / 2) & (ticks < high + abs(step) / 2)]
            axis.set_ticks((ticks - labels[0]) / step, [f"{each:.10g}" for each in ticks])
            return
        places = range(0, len(labels), -(-len(labels) // most))
        rough = [float(f"{each:.3g}") if isinstance(each, float) else each for each in labels]
        labels = rough if len({rough[i] for i in places}) == len(places) else labels
        width = 20 if axis.axis_name == "y" else 8
        most = 3 if len(places) < 8 else 2  # lines of a label that lists parameters
        texts = (_stacked(digits.label(labels[i]), width, most) for i in places)
        axis.set_ticks(places, [*texts], **TEXT)

    def key(self, artist: Any, label: Any) -> None:
        if all(short(label, 24) != known for _, known in self._legend):
            self._legend.append((artist, short(label, 24)))

    def finish(self) -> None:
        shown = {dim: self.names(dim)[i] for dim, i in self.chosen.items()}
        title = ", ".join(f"{short(dim, 20)} = {short(label, 60)}" for dim, label in shown.items())
        title = textwrap.fill(title, 46, max_lines=2)
        self.ax.set_title(title, fontsize="small", loc="left", **TEXT)
        locator = self.ax.xaxis.get_major_locator()
        if self.ax.get_xscale() == "linear" and isinstance(locator, MaxNLocator):
            locator.set_params(nbins=5)
        if self._legend:
            artists, labels = zip(*self._legend[:12], strict=True)
            # Below the axes, where it can hide no data.
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.24), "frameon": False}
            columns = max(1, 44 // (6 + max(map(len, labels))))
            legend = self.ax.legend(
                artists, labels, ncols=columns, fontsize="small", borderaxespad=0, **place
            )
            for text in legend.get_texts():
                text.update(TEXT)

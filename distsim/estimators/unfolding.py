"""From the model's points, at which thresholds are metrics, to the points of the whole sweep.

A threshold is a swept name that only expressions use. The loop knows nothing of it. Its points are
the distinct parameter sets of the model, and a metric has a *variant* for each value of its
thresholds, such as "delay at beds=12". Each point of the user's sweep is one of the loop's points,
its *origin*, seen through one variant of each metric.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim.estimators.findings import Findings
from distsim.expressions.parameters import Plain
from distsim.util.arrays import Array, Integers
from distsim.util.grid import Label


def variant_label(metric: str, values: Mapping[str, Plain]) -> str:
    """Return the label that a metric has in the loop, with these values of its thresholds."""
    settings = [f"{name}={value!r}".removesuffix(".0") for name, value in values.items()]
    return f"{metric} at {', '.join(settings)}"


def is_variant(label: str, metric: str) -> bool:
    """Return whether a label in the loop is that of this metric, at any values."""
    return label == metric or (label.startswith(f"{metric} at ") and "=" in label[len(metric) :])


@dataclass(frozen=True)
class Unfolding:
    """The whole sweep, and where the loop has each of its estimates. A store holds the fields."""

    sweep: dict[str, list[Label]]  # as in a `ScenarioTable`
    swept: dict[str, list[object]]
    origins: Sequence[int]  # by point of the whole sweep
    variants: Mapping[str, Sequence[str]]  # the labels of each metric that has several
    chosen: Mapping[str, Sequence[int]]  # which of those each point of the whole sweep has

    # Labels.

    @cached_property
    def _metric_of_variant(self) -> dict[str, str]:
        return {label: metric for metric, labels in self.variants.items() for label in labels}

    def metric_of(self, label: str) -> str:
        """Return the user's label for one of the loop's."""
        return self._metric_of_variant.get(label, label)

    def metrics(self, labels: Iterable[str]) -> list[str]:
        """Return the user's labels for some of the loop's, each once."""
        return list(dict.fromkeys(map(self.metric_of, labels)))

    def labels(self, metrics: Iterable[str]) -> list[str]:
        """Return all the loop's labels for some of the user's."""
        return [label for metric in metrics for label in self.variants.get(metric, [metric])]

    def label_at(self, metric: str, point: int) -> str:
        """Return the loop's label for a metric at a point of the whole sweep."""
        if metric not in self.variants:
            return metric
        return self.variants[metric][self.chosen[metric][point]]

    # Arrays.

    @cached_property
    def _origins(self) -> Integers:
        return np.array(self.origins)

    def _places(self, labels: Sequence[str]) -> Integers:
        """Return, over (metric, point of the whole sweep), the place among the loop's `labels`."""
        place_of = {label: place for place, label in enumerate(labels)}
        metrics = self.metrics(labels)
        places = np.empty((len(metrics), len(self.origins)), dtype=np.int64)
        for row, metric in enumerate(metrics):
            of_variants = np.array([place_of[label] for label in self.labels([metric])])
            places[row] = of_variants[self.chosen.get(metric, 0)]
        return places

    def samples(self, labels: Sequence[str], samples: Array) -> Array:
        """Unfold an array over (`labels`, point, …)."""
        return samples[self._places(labels), self._origins]

    def findings(self, folded: Findings) -> Findings:
        """Return the findings of the loop's points, as those of the whole sweep."""
        origins = self._origins
        places = self._places(folded.names)

        def unfolded(array: Array) -> Array:
            """Unfold an array over (metric, column, point), or over the last of these."""
            if array.ndim < 3 or len(array) == 1:
                return array[..., origins]
            return array[places, :, origins].swapaxes(1, 2)

        def unfolded_detail(dims: tuple[str, ...], array: Array) -> Array:
            """Unfold an array over (point, `dims`)."""
            if "metric" not in dims:
                return array[origins]
            axis = 1 + dims.index("metric")
            by_point = np.moveaxis(array, axis, 1)[origins[:, None], places.T]
            return np.moveaxis(by_point, 1, axis)

        whole = replace(
            folded,
            sweep=self.sweep,
            names=self.metrics(folded.names),
            hidden=[],
            everything=type(folded.shown)(*map(unfolded, folded.shown.arrays())),
            present=unfolded(folded.present),
            twins=unfolded(folded.twins),
            rows=unfolded(folded.rows),
            failed=unfolded(folded.failed),
            finished=unfolded(folded.finished),
            curves={},
            more={name: unfolded(array) for name, array in folded.more.items()},
            details={
                name: (dims, unfolded_detail(dims, array))
                for name, (dims, array) in folded.details.items()
            },
        )
        whole.doubtful = unfolded(folded.doubtful)
        whole.proportions = unfolded(folded.proportions)
        whole.skewed = unfolded(folded.skewed)
        whole.origins = self.origins
        whole.folded = folded
        return whole

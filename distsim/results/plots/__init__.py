"""Pictures of a result, on matplotlib axes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.results.plots import diagnostics, estimates
from distsim.results.plots.canvas import Canvas

if TYPE_CHECKING:
    from distsim.results.result import Result

MAX_METRICS = 24
SIZE = 4.8, 3.4  # inches, of each metric's axes


class Kind(NamedTuple):
    draw: Callable[..., None]
    caption: str


KINDS = {
    "differences": Kind(
        estimates.differences, "Differences from the first policy, with their intervals."
    ),
    "levels": Kind(
        diagnostics.levels, "Hits of each threshold. About equal counts mean good splitting."
    ),
    "estimates": Kind(estimates.estimates, "Estimates; bands and bars are confidence intervals."),
    "warmup": Kind(diagnostics.warmup, "The mean along the run, with the warm-up cut marked."),
    "deletion": Kind(diagnostics.deletion, "The estimate against the length deleted."),
    "autocorrelation": Kind(
        diagnostics.autocorrelation, "Correlation between batches, and its limit at lag 1."
    ),
    "convergence": Kind(
        diagnostics.convergence, "The running mean and its interval, against the target."
    ),
    "spread": Kind(diagnostics.spread, "The spread of the independent observations."),
    "path": Kind(diagnostics.path, "The number present during one replication."),
}


def kinds_for(result: Result) -> list[str]:
    """The pictures that a result has the data for, the most telling first."""
    record, sampled = result._record, bool(result.samples.data_vars)
    has = dict.fromkeys(("warmup", "deletion", "autocorrelation"), "stretch_end" in record.details)
    has |= {
        "differences": result.differences is not None,
        "levels": "threshold" in record.details,
        "estimates": True,
        "convergence": sampled and record.study != "steady_state",
        "spread": sampled,
        "path": record.options.get("built_in", False)
        and record.study in ("run", "compare", "select_best"),
    }
    kinds = [kind for kind in KINDS if has[kind]]
    alone = result.summary["n"].size == len(record.metrics)
    first = [kind for kind in kinds if (kind != "estimates" if alone else kind != "levels")][:1]
    return list(dict.fromkeys(first + kinds))


def plot(
    result: Result,
    kind: str | None,
    metric: Any,
    at: Mapping[str, Any] | None,
    ax: Any,
    options: Mapping[str, Any],
) -> Any:
    kinds, known = kinds_for(result), result._record.metrics
    kind = kinds[0] if kind is None else checks.choice("kind of plot", kind, KINDS)
    if kind not in kinds:
        raise InputError(
            f'this result has no data for the plot "{kind}". It has: {", ".join(kinds)}.'
        )
    for name in options:
        checks.choice(
            f'option of the plot "{kind}"',
            name,
            [*inspect.signature(KINDS[kind].draw).parameters][1:],
        )
    metric = result.options.get("metric") if metric is None else metric
    metrics = (
        known[: 1 if kind == "path" else None] if metric is None else np.atleast_1d(metric).tolist()
    )
    if not 0 < len(metrics) <= MAX_METRICS:
        raise InputError(
            f"a figure holds 1 to {MAX_METRICS} metrics, and there are {len(metrics)}. "
            "Pass metric=[…]."
        )
    for name in metrics:
        checks.choice("metric", name, known)
    if ax is None:
        from matplotlib import pyplot

        columns = min(math.ceil(len(metrics) ** 0.5), 4)
        rows = math.ceil(len(metrics) / columns)
        figure = pyplot.figure(figsize=(columns * SIZE[0], rows * SIZE[1]), layout="constrained")
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(len(metrics))]
    if len(axes := np.ravel(ax)) < len(metrics):
        raise InputError(
            f"there are {len(metrics)} metrics, so pass as many axes, or pick one with metric=."
        )
    for each, name in zip(axes, metrics, strict=False):
        canvas = Canvas(result, each, name, at or {})
        KINDS[kind].draw(canvas, **options)
        canvas.finish()
    return axes[0] if len(metrics) == 1 else axes[: len(metrics)]

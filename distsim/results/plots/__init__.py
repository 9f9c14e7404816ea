"""Pictures of a result, on matplotlib axes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.expressions.requirements import requirements
from distsim.results.data import ResultData
from distsim.results.plots import curves, decisions, diagnostics, estimates
from distsim.results.plots.canvas import Canvas

MAX_METRICS = 24
SIZE = 4.8, 3.4  # inches, of each metric's axes


_DRAW: dict[str, Callable[..., None]] = {
    "requirement": decisions.requirement,
    "indices": decisions.indices,
    "differences": estimates.differences,
    "levels": diagnostics.levels,
    "curve": curves.estimates,
    "estimates": estimates.estimates,
    "warmup": diagnostics.warmup,
    "deletion": diagnostics.deletion,
    "autocorrelation": diagnostics.autocorrelation,
    "convergence": diagnostics.convergence,
    "spread": diagnostics.spread,
    "path": diagnostics.path,
}
_FOR_CURVES = {"estimates": curves.estimates, "differences": curves.differences}
_CAPTIONS = {
    "requirement": "Each point that was run, and the limit with its tolerance.",
    "indices": "The factors by their share of the variance, with intervals.",
    "differences": "Differences from the first policy, with their intervals.",
    "levels": "Hits of each threshold. About equal counts mean good splitting.",
    "curve": "The mean, a band that holds all of the true mean at once, and single replications.",
    "estimates": "Estimates; bands and bars are confidence intervals.",
    "warmup": "The mean along the run, with the warm-up cut marked.",
    "deletion": "The estimate against the length deleted.",
    "autocorrelation": "Correlation between batches, and its limit at lag 1.",
    "convergence": "The running mean and its interval, against the target.",
    "spread": "The spread of the independent observations.",
    "path": "The number present during one replication.",
}


def kinds_for(result: ResultData) -> list[str]:
    """The pictures that a result has the data for, the most telling first."""
    metadata, sampled = result.metadata, bool(result.samples.data_vars)
    if metadata.parts:
        return ["indices"]
    has = dict.fromkeys(
        ("warmup", "deletion", "autocorrelation"), "stretch_end" in metadata.details
    )
    has |= {
        "requirement": "meets" in metadata.variables,
        "differences": result.differences is not None,
        "levels": "threshold" in metadata.details,
        "curve": bool(metadata.curves),
        "estimates": True,
        "convergence": sampled and not metadata.kind.long_run,
        "spread": sampled,
        "path": metadata.options.get("built_in", False) and metadata.kind.replicated,
    }
    kinds = [kind for kind in _DRAW if has.get(kind)]
    alone = result.summary["n"].size == len(metadata.metrics)
    passed = "estimates" if alone and not metadata.unsampled else "levels"
    first = [kind for kind in kinds if kind != passed][:1]
    return list(dict.fromkeys(first + kinds))


def caption(result: ResultData, kind: str, metric: str, ax: Any) -> str:
    if ax.images:
        return f"{kind.title()} by colour. Their intervals are in the table."
    if (along := result.metadata.curves.get(metric)) and kind == "differences":
        return "Differences from the first policy, in a band that holds all of them at once."
    if along == "bin":
        return "The share in each bin, in a band that holds all of them at once."
    return _CAPTIONS[kind]


def metrics_for(result: ResultData, kind: str) -> list[str]:
    """Those that a picture suits, beginning with any that a decision is about."""
    metadata = result.metadata
    metrics = sorted(metadata.metrics, key=lambda name: name != metadata.options.get("metric"))
    if kind in ("curve", "estimates"):
        return [name for name in metrics if (name in metadata.curves) == (kind == "curve")]
    if kind == "path":
        return metrics[:1]
    if kind == "requirement":
        return [*dict.fromkeys(x.statistic for x in requirements(metadata.options["require"]))]
    plain = [name for name in metrics if name not in metadata.unsampled]
    return metrics if kind == "differences" else plain


def _metrics(result: ResultData, kind: str, metric: Any) -> list[str]:
    known = [*result.metadata.curves] if kind == "curve" else result.metadata.metrics
    metric = result.options.get("metric") if metric is None and kind != "curve" else metric
    if metric is None:
        metric = known if kind == "estimates" else metrics_for(result, kind) or known
    metrics = np.atleast_1d(metric).tolist()
    if not 0 < len(metrics) <= MAX_METRICS:
        raise InputError(
            f"a figure holds 1 to {MAX_METRICS} metrics, and there are {len(metrics)}. "
            "Pass metric=[…]."
        )
    return [checks.choice("metric", name, known) for name in metrics]


def _new_axes(count: int) -> list[Any]:
    from matplotlib import pyplot

    columns = min(math.ceil(count**0.5), 4)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(columns * SIZE[0], rows * SIZE[1]), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def plot(
    result: ResultData,
    kind: str | None,
    metric: Any,
    at: Mapping[str, Any] | None,
    ax: Any,
    options: Mapping[str, Any],
) -> Any:
    kinds = kinds_for(result)
    if (
        kind is None and result.metadata.unsampled and kinds[0] != "requirement"
    ):  # the one picture that suits every metric
        kind = "estimates" if result.differences is None else "differences"
    kind = kinds[0] if kind is None else checks.choice("kind of plot", kind, _DRAW)
    if kind not in kinds:
        raise InputError(
            f'this result has no data for the plot "{kind}". It has: {", ".join(kinds)}.'
        )
    _, *known = inspect.signature(_DRAW[kind]).parameters
    for name in options:
        checks.choice(f'option of the plot "{kind}"', name, known)
    metrics = _metrics(result, kind, metric)
    axes = np.ravel(_new_axes(len(metrics)) if ax is None else ax)
    if len(axes) < len(metrics):
        raise InputError(
            f"there are {len(metrics)} metrics, so pass as many axes, or pick one with metric=."
        )
    for each, name in zip(axes, metrics, strict=False):
        canvas = Canvas(result, each, name, at or {})
        if name in result.curves and kind in _FOR_CURVES:
            _FOR_CURVES[kind](canvas)
        else:
            _DRAW[kind](canvas, **options)
        canvas.finish()
    return axes[0] if len(metrics) == 1 else axes[: len(metrics)]

"""Pictures of a result, on matplotlib axes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim.errors import InputError
from distsim.results import limits
from distsim.results.charts import INPUTS_CAPTION
from distsim.results.data import ResultData
from distsim.results.plots import (
    curves,
    decisions,
    diagnostics,
    estimates,
    inputs,
    margins,
    rows,
    search,
    validation,
)
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.ticks import Room
from distsim.results.search import objective_of, outcome_of
from distsim.results.units import COST, Units
from distsim.results.wording import named
from distsim.util import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_METRICS = 24
AXES_SIZE = (4.8, 3.4)  # the width and height of each metric's axes, in inches
_MAX_FIGURE_COLUMNS = 4

# Each kind of picture, the most telling first. Its function takes a canvas, and then its options.
_DRAW: dict[str, Callable[..., None]] = {
    "progress": search.progress,
    "parameters": search.parameters,
    "requirement": decisions.requirement,
    "indices": decisions.indices,
    "periods": validation.periods,
    "differences": estimates.differences,
    "levels": diagnostics.levels,
    "curve": curves.estimates,
    "estimates": estimates.estimates,
    "changes": rows.changes,
    "ranking": rows.ranking,
    "cost": decisions.cost,
    "inputs": inputs.bars,
    "warmup": diagnostics.warmup,
    "deletion": diagnostics.deletion,
    "autocorrelation": diagnostics.autocorrelation,
    "convergence": diagnostics.convergence,
    "spread": diagnostics.spread,
    "path": diagnostics.path,
}
_OF_ALL_METRICS = {"changes"}  # their function takes the metrics too, and draws on one axes
_OF_A_SEARCH = {"progress", "parameters"}  # each is of one metric, or of a cost
_DRAW_CURVE = {"estimates": curves.estimates, "differences": curves.differences}
_CAPTIONS = {
    "progress": "Each round has its own random numbers, which move all its points together.",
    "parameters": (
        "One setting moves away from the chosen point, and others only as far as they must. A "
        "change that stays within the band may not be real."
    ),
    "requirement": (
        "Each dot is a scenario, and its bar the interval. The dashed line is the limit. In the"
        " grey band around it, a scenario is too close to call, and may be judged either way."
    ),
    "indices": "The factors by their share of the variance, with intervals.",
    "periods": (
        "Each dot is a real period. If the model is right, about nine in ten lie within the "
        "shading. The bars on the right show how often the model gives each value."
    ),
    "differences": "Differences from the first policy, with their intervals.",
    "levels": "Hits of each threshold. About equal counts mean good splitting.",
    "curve": (
        "The line is the average, and the true average is likely to lie wholly within the "
        "shading. Any thin lines are single runs."
    ),
    "estimates": "The estimates, within their confidence intervals.",
    "cost": "Each scenario against its cost, with its interval.",
    "inputs": INPUTS_CAPTION,
    "warmup": "The mean along the run, with the warm-up cut marked.",
    "deletion": "The estimate against the length deleted.",
    "autocorrelation": "Correlation between batches, and its limit at lag 1.",
    "convergence": "The running mean and its interval, against the target.",
    "spread": "How much single runs or observations vary. The estimate is only their average.",
    "path": "The number present during one replication.",
}


def kinds_for(result: ResultData) -> list[str]:
    """Return the kinds of picture that a result has the data for, the most telling first."""
    metadata = result.metadata
    if metadata.parts:
        return ["indices"]
    has_samples = bool(result.samples.data_vars)
    has_long_run = "stretch_end" in metadata.details
    is_uncertain = "uncertain" in metadata.options
    has_path = metadata.options.get("built_in", False) and metadata.traits.replicated
    has_figures = len(metadata.curves) < len(metadata.metrics) and bool(result.cells["n"].any())
    has_data = {
        "progress": bool(metadata.search.get("spent")),
        "parameters": bool(metadata.search.get("profiles")),
        "requirement": "meets" in metadata.variables and not metadata.search,
        "periods": "observed" in metadata.details,
        "differences": result.differences is not None,
        "levels": "threshold" in metadata.details,
        "curve": bool(metadata.curves),
        "estimates": True,
        "changes": result.differences is not None and has_figures,
        "ranking": metadata.point_count * metadata.policy_count > 1 and has_figures,
        "cost": COST in metadata.variables and not metadata.search,
        "inputs": is_uncertain and len(metadata.options["uncertain"]) > 1,
        "warmup": has_long_run,
        "deletion": has_long_run,
        "autocorrelation": has_long_run,
        "convergence": has_samples and not metadata.traits.long_run and not is_uncertain,
        "spread": has_samples,
        "path": has_path and not is_uncertain,
    }
    kinds = [kind for kind in _DRAW if has_data.get(kind)]

    # One plain mean makes a poor picture, and the levels of one point say little about a sweep.
    one_scenario = result.summary["n"].size == len(metadata.metrics)
    is_poor = one_scenario and not metadata.unsampled and not is_uncertain
    never_first = "estimates" if is_poor else "levels"
    if kinds[0] == never_first and len(kinds) > 1:
        kinds.insert(0, kinds.pop(1))
    return kinds


def caption(result: ResultData, kind: str, metric: str, ax: Axes) -> str:
    """Return the sentence that explains the picture that has been drawn on `ax`."""
    if result.metadata.is_run_once:
        return "The value of one replication at each point."
    if ax.images:
        return f"{kind.title()} by colour. Their intervals are in the table."
    curve_dim = result.metadata.curves.get(metric)
    on_the_band = "All the true values are likely to lie within the band."
    if "uncertain" in result.options:
        on_the_band += " More runs would shrink only the black part."
    if curve_dim and kind == "differences":
        return f"The change from {named(result.metadata.baseline)}. {on_the_band}"
    if kind == "differences" and not result.metadata.policies:
        return "The model minus the data, with its interval."
    if curve_dim == "group":
        return f"The estimate in each group. {on_the_band}"
    if curve_dim == "bin":
        return f"The share that falls in each range. {on_the_band}"
    if kind in ("estimates", "differences") and "uncertain" in result.options:
        return "Where the real system is likely to lie. More runs would shrink only the black part."
    return _CAPTIONS[kind]


def metrics_for(result: ResultData, kind: str) -> list[str]:
    """Return the metrics that a picture suits, beginning with any that a decision is about."""
    metadata = result.metadata
    if kind == "progress":
        return [objective_of(result)]
    if kind == "parameters":
        return [outcome_of(result).profiled]
    if kind == "requirement":
        return limits.statistics(result)
    decisive = metadata.options.get("metric")
    metrics = sorted(metadata.metrics, key=lambda name: name != decisive)
    if kind == "curve":
        return [name for name in metrics if name in metadata.curves]
    if kind in ("estimates", "changes", "ranking", "cost"):
        return [name for name in metrics if name not in metadata.curves]
    if kind in ("differences", "inputs"):
        return metrics
    if kind == "path":  # it is the same for every metric
        return metrics[:1]
    return [name for name in metrics if name not in metadata.unsampled]


def _checked_kind(result: ResultData, kind: str | None) -> str:
    """Return the kind of picture that was asked for, if there is data for it, or the default."""
    kinds = kinds_for(result)
    if kind is None:
        if result.metadata.unsampled and kinds[0] not in ("requirement", "progress"):
            # These are the only pictures that suit every metric.
            kind = "estimates" if result.differences is None else "differences"
        else:
            kind = kinds[0]
    checks.choice("kind of plot", kind, _DRAW)
    if kind not in kinds:
        raise InputError(
            f'this result has no data for the plot "{kind}". It has: {", ".join(kinds)}.'
        )
    return kind


def _check_options(kind: str, options: Mapping[str, object]) -> None:
    """Refuse an option that the picture's function does not take."""
    _canvas, *known = inspect.signature(_DRAW[kind]).parameters
    if kind in _OF_ALL_METRICS:
        _metrics, *known = known
    for name in options:
        checks.choice(f'option of the plot "{kind}"', name, known)


def _checked_metrics(result: ResultData, kind: str, metric: str | list[str] | None) -> list[str]:
    """Return the metrics that were asked for, or else the default ones for this kind of picture."""
    known = list(result.metadata.curves) if kind == "curve" else result.metadata.metrics
    if kind in ("changes", "ranking", "cost"):
        known = metrics_for(result, kind)
    if metric is None and kind != "curve":
        metric = result.options.get("metric")
    if metric is None and kind != "estimates":
        metric = metrics_for(result, kind) or None
    metrics = np.atleast_1d(known if metric is None else metric).tolist()
    if not metrics or (len(metrics) > MAX_METRICS and kind not in _OF_ALL_METRICS):
        raise InputError(
            f"a figure holds 1 to {MAX_METRICS} metrics, and there are {len(metrics)}. "
            "Pass metric=[…]."
        )
    return [checks.choice("metric", name, known) for name in metrics]


def _panels(
    result: ResultData, kind: str, metric: str | list[str] | None, options: Mapping[str, object]
) -> list[tuple[str, Mapping[str, object]]]:
    """Return the metric and the options of each set of axes."""
    if kind in _OF_A_SEARCH:
        (drawn,) = metrics_for(result, kind)
        for name in np.atleast_1d(metric or drawn).tolist():
            checks.choice(f'metric of the plot "{kind}"', name, [drawn])
        if kind == "progress" or "parameter" in options:
            return [(drawn, options)]
        return [(drawn, {"parameter": name}) for name in outcome_of(result).profiles]
    metrics = _checked_metrics(result, kind, metric)
    if kind in _OF_ALL_METRICS:
        return [(metrics[0], {"metrics": metrics, **options})]
    return [(name, options) for name in metrics]


def _new_axes(count: int) -> list[Any]:
    """Return so many axes, in a nearly square grid on a new figure."""
    from matplotlib import pyplot

    columns = min(math.ceil(count**0.5), _MAX_FIGURE_COLUMNS)
    rows = math.ceil(count / columns)
    width, height = AXES_SIZE
    figure = pyplot.figure(figsize=(columns * width, rows * height), layout="constrained")
    return [figure.add_subplot(rows, columns, number) for number in range(1, count + 1)]


def _grow_to_fit(canvases: Sequence[Canvas]) -> None:
    """Enlarge a figure of distsim's own until each picture has room for its data and its texts."""
    ax = canvases[0].ax
    row_count, column_count = ax.get_gridspec().get_geometry()
    width, height = np.max([AXES_SIZE, *map(margins.size_needed, canvases)], axis=0)
    ax.figure.set_size_inches(column_count * width, row_count * height)


def _room_of(ax: Any) -> Room:
    """Return the room of a user's axes, which is their cell in the figure's grid."""
    width, height = ax.figure.bbox.size / ax.figure.dpi
    cell = ax.get_subplotspec()
    if cell is None:
        position = ax.get_position()
        return Room(1.3 * width * position.width, 1.3 * height * position.height, can_grow=False)
    row_count, column_count = cell.get_gridspec().get_geometry()
    width *= len(cell.colspan) / column_count
    height *= len(cell.rowspan) / row_count
    return Room(width, height, can_grow=False)


def draw(canvas: Canvas, kind: str, options: Mapping[str, object]) -> None:
    """Draw a picture's data and its ticks. Its other texts are left with the canvas."""
    if canvas.metric in canvas.metadata.curves and kind in _DRAW_CURVE:
        _DRAW_CURVE[kind](canvas)
    else:
        _DRAW[kind](canvas, **options)
    if kind in ("curve", "estimates", "differences"):
        inputs.name_largest_shares(canvas, compared=kind == "differences")
    canvas.settle_ticks()


def plot(
    result: ResultData,
    kind: str | None,
    metric: str | list[str] | None,
    at: Mapping[str, object] | None,
    ax: Any,
    units: Units,
    options: Mapping[str, object],
) -> Any:
    """Draw each metric on its own axes, and return them. `Result.plot` explains the arguments."""
    kind = _checked_kind(result, kind)
    _check_options(kind, options)
    panels = _panels(result, kind, metric, options)
    all_axes = np.ravel(_new_axes(len(panels)) if ax is None else ax)
    if len(all_axes) < len(panels):
        noun = "parameter" if kind == "parameters" else "metric"
        raise InputError(
            f"there are {len(panels)} {noun}s, so pass as many axes, or pick one with {noun}=."
        )
    canvases = []
    for axes, (name, of_panel) in zip(all_axes, panels, strict=False):
        room = Room(*AXES_SIZE, can_grow=True) if ax is None else _room_of(axes)
        canvas = Canvas(result, axes, name, at or {}, units, room)
        draw(canvas, kind, of_panel)
        margins.write_around(canvas)
        canvases.append(canvas)
    if ax is None:
        _grow_to_fit(canvases)
    if len(panels) == 1:
        return all_axes[0]
    return all_axes[: len(panels)]

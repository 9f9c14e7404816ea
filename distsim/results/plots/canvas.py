"""One metric's axes, and which part of the result they show."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from matplotlib.ticker import MaxNLocator

from distsim.errors import InputError
from distsim.results import digits, named_dims
from distsim.results.data import ResultData
from distsim.results.plots.labels import LABEL_WIDTH, PLAIN_TEXT, shortened, wrapped
from distsim.util import checks
from distsim.util.arrays import Array
from distsim.util.grid import indices_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.artist import Artist

_MAX_LEGEND_ENTRIES = 12
# These lengths are in characters.
_TITLE_WIDTH = 46
_LEGEND_WIDTH = 44
_LEGEND_SYMBOL_WIDTH = 6
_LONGEST_LEGEND_LABEL = 24
_SHORT_TICKS_BELOW = 1000


def _index_of_label(dim: str, label: object, labels: list[object]) -> int:
    """Return where a label is among `labels`. It may be given as the table prints it."""
    if label in labels:
        return labels.index(label)
    printed_labels = [digits.label(known) for known in labels]
    printed = digits.label(label)
    if printed_labels.count(printed) != 1:
        raise InputError(f"{dim} has no label {label!r}. {checks.suggest(label, printed_labels)}")
    return printed_labels.index(printed)


def _default_point(result: ResultData, metric: str) -> int:
    """Return the sweep point to show unless told otherwise: the best, or the first with data."""
    if result.metadata.best is not None:
        return result.metadata.best
    counts = result.summary["n"].sel(metric=metric).values
    has_data = counts.reshape(result.metadata.point_count, -1).any(axis=1)
    return int(has_data.argmax())


class Canvas:
    """The matplotlib axes for one metric, and the part of the result that they show.

    `fixed` holds the index along each dimension that is not drawn. It starts with what the user
    chose in `at`, and grows as the picture asks for a single point or policy. The title lists it,
    but for any threshold that this metric does not use.
    """

    def __init__(self, result: ResultData, ax: Any, metric: str, at: Mapping[str, object]) -> None:
        self.result = result
        self.metadata = result.metadata
        self.ax = ax
        self.metric = metric
        coords = self.metadata.coords_without_metric
        self.coords = {dim: labels.tolist() for dim, labels in coords.items()}
        self.fixed: dict[str, int] = {}
        self._default_point = _default_point(result, metric)
        self.legend_gap = 0.24  # below the axes, as a share of their height
        self._legend: dict[str, Artist] = {}
        for name, label in at.items():
            dim = self.metadata.parameter_names.get(name, name)
            checks.choice("dimension", dim, self.coords)
            self.fixed[dim] = _index_of_label(dim, label, self.coords[dim])
        self._needless = named_dims.only_for_others(result, metric)
        default_indices = indices_of(self._default_point, self.metadata.sweep)
        for dim in self._needless:
            self.fixed.setdefault(dim, default_indices[dim])
        self._has_whole_ticks = False

    def display_labels(self, dim: str) -> list[Any]:
        """Return a dimension's labels. Scenarios that are only numbered get their parameters."""
        labels = self.coords[dim]
        scenario_coords = self.metadata.scenario_coords
        only_numbered = labels == list(range(len(labels)))
        if not scenario_coords or dim == "policy" or not only_numbered:
            return labels
        parameters = {}
        for name, (_, values) in scenario_coords.items():
            parameters[name] = [digits.label(value) for value in values.tolist()]
        differing = {name: values for name, values in parameters.items() if len(set(values)) > 1}
        shown = differing or parameters
        descriptions = []
        for scenario in labels:
            settings = [f"{name}={values[scenario]}" for name, values in shown.items()]
            descriptions.append(", ".join(settings))
        return descriptions

    def varying_dims(self) -> list[str]:
        """Return the dimensions of the sweep that have several labels, and have not been fixed."""
        sweep = self.metadata.sweep
        return [dim for dim in sweep if dim not in self.fixed and len(sweep[dim]) > 1]

    def choose_dims(self, max_count: int) -> list[str]:
        """Return up to so many sweep dimensions to draw, and fix the rest at the default point."""
        drawn = self.varying_dims()[:max_count]
        for dim, index in indices_of(self._default_point, self.metadata.sweep).items():
            if dim not in drawn:
                self.fixed.setdefault(dim, index)
        return drawn

    def fix_point(self) -> int:
        """Fix every dimension of the sweep, and return the number of the point that is left."""
        self.choose_dims(0)
        point = 0
        for dim, labels in self.metadata.sweep.items():
            point = point * len(labels) + self.fixed[dim]
        return point

    def fix_policy(self) -> int:
        """Fix the policy, at the first unless one was chosen, and return its index."""
        if "policy" not in self.coords:
            return 0
        return self.fixed.setdefault("policy", 0)

    def summary_cell(self) -> xr.Dataset:
        """Fix the point and the policy, and return the metric's summary there."""
        self.fix_point()
        index = {"policy": self.fix_policy()} | self.fixed
        return self.result.summary.isel(index, missing_dims="ignore").sel(metric=self.metric)

    def detail(self, name: str) -> Array:
        """Fix the point and the policy, and return the metric's part of a detail there."""
        array = self.result.arrays[name]
        dims = self.metadata.details[name]
        trailing_shape = array.shape[array.ndim - len(dims) :]
        at_point = array.reshape(-1, *trailing_shape)[self.fix_point()]
        index = {"policy": self.fix_policy(), "metric": self.metadata.metrics.index(self.metric)}
        return at_point[tuple(index.get(dim, slice(None)) for dim in dims)]

    def label_axes(self, x_label: str, y_label: str) -> None:
        self.ax.set_xlabel(wrapped(x_label, 44), **PLAIN_TEXT)
        self.ax.set_ylabel(wrapped(y_label), **PLAIN_TEXT)

    def use_whole_ticks(self) -> None:
        """Let the x-axis have ticks only at whole numbers."""
        self.ax.xaxis.get_major_locator().set_params(integer=True)
        self._has_whole_ticks = True

    def draw_zero_line(self, *, upright: bool = False) -> None:
        """Mark where a difference is zero, with a margin to keep that line off the frame."""
        draw_line = self.ax.axvline if upright else self.ax.axhline
        draw_line(0, color="0.3", lw=1, ls="--")
        self.ax.update_datalim([(0, 0)], updatex=upright, updatey=not upright)
        self.ax.autoscale_view()

    def difference_label(self, quantity: str) -> str:
        """Return the label of an axis that shows a quantity minus that of the first policy."""
        baseline = shortened(self.metadata.baseline, 14)
        quantity = quantity.replace("\n", " ")
        one_line = f"{quantity} minus that of {baseline}"
        if len(one_line) <= LABEL_WIDTH:
            return one_line
        return f"{quantity}\nminus that of {baseline}"

    def add_to_legend(self, artist: Artist, label: object) -> None:
        """Give what was drawn an entry in the legend, unless that label has one already."""
        self._legend.setdefault(shortened(label, _LONGEST_LEGEND_LABEL), artist)

    def finish(self) -> None:
        """Add the title and the legend, and settle the ticks."""
        self._add_title()
        self._limit_ticks()
        if self._legend:
            self._add_legend()

    def _limit_ticks(self) -> None:
        """Fix how many ticks a linear axis may have.

        If that followed the size of the axes, longer ticks could push a label off the figure.
        """
        ax = self.ax
        are_short = self._has_whole_ticks and max(map(abs, ax.get_xlim())) < _SHORT_TICKS_BELOW
        for axis, most_steps in ((ax.xaxis, 8 if are_short else 5), (ax.yaxis, 7)):
            locator = axis.get_major_locator()
            if axis.get_scale() == "linear" and isinstance(locator, MaxNLocator):
                locator.set_params(nbins=most_steps)

    def _add_title(self) -> None:
        """Say at which label each dimension that is not drawn was fixed."""
        settings = []
        for dim, index in self.fixed.items():
            if dim in self._needless:
                continue
            label = self.display_labels(dim)[index]
            settings.append(f"{shortened(dim, 20)} = {shortened(label, 60)}")
        title = textwrap.fill(", ".join(settings), _TITLE_WIDTH, max_lines=2)
        self.ax.set_title(title, fontsize="small", loc="left", **PLAIN_TEXT)

    def _add_legend(self) -> None:
        """Draw the legend below the axes, where it can hide no data."""
        labels = list(self._legend)[:_MAX_LEGEND_ENTRIES]
        artists = [self._legend[label] for label in labels]
        column_width = _LEGEND_SYMBOL_WIDTH + max(map(len, labels))
        row_count = math.ceil(len(labels) / max(1, _LEGEND_WIDTH // column_width))
        legend = self.ax.legend(
            artists,
            labels,
            ncols=math.ceil(len(labels) / row_count),
            fontsize="small",
            borderaxespad=0,
            loc="upper center",
            bbox_to_anchor=(0.5, -self.legend_gap),
            frameon=False,
        )
        for text in legend.get_texts():
            text.update(PLAIN_TEXT)

"""How a search went, and how each parameter matters near the point that it found."""

from __future__ import annotations

import numpy as np

from distsim.results.plots.canvas import CHOSEN, Canvas
from distsim.results.plots.labels import Label
from distsim.results.search import headings_of, objective_of, objective_unit, outcome_of
from distsim.rules.searching.outcome import CONFIRM, SEARCH
from distsim.util import checks
from distsim.util.arrays import Floats

_SHOWN_SHARE = 0.8  # of the points tried, the best of which set the scale
_MOST_WITH_DOTS = 12  # values along a profile
_BAR_WIDTH = 0.4  # of the distance between two choices


def _frame_the_good(canvas: Canvas, tried: Floats, leading: Floats) -> None:
    """Set the y-axis to the better points, since the worst of a search may be any height."""
    sign = 1 if canvas.result.options["minimize"] else -1
    tried = sign * tried[np.isfinite(tried)]
    late = sign * leading[len(leading) // 4 :]
    late = late[np.isfinite(late)]
    if not len(tried):
        return
    best = min(np.quantile(tried, 0.01), late.min(initial=np.inf))
    worst = max(np.quantile(tried, _SHOWN_SHARE), late.max(initial=-np.inf))
    room = 0.08 * (worst - best)
    if room > 0:
        canvas.ax.set_ylim(sorted([sign * (best - room), sign * (worst + 3 * room)]))
        if (tried > worst + 3 * room).any():
            canvas.remarks.append("The worst points lie beyond the frame.")


def progress(canvas: Canvas) -> None:
    """Draw the objective at each point of the search, against the replications so far."""
    result, ax = canvas.result, canvas.ax
    history = result.history
    assert history is not None
    headings = headings_of(result)
    by_round = history.groupby(headings.round)[headings.n].sum().cumsum()
    spent = history[headings.round].map(by_round).to_numpy(float)
    objective = history[headings.statistics[0]].to_numpy(float)
    searched = (history[headings.stage] == SEARCH).to_numpy(bool)
    leading = searched & history[headings.leading].to_numpy(bool)

    style = {"color": "0.65", "ms": 2.5, "mew": 0}
    (dots,) = ax.plot(spent[searched], objective[searched], "o", **style)
    canvas.add_to_legend(dots, "points tried")
    if leading.any():
        (line,) = ax.plot(spent[leading], objective[leading], color="C0")
        canvas.add_to_legend(line, "where the search stood")
    confirmed = (history[headings.stage] == CONFIRM).to_numpy(bool)
    if confirmed.any():
        if result.options["metric"]:
            cell = result.summary.sel(metric=result.options["metric"])
            ax.vlines(spent[confirmed], cell["lower"], cell["upper"], color=CHOSEN)
        (star,) = ax.plot(
            spent[confirmed], objective[confirmed], "*", color=CHOSEN, mec="white", ms=14
        )
        canvas.add_to_legend(star, "best" if outcome_of(result).is_chosen else "nearest")
    if searched.any():
        ax.set_xscale("log")
    _frame_the_good(canvas, objective[searched], objective[leading | confirmed])
    quantity = Label(objective_of(result), objective_unit(result, canvas.units))
    canvas.label_axes("replications so far", quantity)


def parameters(canvas: Canvas, parameter: str) -> None:
    """Draw how a statistic changes as one parameter leaves its best value."""
    ax = canvas.ax
    outcome = outcome_of(canvas.result)
    profile = outcome.profiles[checks.choice("parameter", parameter, outcome.profiles)]
    values, tried, best = profile["values"], profile["tried"], outcome.point[parameter]
    are_numbers = all(type(value) in (int, float) for value in values)
    is_whole = all(type(value) is int for value in values)
    if are_numbers:
        marker = "o" if is_whole and len(values) <= _MOST_WITH_DOTS else ""
        style = {"marker": marker, "ms": 4}
        if is_whole:
            canvas.use_whole_ticks()
    else:
        canvas.name_columns([canvas.units.named(parameter).label(value) for value in values])
        tried = [values.index(value) for value in tried]
        best = values.index(best)
        values = list(range(len(values)))
        style = {"marker": "_", "ms": 24, "mew": 2, "ls": ""}
    (dots,) = ax.plot(tried, profile["seen"], "o", color="0.65", ms=2.5, mew=0)
    canvas.add_to_legend(dots, "points tried")
    (line,) = ax.plot(values, profile["changes"], color="C0", **style)
    canvas.add_to_legend(line, "rough fit")
    if tried:
        changes = np.array(profile["changes"])
        misfit = np.sqrt(np.mean((profile["seen"] - np.interp(tried, values, changes)) ** 2))
        shade = {"color": "C0", "alpha": 0.15, "lw": 0}
        if are_numbers:
            band = ax.fill_between(values, changes - misfit, changes + misfit, **shade)
        else:  # nothing lies between two choices
            band = ax.bar(values, 2 * misfit, _BAR_WIDTH, changes - misfit, **shade)[0]
            ax.use_sticky_edges = False
        canvas.add_to_legend(band, "its usual error")
    (star,) = ax.plot(best, 0, "*", color=CHOSEN, mec="white", ms=14)
    canvas.add_to_legend(star, "best" if outcome.is_chosen else "nearest")
    unit = canvas.units.of_estimates(outcome.profiled).of_differences
    canvas.label_axes(
        canvas.label_of(parameter), Label(f"{outcome.profiled}:\nchange from the star", unit)
    )

"""The sentence that states a study's decision and its guarantee, and the one on its method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distsim.checks import quoted
from distsim.expressions.requirements import requirements
from distsim.grid import labels_of
from distsim.results import digits
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.results.wording import settings

_NAMED = 3  # metrics, and factors of each


def _point(metadata: Metadata, number: int) -> str:
    labels = labels_of(number, metadata.sweep)
    return settings(labels | (metadata.point(number) if metadata.listed else {}))


def _sure(result: ResultData) -> str:
    return f"With {digits.percent(result.options['confidence'])} confidence"


def _best(result: ResultData) -> str:
    metadata, options = result.metadata, result.options
    if metadata.best is None:
        return "There is no estimate, so no point is named as best."
    best, metric = _point(metadata, metadata.best), options["metric"]
    if not result.converged:
        return f"Best so far, with no guarantee: {best}."
    goal = "least" if options["minimize"] else "greatest"
    goal += f' "{metric}"' if metric in metadata.unsampled else f' mean of "{metric}"'
    return (
        f"Best: {best}. {_sure(result)} it has the {goal}, "
        f"unless another is within {options['indifference']:g}."
    )


def _figures(result: ResultData, number: int) -> str:
    """A point, with its cost and the estimate of each statistic that is required."""
    metadata, texts = result.metadata, []
    cells = {name: each[number, 0] for name, each in result.cells.items()}
    for name in dict.fromkeys(each.statistic for each in requirements(result.options["require"])):
        i = metadata.metrics.index(name)
        texts.append(
            f"{name} is {digits.rounded(cells['estimate'][i], cells['half_width'][i]) or 'unknown'}"
        )
    cost = f", at a cost of {digits.rounded(cells['cost'][0])}" if "cost" in cells else ""
    return f"{_point(metadata, number)}{cost}, where {' and '.join(texts)}"


def _cheapest(result: ResultData) -> str:
    metadata, tolerances = result.metadata, result.options["tolerance"]
    wanted = " and ".join(result.options["require"])
    by = f"{tolerances[0]:g}" if len({*tolerances}) == 1 else "its tolerance"
    one = len(tolerances) == 1
    beats = f"beats {'the' if one else 'every'} limit by more than"
    cheapest, cheaper = ("cheapest", "cheaper") if result.options["cost"] else ("first", "earlier")
    if metadata.best is not None:
        found = _figures(result, metadata.best)
        if not result.converged:
            return f"Good enough, with no guarantee that it is the {cheapest}: {found}."
        return (
            f"{cheapest.title()} with {wanted}: {found}. {_sure(result)} it "
            f"{'does not miss the' if one else 'misses no'} limit by more than {by}, and no "
            f"{cheaper} point {beats} that."
        )
    nearest = f" The nearest is {_figures(result, metadata.ranked[0])}." if metadata.ranked else ""
    if not result.converged:
        return f"No point is yet known to have {wanted}, and there is no guarantee.{nearest}"
    return f"No point has {wanted}. {_sure(result)} none {beats} {by}.{nearest}"


def _drivers(result: ResultData) -> str:
    metadata, texts = result.metadata, []
    estimates, factors = result.cells["estimate"], metadata.parts["factor"]
    if len(estimates) > 1:
        texts.append(f"The shares are given for each of {len(estimates):,} sweep points.")
    else:
        totals = estimates[0, 1::2].T.clip(0, 1)
        for metric, total in [*zip(metadata.metrics, totals, strict=True)][:_NAMED]:
            if not np.isnan(total).any():
                order = np.argsort(-total[:-1], kind="stable")[:_NAMED]
                shares = ", ".join(f"{factors[i]} {total[i]:.0%}" for i in order)
                texts.append(
                    f"Of the variance of {quoted([metric])}, with interactions: {shares}; the "
                    f"model's own noise {total[-1]:.0%}."
                )
    if not result.converged:
        texts.append("Some shares are still too uncertain, so this ranking has no guarantee.")
    elif isinstance(atol := result.options["atol"], float):
        texts.append(f"{_sure(result)} each share is known to ±{100 * atol:g} percentage points.")
    return " ".join(texts)


_SENTENCES: dict[str, Callable[[ResultData], str]] = {
    "select_best": _best,
    "select_cheapest": _cheapest,
    "sensitivity": _drivers,
}
_METHODS = {
    "pairs": (
        "The best point was selected with Kim and Nelson's fully sequential procedure, with a "
        "first stage of {min_replications} and an indifference zone of {indifference:g}."
    ),
    "champion": (
        "The best point was selected by successive elimination with confidence sequences, with a "
        "first stage of {min_replications}: a point was dropped once it could not beat the best "
        "pessimistic bound by {indifference:g}."
    ),
    "threshold": (
        "From the cheapest up, each point was tested against each limit with a confidence "
        "sequence, with Bonferroni's correction over points and requirements."
    ),
    "indices": (
        "Sobol's first-order and total indices were estimated from independent rows of Saltelli's "
        "design, with the model's random streams as one more factor, and intervals by the delta "
        "method."
    ),
}


def sentence(result: ResultData) -> str:
    state = _SENTENCES.get(result.metadata.study)
    return state(result) if state else ""


def method(metadata: Metadata) -> str:
    """A result of `select_best` that names no procedure compared pairs."""
    procedure = metadata.procedure or "pairs" * ("indifference" in metadata.options)
    return _METHODS.get(procedure, "").format_map(metadata.options)

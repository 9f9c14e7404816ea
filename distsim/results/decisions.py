"""The sentence that states a study's decision and its guarantee, and the one on its method."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from distsim.expressions.requirements import requirements
from distsim.results import digits, limits, scenarios, search, uncertain
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.results.units import Units
from distsim.results.verdicts import verdict
from distsim.results.wording import point_settings
from distsim.util.arrays import Mask
from distsim.util.checks import quoted

_MAX_METRICS_NAMED = 3
_MAX_FACTORS_NAMED = 3  # for each metric
_FEWEST_TO_RELY_ON = 20  # replications, of a point that has not passed its test


def _with_confidence(result: ResultData) -> str:
    return f"With {digits.percent(result.options['confidence'])} confidence"


def guarantee_of_best(result: ResultData, units: Units) -> str:
    """Return what a finished `select_best` guarantees of the point that it chose."""
    metric = result.options["metric"]
    extreme = "least" if result.options["minimize"] else "greatest"
    quantity = f'"{metric}"' if metric in result.metadata.unsampled else f'mean of "{metric}"'
    indifference = units.of_estimates(metric).of_differences.exact(result.options["indifference"])
    return (
        f"{_with_confidence(result)} it has the {extreme} {quantity}, unless another is within "
        f"{indifference}."
    )


def basis_of_leader(result: ResultData) -> str:
    """Return how many replications the best point so far rests on, and how many rivals it has."""
    counts = result.cells["n"][:, 0].max(axis=1)
    count = counts[result.metadata.best]
    sentence = f"It has had {count:,} {'replication' if count == 1 else 'replications'}"
    is_alive = np.isnan(result.cells["dropped"][:, 0, 0])
    rivals = int(is_alive.sum()) - 1
    if not rivals:
        return f"{sentence}."
    sentence += (
        f", and {rivals:,} other {'point is' if rivals == 1 else 'points are'} still in the race"
    )
    not_run = int((counts == 0).sum())
    return f"{sentence}, {not_run:,} of them not yet run." if not_run else f"{sentence}."


def _best_sentence(result: ResultData) -> str:
    """Return which point `select_best` chose, and what is guaranteed of it."""
    metadata = result.metadata
    if metadata.best is None:
        if result.cells["n"].any() and result.ended != "finished":
            return "No point has had enough replications yet to be named as best."
        return "There is no estimate, so no point is named as best."
    best = point_settings(metadata, metadata.best)
    if not result.converged:
        return f"Best so far, with no guarantee: {best}. {basis_of_leader(result)}"
    return f"Best: {best}. {guarantee_of_best(result, Units(metadata))}"


def _point_with_estimates(result: ResultData, point: int) -> str:
    """Return a point as a phrase, with its cost and the estimate of each required statistic."""
    metadata = result.metadata
    cells = {name: array[point, 0] for name, array in result.cells.items()}
    estimates = []
    for statistic in limits.statistics(result):
        index = metadata.metrics.index(statistic)
        estimate = digits.rounded(cells["estimate"][index], cells["half_width"][index])
        estimates.append(f"{statistic} is {estimate or 'unknown'}")
    phrase = point_settings(metadata, point)
    if "cost" in cells:
        phrase += f", at a cost of {digits.rounded(cells['cost'][0])}"
    phrase += f", where {' and '.join(estimates)}"
    if "p_meets" in cells and not np.isnan(cells["p_meets"][0]):
        phrase += f", and which is good under {uncertain.chance_text(cells['p_meets'][0])} of them"
    return phrase


def word_for_cheapest(result: ResultData) -> str:
    """Return "cheapest", or "first" if there is no cost, and so the sweep's order decides."""
    return "cheapest" if result.options["cost"] else "first"


def guarantee_of_cheapest(result: ResultData, units: Units) -> str:
    """Return what a finished `select_cheapest` guarantees of its choice, or of choosing none."""
    margin = limits.margin(result, units)
    if len(result.options["tolerance"]) == 1:
        beats = "beats the limit by more than"
        does_not_miss = "does not miss the limit by more than"
    else:
        beats = "beats every limit by more than"
        does_not_miss = "misses no limit by more than"
    if result.metadata.best is None:
        return f"{_with_confidence(result)} none {beats} {margin}."
    cheaper = "cheaper" if result.options["cost"] else "earlier"
    return (
        f"{_with_confidence(result)} it {does_not_miss} {margin}, and no {cheaper} point {beats} "
        "that."
    )


def _is_well_within_limits(result: ResultData) -> Mask:
    """Return which points have every required interval wholly on the good side of its limit."""
    cells = {name: array[:, 0] for name, array in result.cells.items()}
    is_within = np.ones(result.metadata.point_count, bool)
    for requirement in requirements(result.options["require"]):
        metric = result.metadata.metrics.index(requirement.statistic)
        worst = cells["upper" if requirement.sign > 0 else "lower"][:, metric]
        is_within &= requirement.sign * (worst - requirement.limit) < 0
        is_within &= cells["n"][:, metric] >= _FEWEST_TO_RELY_ON
        is_within &= cells["half_width"][:, metric] > 0  # or a rare event may be yet to come
    return is_within


def _cheapest_that_looks_safe(result: ResultData) -> int | None:
    """Return the cheapest point that has not failed, and whose intervals are within the limits."""
    share_below_upper_end = (1 + result.options["confidence"]) / 2
    if result.options.get("assurance", 0) > share_below_upper_end:
        return None  # an interval says nothing of inputs that are rarer than its ends
    has_failed = (result.cells["meets"][:, 0] == 0).any(axis=1)
    looks_safe = _is_well_within_limits(result) & ~has_failed
    in_order = scenarios.in_order(result)
    candidates = in_order[looks_safe[in_order]]
    return int(candidates[0]) if len(candidates) else None


def safe_so_far(result: ResultData, units: Units) -> str:
    """Return a sentence on the cheapest point that looks safe, if none could yet be chosen."""
    metadata = result.metadata
    if metadata.best is not None or result.converged:
        return ""
    point = _cheapest_that_looks_safe(result)
    if point is None:
        return ""
    name = scenarios.name_of(metadata, point, units)
    if "cost" in result.cells:
        name += f", at a cost of {units.cost(result.cells['cost'][point, 0, 0])}"
    if len(result.options["require"]) == 1:
        evidence = "interval is wholly within the limit"
    else:
        evidence = "intervals are wholly within the limits"
    cheapest = word_for_cheapest(result)
    level = digits.percent(result.options["confidence"])
    return (
        f"The {cheapest} that looks safe so far is {name}: its {level} {evidence}, though it has "
        "not passed the full test."
    )


def _cheapest_sentence(result: ResultData) -> str:
    """Return which point `select_cheapest` chose, or that it chose none, and the guarantee."""
    metadata = result.metadata
    required = " and ".join(result.options["require"]) + uncertain.assurance_phrase(result)
    guarantee = guarantee_of_cheapest(result, Units(metadata))
    if metadata.best is None:
        nearest = ""
        if metadata.ranked:
            nearest = f" The nearest is {_point_with_estimates(result, metadata.ranked[0])}."
        if not result.converged:
            unknown = f"No point is yet known to have {required}, and there is no guarantee."
            return f"{unknown}{nearest} {safe_so_far(result, Units(metadata))}".rstrip()
        return f"No point has {required}. {guarantee}{nearest}"

    cheapest = word_for_cheapest(result)
    chosen = _point_with_estimates(result, metadata.best)
    if not result.converged:
        return f"Good enough, with no guarantee that it is the {cheapest}: {chosen}."
    return f"{cheapest.title()} with {required}: {chosen}. {guarantee}"


def _largest_shares(result: ResultData) -> Iterator[str]:
    """Yield a sentence for each of the first metrics, on the factors that explain most of it."""
    factors = result.metadata.parts["factor"]
    # Each factor has its first-order index and then its total one. The model's noise comes last.
    total_indices = result.cells["estimate"][0, 1::2].T.clip(0, 1)
    by_metric = list(zip(result.metadata.metrics, total_indices, strict=True))
    for metric, shares in by_metric[:_MAX_METRICS_NAMED]:
        if np.isnan(shares).any():
            continue
        largest = np.argsort(-shares[:-1], kind="stable")[:_MAX_FACTORS_NAMED]
        ranking = ", ".join(f"{factors[index]} {shares[index]:.0%}" for index in largest)
        yield (
            f"Of the variance of {quoted([metric])}, with interactions: {ranking}; the "
            f"model's own noise {shares[-1]:.0%}."
        )


def _sensitivity_sentence(result: ResultData) -> str:
    """Return which factors `sensitivity` found to matter most, and how sure that is."""
    point_count = len(result.cells["estimate"])
    if point_count > 1:
        sentences = [f"The shares are given for each of {point_count:,} sweep points."]
    else:
        sentences = list(_largest_shares(result))
    atol = result.options["atol"]
    if not result.converged:
        sentences.append("Some shares are still too uncertain, so this ranking has no guarantee.")
    elif isinstance(atol, float):
        sentences.append(
            f"{_with_confidence(result)} each share is known to ±{100 * atol:g} percentage points."
        )
    return " ".join(sentences)


_SENTENCES: dict[str, Callable[[ResultData], str]] = {
    "select_best": _best_sentence,
    "select_cheapest": _cheapest_sentence,
    "optimize": search.sentence,
    "sensitivity": _sensitivity_sentence,
    "validate": verdict,
}
_PROCEDURES = {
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
    "assurance": (
        "From the cheapest up, each point's worst excess over any limit was tested at its "
        "{assurance:g} quantile over the inputs, with Bonferroni's correction over points and "
        "looks."
    ),
    "search": (
        "The point was sought by an evolution strategy that a quadratic regression guides, with "
        "common random numbers within each round and new ones for the next. Its finalists raced "
        "on further streams, with Bonferroni's correction over finalists and looks. The estimates "
        "are from yet other replications."
    ),
    "assured search": (
        "The point was sought at the central inputs, by an evolution strategy that a quadratic "
        "regression guides. Part of the way, the limits were tightened by what a run under draws "
        "of the inputs showed. Its finalists were bisected from the boldest to the safest: each "
        "one's worst excess over any limit was tested at its {assurance:g} quantile over the "
        "inputs, with Bonferroni's correction over finalists and looks."
    ),
    "indices": (
        "Sobol's first-order and total indices were estimated from independent rows of Saltelli's "
        "design, with the model's random streams as one more factor, and intervals by the delta "
        "method."
    ),
    "validation": (
        "They were compared with the means of the observed periods, which were taken as "
        "independent. The interval of a difference rests on the t statistic of the two samples, "
        "whose law was found by resampling the replications in sets as large as the data, and the "
        "intervals of all metrics were calibrated to hold at once."
    ),
}


def sentence(result: ResultData) -> str:
    """Return the study's decision with its guarantee, or an empty string if it makes none."""
    describe = _SENTENCES.get(result.metadata.study)
    return describe(result) if describe else ""


def procedure_sentence(metadata: Metadata) -> str:
    """Return how the study's decision was made, or an empty string if it makes none."""
    procedure = metadata.procedure
    if not procedure and "indifference" in metadata.options:
        procedure = "pairs"  # a result of `select_best` that names no procedure compared pairs
    return _PROCEDURES.get(procedure, "").format_map(metadata.options)

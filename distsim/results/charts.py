"""Pictures that have a row for each estimate: what they hold, for a page or a plot to draw."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from distsim.results import changes, digits, limits, named_dims, scenarios, uncertain, wording
from distsim.results.changes import Change, Evidence
from distsim.results.data import ResultData
from distsim.results.readings import Reading, Readings
from distsim.results.scenarios import Columns
from distsim.results.units import COST, NO_UNIT, SHARE, Unit, Units
from distsim.util.arrays import Integers

INPUTS_CAPTION = "The longer an input's bar, the more it would help to have better data on it."
Fixed = Mapping[str, int]  # the index that is shown along some dimensions, or of the policy
_NOTHING_FIXED: Fixed = MappingProxyType({})
_LARGEST_RELATIVE_CHANGE = 3.0  # beyond which one axis for all metrics would hide the others


@dataclass(frozen=True)
class Mark:
    """A dot with a bar, in the coordinates of a chart's axis. An end may be infinite or NaN."""

    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    is_chosen: bool = False
    is_faint: bool = False  # as a difference is that may be chance, or a point that misses a limit


@dataclass(frozen=True)
class RowChart:
    """Marks on one axis, each in a row with its labels and its figures.

    `labels` and `figures` hold a column of text under each heading. With no `unit` the rows do not
    share a scale, and the axis has no ticks. `has_bars` draws each estimate as a bar from zero.
    """

    heading: str
    caption: str
    labels: Columns
    figures: Columns
    marks: list[Mark]
    axis: str
    unit: Unit | None
    guides: list[float] = field(default_factory=list)  # lines across all rows, at zero or a limit
    has_bars: bool = False
    omission: str = ""  # a sentence on the rows that are left out


def _mark(reading: Reading, divisor: float = 1.0, **looks: bool) -> Mark:
    return Mark(
        reading.estimate / divisor, reading.lower / divisor, reading.upper / divisor, **looks
    )


def _level(result: ResultData) -> str:
    return digits.percent(result.options["confidence"])


def _figures(readings: Sequence[Reading], unit: Unit, interval_heading: str) -> Columns:
    """Return the columns of the estimates and of their intervals."""
    estimates = []
    intervals = []
    for reading in readings:
        estimates.append(reading.amount(unit))
        intervals.append(reading.span(unit))
    return {"estimate": estimates, interval_heading: intervals}


def _policy_column(result: ResultData, policies: Sequence[int]) -> Columns:
    """Return the column of the policies' names, or none in a study without them."""
    names = result.metadata.policies
    return {"policy": [names[policy] for policy in policies]} if names else {}


def _ranked_cells(result: ResultData, readings: Readings, fixed: Fixed) -> Integers:
    """Return the (point, policy) of each estimate: in a decision's order, or else least first."""
    known = readings.among(fixed)
    if result.metadata.ranked:
        order = scenarios.in_order(result)
        points = order[known[order, 0]]
        return np.column_stack([points, np.zeros_like(points)])
    return np.argwhere(known)[np.argsort(readings.estimates[known], kind="stable")]


def _order_sentence(result: ResultData) -> str:
    if scenarios.has_ranking(result):
        return "Best first."
    if not result.metadata.ranked:
        return "Lowest first."
    return "Cheapest first." if COST in result.cells else "In the order that was tried."


def _shown_ranks(result: ResultData, cells: Integers, most: int) -> tuple[Integers, str]:
    """Return up to so many of the ranked cells, and a sentence on any that are left out."""
    count = len(cells)
    if count <= most:
        return cells, ""
    if scenarios.has_ranking(result):
        return cells[:most], f"The best {most:,} of {count:,} scenarios."
    if result.metadata.ranked:
        (chosen,) = np.nonzero(cells[:, 0] == result.metadata.best)
        end = max(int(chosen[0]) + 1, most) if len(chosen) else count
        return cells[end - most : end], f"{most:,} of the {count:,} scenarios that were run."
    half = most // 2
    ends = np.concatenate([cells[:half], cells[-half:]])
    return ends, f"The lowest {half:,} and the highest {half:,} of {count:,}."


def ranking(
    result: ResultData,
    metric: str,
    units: Units,
    most: int,
    fixed: Fixed = _NOTHING_FIXED,
) -> RowChart:
    """Return the scenarios in ranked rows, each with the parameters that differ."""
    metadata = result.metadata
    readings = Readings(result, metric)
    cells, omission = _shown_ranks(result, _ranked_cells(result, readings, fixed), most)
    caption = _order_sentence(result)
    points, policies = cells.T.tolist()
    shown = [readings.at(point, policy) for point, policy in cells.tolist()]
    without = [*fixed, *named_dims.only_for_others(result, metric)]
    labels = scenarios.differing(metadata, points, units, without)
    labels |= _policy_column(result, policies)
    unit = units.of_estimates(metric)
    figures = _figures(shown, unit, f"{_level(result)} interval")
    if COST in readings.cells:
        costs = readings.cells[COST][points, 0].tolist()
        figures = {COST: [units.cost(cost) for cost in costs], **figures}
    misses = np.zeros(len(points), bool)
    if "meets" in readings.cells:
        verdicts = readings.cells["meets"][points, 0]
        figures["meets"] = [{0.0: "no", 1.0: "yes"}.get(verdict, "") for verdict in verdicts]
        misses = verdicts != 1
    if not metadata.ranked:
        figures[""] = ["" if reading.converged else "provisional" for reading in shown]
    marks = [
        _mark(reading, is_chosen=point == metadata.best, is_faint=bool(missed))
        for reading, point, missed in zip(shown, points, misses, strict=True)
    ]
    guides = limits.values_on(result, metric)
    if any(reading.has_interval for reading in shown):
        caption += " A dot is an estimate, and its bar the interval."
    if guides:
        caption += " The dashed line is the limit."
    return RowChart(
        metric, caption, labels, figures, marks, metric, unit, guides, omission=omission
    )


def groups(result: ResultData, metric: str, units: Units, most: int) -> RowChart:
    """Return a statistic by group, with a row for each group in each scenario."""
    readings = Readings(result, metric)
    is_known = ~np.isnan(readings.curve["estimate"]) & readings.known[..., None]
    cells = np.argwhere(np.moveaxis(is_known, 2, 1))  # each is (point, group, policy)
    caption = "A dot is a group's estimate. All the true values are likely to lie on their bars."
    omission = f"The first {most:,} of {len(cells):,} estimates." if len(cells) > most else ""
    points, places, policies = cells[:most].T.tolist()
    shown = list(map(readings.at, points, policies, places))
    without = named_dims.only_for_others(result, metric)
    labels = scenarios.differing(result.metadata, points, units, without)
    by = wording.grouped_by(result.metadata, metric)
    labels[by] = [readings.position(place, units.of_positions(metric)) for place in places]
    labels |= _policy_column(result, policies)
    unit = units.of_estimates(metric)
    figures = _figures(shown, unit, f"{_level(result)} band")
    marks = list(map(_mark, shown))
    return RowChart(metric, caption, labels, figures, marks, metric, unit, omission=omission)


def _suits_a_share(change: Change) -> bool:
    """Return whether a change can be shown as a share of the value before."""
    size = abs(change.before.estimate)
    if size == 0 or change.before.lower <= 0 <= change.before.upper:
        return False
    return abs(change.difference.estimate) < _LARGEST_RELATIVE_CHANGE * size


def _divisors(shown: Sequence[Change], baseline: str) -> tuple[list[float], str, Unit | None]:
    """Return by what to divide the changes of several metrics, with the axis' name and unit.

    They become shares of the baseline if all of those make sense, and else each metric gets a scale
    of its own.
    """
    sizes = [abs(change.before.estimate) for change in shown]
    if all(map(_suits_a_share, shown)):
        return sizes, f"as a share of {baseline}", SHARE
    reach: dict[str, float] = {}
    for change in shown:
        ends = change.difference.estimate, change.difference.lower, change.difference.upper
        finite = [abs(end) for end in ends if math.isfinite(end)]
        reach[change.metric] = max([reach.get(change.metric, 0.0), *finite])
    divisors = [reach[change.metric] or 1.0 for change in shown]
    return divisors, "on each metric's own scale", None


def _change_figures(result: ResultData, shown: Sequence[Change], units: Units) -> Columns:
    """Return the columns of the values before and after, the changes, and their intervals."""
    befores, afters, differences, intervals = [], [], [], []
    for change in shown:
        unit = units.of_estimates(change.metric)
        before, after = change.levels(unit)
        befores.append(before)
        afters.append(after)
        found = change.difference
        differences.append(found.signed(unit.of_differences.brief))
        intervals.append(found.span(unit.of_differences.brief))
    headings = ("from", "to", "change")
    if not result.metadata.policies:
        headings = ("observed", "model", "difference")
    figures = dict(zip(headings, (befores, afters, differences), strict=True))
    figures[f"{_level(result)} interval"] = intervals
    figures[""] = ["" if change.difference.converged else "provisional" for change in shown]
    return figures


def _chosen_changes(
    result: ResultData, metrics: Sequence[str], most: int, fixed: Fixed
) -> tuple[list[Change], int]:
    """Return up to so many changes, the strongest of each metric, and how many there are in all."""
    of_metrics = [found for found in changes.all_changes(result) if found.metric in metrics]
    for found in of_metrics:
        found.known = found.differences.among(fixed, first_policy=1)
    total = sum(int(found.known.sum()) for found in of_metrics)
    per_metric = most if total <= most else max(most // len(of_metrics), 1)
    shown = []
    for found in of_metrics[:most]:
        strongest = found.strongest_first(per_metric)
        shown += sorted(strongest, key=lambda change: (change.point, change.difference.estimate))
    return shown, total


def differences(
    result: ResultData,
    metrics: Sequence[str],
    units: Units,
    most: int,
    fixed: Fixed = _NOTHING_FIXED,
) -> RowChart:
    """Return all the differences of a comparison on one axis."""
    metadata = result.metadata
    shown, total = _chosen_changes(result, metrics, most, fixed)
    labels = {"metric": [change.metric for change in shown]}
    labels |= scenarios.differing(metadata, [change.point for change in shown], units, fixed)
    if metadata.policy_count > 2:
        labels |= _policy_column(result, [change.policy + 1 for change in shown])
    if metadata.policies:
        subject = (
            wording.named(metadata.policies[1]) if metadata.policy_count == 2 else "Each policy"
        )
        heading = f"{subject} against {wording.named(metadata.baseline)}"
        baseline = "the estimate before"
    else:
        heading = "The model against the data"
        baseline = "the observed mean"
    unit: Unit | None = NO_UNIT
    if len(set(labels["metric"])) == 1:
        metric = shown[0].metric
        divisors = [1.0] * len(shown)
        axis = f"change in {metric}"
        unit = units.of_estimates(metric).of_differences
        if len(labels) > 1:
            del labels["metric"]
            heading = f"{metric}: {heading}"
    else:
        divisors, axis, unit = _divisors(shown, baseline)
    marks = [
        _mark(change.difference, divisor, is_faint=change.evidence != Evidence.CLEAR)
        for change, divisor in zip(shown, divisors, strict=True)
    ]
    caption = "A dot is a difference, and its bar the interval. The dashed line is no difference."
    if any(mark.is_faint for mark in marks):
        caption += " A hollow dot may be chance."
    omission = ""
    if total > len(shown):
        omission = f"The {len(shown):,} clearest and largest of {total:,} differences."
    figures = _change_figures(result, shown, units)
    return RowChart(heading, caption, labels, figures, marks, axis, unit, [0.0], omission=omission)


def indices(result: ResultData, metric: str, units: Units, most: int) -> RowChart:
    """Return the factors of a sensitivity analysis, ranked by their total index at each point."""
    metadata = result.metadata
    readings = Readings(result, metric)
    factors = metadata.parts["factor"]
    totals = readings.estimates[:, 1::2]  # each factor has its first-order index, and then this
    ranks = np.argsort(-totals, axis=1, kind="stable")
    cells = [(point, int(factor)) for point in range(len(ranks)) for factor in ranks[point]]
    cells = [cell for cell in cells if not np.isnan(totals[cell])][:most]
    labels = scenarios.differing(metadata, [point for point, _ in cells], units)
    labels["factor"] = [factors[factor] for _, factor in cells]
    in_all = [readings.at(point, 2 * factor + 1) for point, factor in cells]
    alone = [readings.at(point, 2 * factor) for point, factor in cells]
    interval_heading = f"{_level(result)} interval"
    figures = _figures(in_all, SHARE, interval_heading)
    figures = {"in all": figures.pop("estimate"), **figures}
    figures["alone"] = _figures(alone, SHARE, interval_heading)["estimate"]
    caption = (
        "A bar is a factor's share of the variance in all, which includes its interactions with "
        'others. So the shares may add up to over 100%. "noise" is the model\'s own randomness.'
    )
    marks = list(map(_mark, in_all))
    axis = "share of the variance"
    return RowChart(metric, caption, labels, figures, marks, axis, SHARE, has_bars=True)


def input_shares(result: ResultData, metrics: Sequence[str], most: int) -> RowChart:
    """Return each uncertain input's share of the variance of these metrics or differences."""
    metadata = result.metadata
    names = uncertain.input_names(metadata)
    shares = uncertain.shares(result, compared=bool(result.difference_cells))
    if metadata.best is not None:
        shares = shares[[metadata.best]]
    labels: Columns = {"metric": [], "input": []}
    marks: list[Mark] = []
    for metric in metrics:
        by_scenario = shares[:, :, metadata.metrics.index(metric)].reshape(-1, len(names))
        by_scenario = by_scenario[~np.isnan(by_scenario).any(axis=1)]
        if not len(by_scenario):
            continue
        means = by_scenario.mean(axis=0)
        largest_first = np.argsort(-means, kind="stable")
        for number in largest_first[: most - len(marks)]:
            labels["metric"].append(metric)
            labels["input"].append(names[number])
            marks.append(Mark(float(means[number])))
    if len(metrics) == 1:
        del labels["metric"]
    figures = {"share": [uncertain.share_text(mark.estimate) for mark in marks]}
    caption = INPUTS_CAPTION
    if shares[:, :, 0, 0].size > 1:
        caption += " It is the mean over the scenarios."
    heading = "Where the uncertainty comes from"
    axis = "share of the uncertainty (variance)"
    return RowChart(heading, caption, labels, figures, marks, axis, SHARE, has_bars=True)

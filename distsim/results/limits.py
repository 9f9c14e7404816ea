"""A study's requirements and their tolerances, in a reader's words and units."""

from __future__ import annotations

from distsim.expressions.requirements import requirements
from distsim.results.data import ResultData
from distsim.results.units import Units
from distsim.results.wording import named


def statistics(result: ResultData) -> list[str]:
    """Return the metrics on which the study sets limits, each once. Most studies have none."""
    required = requirements(result.options.get("require") or ())
    return list(dict.fromkeys(requirement.statistic for requirement in required))


def values_on(result: ResultData, metric: str) -> list[float]:
    """Return the limits that are set on a metric."""
    required = requirements(result.options.get("require") or ())
    return [requirement.limit for requirement in required if requirement.statistic == metric]


def phrase_on(result: ResultData, metric: str, units: Units) -> str:
    """Return the limits on a metric as a phrase, such as "at most 5%", which is empty if none."""
    phrases = []
    for requirement in requirements(result.options.get("require") or ()):
        if requirement.statistic == metric:
            side = "at most" if requirement.sign > 0 else "at least"
            phrases.append(f"{side} {units.of_estimates(metric).exact(requirement.limit)}")
    return " and ".join(phrases)


def phrase(result: ResultData, units: Units) -> str:
    """Return all the requirements as a phrase, such as "late at most 5%"."""
    phrases = [f"{named(name)} {phrase_on(result, name, units)}" for name in statistics(result)]
    return " and ".join(phrases)


def margin(result: ResultData, units: Units, metric: str | None = None) -> str:
    """Return by how much the limits may be missed: all of them, or those on one metric."""
    required = requirements(result.options["require"])
    margins = set()
    for requirement, tolerance in zip(required, result.options["tolerance"], strict=True):
        if metric in (None, requirement.statistic):
            margins.add(units.of_estimates(requirement.statistic).of_differences.exact(tolerance))
    return margins.pop() if len(margins) == 1 else "its tolerance"

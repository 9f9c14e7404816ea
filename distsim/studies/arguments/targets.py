"""From the options that say when to stop, such as `rtol` and `replications`, to a `Target`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from distsim.errors import InputError
from distsim.rules.target import Target, Tolerance
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.arguments.values import checked_names
from distsim.util import checks

DEFAULT_RTOL = 0.05
COUNT_OPTIONS = ("replications", "min_replications", "max_replications")

_NumberCheck = Callable[[str, object], float]


def _checked_count(name: str, value: object) -> int:
    """Return a count of replications. A floor or a budget needs two, to give an interval."""
    least = 1 if name == "replications" else 2
    return checks.whole(name, value, least, MAX_REPLICATIONS)


def _single_tolerance(what: str, value: object, check: _NumberCheck, other: object) -> float:
    """Return one tolerance. It may be zero only if the `other` kind is there to end the run."""
    is_zero = isinstance(value, int | float) and not value
    if is_zero and other:
        return 0.0
    return check(what, value)


def _checked_tolerance(what: str, value: object, check: _NumberCheck, other: object) -> Tolerance:
    """Return `rtol` or `atol`: None, one number, or a number by metric.

    `other` is the other of the two, in any of those forms.
    """
    if value is None:
        return None
    if not isinstance(value, Mapping):
        return _single_tolerance(what, value, check, other)
    by_metric = {}
    for metric in checked_names(what, value):
        other_of_metric = other.get(metric) if isinstance(other, Mapping) else other
        description = f'{what} of "{metric}"'
        by_metric[metric] = _single_tolerance(description, value[metric], check, other_of_metric)
    return by_metric


def _refuse_beside_fixed_count(given: Mapping[str, object]) -> None:
    """Raise an error if an option was given that has no meaning beside `replications`."""
    for name in ("rtol", "atol", "min_replications", "max_replications"):
        if name in given:
            raise InputError(
                f"replications fixes the count, so {name} cannot apply. Give one or the other; "
                "max_replications limits a run that has a target."
            )


def checked_target(given: Mapping[str, object]) -> Target:
    """Return the target that the given options set. With none, it is the default `rtol`."""
    rtol = _checked_tolerance("rtol", given.get("rtol"), checks.fraction, given.get("atol"))
    atol = _checked_tolerance("atol", given.get("atol"), checks.positive, rtol)
    confidence = checks.confidence(given.get("confidence", Target.confidence))
    counts = {}
    for name, value in given.items():
        if name in COUNT_OPTIONS:
            counts[name] = _checked_count(name, value)

    if "replications" in counts:
        _refuse_beside_fixed_count(given)
    elif rtol is None and atol is None:
        rtol = DEFAULT_RTOL
    floor = counts.get("min_replications")
    budget = counts.get("max_replications")
    if floor and budget and floor > budget:
        raise InputError("min_replications is above max_replications.")
    return Target(
        rtol,
        atol,
        confidence,
        replications=counts.get("replications"),
        min_replications=floor,
        max_replications=budget,
    )


def check_targets_are_kept(target: Target, metrics: Sequence[str]) -> None:
    """Raise an error if the target names a metric that is not among those the user asked for."""
    kept = set(metrics)
    for name in target.named:
        if name not in kept:
            raise InputError(
                f'there is a target for "{name}", which is not among the metrics kept. '
                + checks.suggest(name, metrics)
            )

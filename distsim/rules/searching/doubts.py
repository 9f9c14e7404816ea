"""The warnings of a search that has ended."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.rules.searching.outcome import FOUND, MISSES, NO_VALUE, UNPROVEN, Outcome
from distsim.rules.searching.trials import LARGEST, Trials
from distsim.search.search import Search
from distsim.util.checks import listing, quoted

_MOST_LACKING = 0.05  # of the points, since the first have too few rows for what is seldom seen


def _failures(trials: Trials) -> Iterator[str]:
    """Yield a warning if the model has failed at some points, or given no value there."""
    entries = trials.entries
    if trials.first_failure:
        entry, failure = trials.first_failure
        failed_at = sum(bool(entry.failed) for entry in entries)
        yield (
            f"The model failed at {failed_at:,} of the {len(entries):,} points in the history, "
            "and the search avoided those where more than a tenth of the replications failed. A "
            "better point may lie among them. The first failure was at "
            f"{listing(entry.values)}: {failure.reason}"
        )
    lacking = [
        entry
        for entry in entries
        if not entry.failed and not all(abs(value) <= LARGEST for value in entry.statistics)
    ]
    if _MOST_LACKING * len(entries) < len(lacking) < len(entries):
        yield (
            f"The model gave no value, or a vast one, at {len(lacking):,} of the "
            f"{len(entries):,} points in the history, so the search avoided them. A better "
            f"point may lie among them. The first was {listing(lacking[0].values)}."
        )


def _lack_of_effect(verdict: str, trials: Trials, search: Search) -> Iterator[str]:
    """Yield a warning if the parameters were not seen to matter to the objective."""
    goal = trials.goal
    objective = "The cost" if goal.is_cost and goal.minimize else quoted([goal.objective])
    if verdict == NO_VALUE:
        yield (
            f"No point gave a value of {quoted(goal.metrics)}, so none could be chosen. Check that "
            f"the model returns numbers there, and not NaN or more than {LARGEST:g}."
        )
    elif search.effects.valid_points == 1:
        yield "Only one point was found that is allowed and gives a value, so there was no choice."
    elif not search.effects.has_differed:
        yield (
            f"{objective} was exactly the same at all the points that shared their random numbers, "
            "so it seems to ignore every parameter in vary. Check that the model reads them, and "
            "not values that were computed from them beforehand. If it marks a rare event, that "
            "has not happened yet."
        )
    elif search.effects.is_all_noise:
        yield (
            f"{objective} differed among the points by no more than noise does, so the choice may "
            "be pure chance. Check that the model reads the parameters in vary, or raise the "
            "budget."
        )


def unmet(outcome: Outcome, indifference: float | None) -> Iterator[str]:
    """Yield a warning if a requirement, or the indifference, has not been met."""
    if outcome.verdict == MISSES:
        yield (
            "No point was found that meets the requirements. The summary is of the one that came "
            "nearest. If that is near, raise the budget. If not, widen the ranges in vary, or "
            "loosen require or subject_to."
        )
    elif outcome.verdict == UNPROVEN:
        yield (
            "The point in the summary seems to meet the requirements, but that could not be shown. "
            "Raise the budget, or the tolerance."
        )
    elif outcome.verdict == FOUND and not outcome.is_complete:
        yield (
            "The budget or the time ran out before the best could be told to within "
            f"{indifference:g}. Allow more, or a larger indifference."
        )


def of_search(verdict: str, trials: Trials, search: Search) -> Iterator[str]:
    """Yield the warnings on what the search itself has met."""
    yield from _lack_of_effect(verdict, trials, search)
    yield from _failures(trials)

"""What `optimize` has found, in sentences that say what is guaranteed and what is not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from distsim.results import digits, limits, uncertain
from distsim.results.data import ResultData
from distsim.results.units import COST, Unit, Units, cost_name
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Headings
from distsim.rules.searching.outcome import FLAT, FOUND, MISSES, NO_VALUE, REFUTED, Outcome
from distsim.util.checks import quoted
from distsim.util.grid import Label


def outcome_of(result: ResultData) -> Outcome:
    """Return what the search behind a result has found."""
    return Outcome(**result.metadata.search)


def objective_of(result: ResultData) -> str:
    """Return the metric that a search has improved, or the name of the cost."""
    return str(result.options["metric"] or cost_name(result.metadata))


def headings_of(result: ResultData) -> Headings:
    """Return what the columns of a search's history are called."""
    options = result.options
    goal = Goal(
        objective_of(result),
        is_cost=not options["metric"],
        minimize=options["minimize"],
        require=options["require"],
        tolerances=options["tolerance"],
    )
    return Headings.of(list(outcome_of(result).point), goal)


def objective_unit(result: ResultData, units: Units) -> Unit:
    """Return the unit of the objective."""
    metric = result.options["metric"]
    return units.of_estimates(metric) if metric else units.named(COST)


def _settings(point: Mapping[str, Label], units: Units) -> str:
    """Return a point as a phrase, such as "nurses = 4, rule = fifo"."""
    return ", ".join(f"{name} = {units.named(name).label(value)}" for name, value in point.items())


def _estimate(result: ResultData, metric: str, units: Units) -> str:
    """Return a phrase such as "wait is 4.2 ± 0.1"."""
    place = result.metadata.metrics.index(metric)
    value, half_width = (result.cells[name][0, 0, place] for name in ("estimate", "half_width"))
    unit = units.of_estimates(metric)
    amount = unit.amount(value, half_width) or "unknown"
    if half_width > 0:
        amount += f" ± {unit.of_differences.amount(half_width, half_width)}"
    return f"{metric} is {amount}"


def _point(result: ResultData, units: Units) -> str:
    """Return the point as a phrase, with its cost and the estimates that the goal is about."""
    outcome = outcome_of(result)
    phrase = _settings(outcome.point, units)
    if outcome.cost is not None:
        name, amount = objective_of(result), units.named(COST).rough(outcome.cost)
        if result.options["minimize"]:
            phrase += f", at a cost of {amount}"
        elif name not in outcome.point:
            phrase += f", so that {name} = {amount}"
    # Under uncertain inputs an interval is lopsided, and has a sentence of its own.
    if result.cells["n"].any() and not uncertain.input_names(result.metadata):
        required = limits.statistics(result)
        metrics = dict.fromkeys(filter(None, [result.options["metric"], *required]))
        phrase += f", where {' and '.join(_estimate(result, name, units) for name in metrics)}"
    return phrase


def headline(result: ResultData, units: Units, *, with_estimates: bool = True) -> str:
    """Return the sentence that names the point, and says what it is."""
    verdict = outcome_of(result).verdict
    required = " and ".join(result.options["require"])
    point = _point(result, units)
    if not with_estimates:  # as in a report, which has its own lines for them
        required = limits.phrase(result, units)
        point = _settings(outcome_of(result).point, units)
    required += uncertain.assurance_phrase(result)
    if verdict == FOUND:
        return f"Best found with {required}: {point}." if required else f"Best found: {point}."
    if verdict == FLAT:
        return f"No point was better than any other, so this will do: {point}."
    if verdict == NO_VALUE:
        return "No point has an estimate, so none is named as best."
    if verdict == REFUTED:
        return f"No point is known to have {required}. This one failed the last check: {point}."
    if verdict == MISSES:
        return f"No point was found with {required}. The nearest is {point}."
    if required:
        return f"No point is yet known to have {required}. The likeliest is {point}."
    return f"Best so far, with no guarantee: {point}."


def gain_on_start(result: ResultData, units: Units) -> str:
    """Return the sentence on how much better the point is than `start`, if that is known."""
    outcome = outcome_of(result)
    if outcome.gain is None:
        return ""
    if dict(outcome.point) == result.options["start"]:
        return "That is start itself."
    gain, lower, upper = outcome.gain
    unit = objective_unit(result, units).of_differences
    is_less = (gain > 0) == result.options["minimize"]
    change = f"{unit.rough(abs(gain))} {'less' if is_less else 'more'}"
    if outcome.cost is not None and result.options["minimize"]:
        return f"That costs {change} than start." if gain else "That costs the same as start."
    half_width = (upper - lower) / 2
    if not gain and not half_width:
        return f"{quoted([objective_of(result)])} is the same there as at start."
    if half_width:
        reach = unit.amount(half_width, half_width)
        change = f"{unit.amount(abs(gain), half_width)} ± {reach} {'less' if is_less else 'more'}"
    doubt = ", so it may be no better" if lower <= 0 <= upper else ""
    return f"{quoted([objective_of(result)])} is {change} there than at start{doubt}."


def _of_requirements(result: ResultData, units: Units) -> str:
    """Return the clause on the limits that a point which has passed does not miss."""
    margin = limits.margin(result, units) + uncertain.assurance_phrase(result)
    if len(result.options["tolerance"]) == 1:
        return f"the best point does not miss the limit by more than {margin}"
    return f"the best point misses no limit by more than {margin}"


def _of_finalists(result: ResultData, units: Units) -> str:
    """Return the clause on how much better another finalist may be, if that is known."""
    outcome = outcome_of(result)
    others = outcome.finalists - 1
    if not others or outcome.shortfall is None or outcome.cost is not None:
        return ""
    if result.options["require"]:
        clause = "no other finalist that may meet the requirements is better"
    elif others == 1:
        clause = "the other finalist is not better"
    else:
        clause = f"none of the {others} other finalists is better"
    if not outcome.shortfall:
        return clause
    unit = objective_unit(result, units).of_differences
    return f"{clause} by more than {unit.rough(digits.rounded_up(outcome.shortfall))}"


def guarantee(result: ResultData, units: Units) -> str:
    """Return the sentences on what is guaranteed of a point that has won, and what is not."""
    outcome = outcome_of(result)
    if outcome.verdict != FOUND:
        return ""
    clauses = [_of_requirements(result, units)] if result.options["require"] else []
    clauses += filter(None, [_of_finalists(result, units)])
    sentences = ["The estimates are from replications that played no part in the choice."]
    if clauses:
        confidence = f"{digits.percent(result.options['confidence'])} confidence"
        if len(clauses) > 1:
            confidence += " each"
        sentences.append(f"With {confidence}, {', and '.join(clauses)}.")
    is_assured = "assurance" in result.options
    if is_assured:
        sentences = uncertain.chance_of_meeting(result, 0) + sentences
    elif uncertain.input_names(result.metadata):
        sentences.append("The points were compared with the inputs at their central values.")
    if outcome.shortfall is None and not is_assured:
        sentences.append("The finalists had too few replications to be ranked with a guarantee.")
    sentences.append(
        f"The search tried {outcome.tried:,} points, and cannot rule out that another is better."
    )
    return " ".join(sentences)


def leads(result: ResultData, units: Units) -> Iterator[str]:
    """Yield the sentences on where a better point may be: beyond a bound, or further on."""
    outcome = outcome_of(result)
    if outcome.verdict in (FLAT, NO_VALUE):
        return
    for end in ("lower", "upper"):
        names = [name for name, bound in outcome.on_bounds.items() if bound == end]
        if len(names) == 1:
            yield f"{quoted(names)} is at the {end} end of its range."
        elif names:
            yield f"{quoted(names)} are at the {end} ends of their ranges."
    unit = objective_unit(result, units).of_differences
    if outcome.forgone is not None and outcome.verdict == FOUND:
        loss = unit.rough(float(f"{outcome.forgone:.2g}"))
        changes = {
            name: value
            for name, value in outcome.forgone_point.items()
            if value != outcome.point[name]
        }
        finalist = f"A finalist with {_settings(changes, units)}" if changes else "A finalist"
        yield (
            f"{finalist} is better by about {loss}. It seemed to meet the requirements too, but "
            "that would take a larger budget or tolerance to show."
        )
    if outcome.late_gain is not None:
        gain = unit.rough(float(f"{outcome.late_gain:.2g}"))
        yield (
            f"It was still improving: the second half of the search gained about {gain}, so a "
            "larger budget may gain more."
        )
    elif outcome.verdict == FOUND and outcome.is_settled:
        yield "It had stopped improving by as much as the indifference."


def sentence(result: ResultData) -> str:
    """Return all that is said of the point, as `print` shows it."""
    units = Units(result.metadata)
    parts = [
        headline(result, units),
        gain_on_start(result, units),
        guarantee(result, units),
        *leads(result, units),
    ]
    return " ".join(part for part in parts if part)

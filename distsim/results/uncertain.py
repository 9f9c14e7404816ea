"""What a result says of its uncertain inputs: their shares, a plain sentence, and its methods."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distsim.expressions.requirements import requirements
from distsim.results import digits, positions
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.util.arrays import Arrays, Floats

EXACT_INPUTS = (
    "The model's inputs were taken as exact, so the intervals allow for the simulation's error "
    "alone."
)
_MOST_SENTENCES = 3
_LEADING_SHARE = 0.4  # from which an input is named as the one to learn more of


def input_names(metadata: Metadata) -> list[str]:
    """Return the names of the uncertain inputs, of which most results have none."""
    return list(metadata.options.get("uncertain") or ())


def shares(result: ResultData, *, compared: bool = False) -> Floats:
    """Return each input's share of the variance, over (point, policy, metric, input).

    If `compared`, they are of the differences, which lack the first policy.
    """
    metadata = result.metadata
    shape = metadata.point_count, metadata.policy_count, len(metadata.metrics), -1
    if compared:
        return result.arrays["difference_input_share"].reshape(shape)[:, 1:]
    return result.arrays["input_share"].reshape(shape)


def share_text(share: float) -> str:
    """Return a share as a whole percentage, or nothing if it is unknown."""
    return "" if np.isnan(share) else f"{share:.0%}"


def chance_text(share: float) -> str:
    """Return a share of the inputs as a percentage. Draws cannot show that it is 0 or 100."""
    if share > 0.995:
        return ">99%"
    return "<1%" if share < 0.005 else share_text(share)


def chance_of_lower(p_lower: float) -> str:
    """Return a further sentence on how many inputs favour a policy, or nothing if unknown."""
    share = chance_text(p_lower)
    return f" It is lower under {share} of the plausible inputs." if share else ""


def chance_of_meeting(result: ResultData, point: int) -> list[str]:
    """Return the sentence on how many inputs a point is good enough under, if that is known."""
    if "p_meets" not in result.cells:
        return []
    share = chance_text(result.cells["p_meets"][point, 0, 0])
    return [f"It is good enough under {share} of the plausible inputs."] if share else []


def assurance_phrase(result: ResultData) -> str:
    """Return under what share of uncertain inputs the requirements must be met, if any."""
    if "assurance" not in result.options:
        return ""
    return f" under {digits.percent(result.options['assurance'])} of the plausible inputs"


def _leader(names: list[str], by_input: Floats) -> str:
    """Return a sentence on the input that matters most, given shares over (…, input)."""
    by_input = by_input.reshape(-1, len(names))
    by_input = by_input[~np.isnan(by_input).any(axis=1)]
    if len(names) == 1 or not len(by_input):
        return ""
    first = int(by_input.mean(axis=0).argmax())
    least = share_text(by_input[:, first].min())
    most = share_text(by_input[:, first].max())
    amount = most if least == most else f"{least} to {most}"
    if by_input[:, first].mean() < _LEADING_SHARE:
        return f" No one input dominates: {names[first]} has the largest share, {amount}."
    return f" Knowing {names[first]} better would help most: it causes {amount} of the variance."


def _cell_sentence(
    result: ResultData, cells: Arrays, place: tuple[int, int, int], by_input: Floats
) -> str:
    """Return the plain sentence on one estimate, which is at this (point, policy, metric)."""
    metadata = result.metadata
    cell = {name: array[place] for name, array in cells.items()}
    lower = digits.rounded(cell["lower"], cell["half_width"])
    upper = digits.rounded(cell["upper"], cell["half_width"])
    if not lower or not cell["half_width"]:
        return ""
    _, policy, metric = place
    subject = metadata.metrics[metric]
    if cell.get(positions.AT):
        subject += f" for {cell[positions.AT]}"
    if "p_lower" in cell:
        baseline, *others = metadata.policies
        subject += f" under {others[policy]}, minus that of {baseline},"
    simulation = cell["simulation_half_width"]
    sentence = (
        f"In the real system, {subject} is between {lower} and {upper} with "
        f"{digits.percent(metadata.options['confidence'])} confidence. The simulation's own error "
        f"is ±{digits.rounded(simulation, simulation)}."
    )
    if "p_lower" in cell:
        sentence += chance_of_lower(cell["p_lower"])
    return sentence + _leader(input_names(metadata), by_input)


def _metrics_to_describe(metadata: Metadata) -> list[int]:
    """Return the numbers of the metrics on which a decision rests, or else of all the metrics."""
    required = requirements(metadata.options.get("require") or ())
    decisive = {metadata.options.get("metric"), *(limit.statistic for limit in required)}
    numbers = range(len(metadata.metrics))
    return [number for number in numbers if metadata.metrics[number] in decisive] or list(numbers)


def sentences(result: ResultData) -> Iterator[str]:
    """Yield what the uncertain inputs mean for the first few estimates, or for the chosen point."""
    metadata = result.metadata
    if not input_names(metadata):
        return
    cells = result.difference_cells or result.cells
    by_input = shares(result, compared=bool(result.difference_cells))
    if metadata.point_count > 1 and metadata.best is None:
        leader = _leader(input_names(metadata), by_input)
        yield f"The intervals are for the real system, given what is known of its inputs.{leader}"
        return
    cells = {**cells, **positions.phrases(metadata, cells, result.curve_arrays)}
    point = metadata.best or 0
    policies = range(cells["n"].shape[1])
    metrics = _metrics_to_describe(metadata)
    places = [(point, policy, metric) for metric in metrics for policy in policies]
    for place in places[:_MOST_SENTENCES]:
        sentence = _cell_sentence(result, cells, place, by_input[place])
        if sentence:
            yield sentence


def advice(result: ResultData) -> list[str]:
    """Return the sentence on which input to learn more of, if there is one to name."""
    names = input_names(result.metadata)
    if not names:
        return []
    by_input = shares(result, compared=bool(result.difference_cells))
    if result.metadata.best is not None:
        by_input = by_input[result.metadata.best]
    sentence = _leader(names, by_input).strip()
    return [sentence] if sentence else []


def _has_default_target(metadata: Metadata) -> bool:
    options = metadata.options
    is_given = any(options[name] is not None for name in ("rtol", "atol", "replications"))
    return not is_given and "assurance" not in options


def footer(metadata: Metadata, target: str) -> Iterator[str]:
    """Yield the sentences below the tables. `target` is the precision that was asked for."""
    yield (
        'Intervals allow for the uncertain inputs. "simulation ±" is the part that more '
        "replications would shrink."
    )
    if target:
        yield f"Its target is {target}."
    elif _has_default_target(metadata):
        yield "The target is that more would move the ends by under a fifth of ±."
    yield f"An estimate is {_estimate_phrase(metadata)}."
    if metadata.curves:
        yield 'A row with "at" has the largest estimate, which stands there, and its interval.'


def _estimate_phrase(metadata: Metadata) -> str:
    if metadata.options["estimate_at"] == "fitted inputs":
        return "the value at the fitted inputs"
    return "the mean over the plausible inputs"


def methods(metadata: Metadata, target: str) -> Iterator[str]:
    """Yield the sentences of the methods on how the inputs were drawn, and the intervals found."""
    described = [
        f"{name} ({_label(label)})" for name, label in metadata.options["uncertain"].items()
    ]
    yield (
        f"The uncertain inputs were {'; '.join(described)}. They were drawn many times: a fit as "
        "it might have come out from other data, and any other input by Latin hypercube sampling."
    )
    yield (
        "Each draw had several replications, each paired on common random numbers with one at the "
        "central inputs, which served as a control variate. The draws' estimates were regressed on "
        "the inputs, and fit and residuals were shrunk to their variances without the simulation's "
        "noise, which was measured between two halves of each draw's replications."
    )
    yield (
        f"The {digits.percent(metadata.options['confidence'])} intervals are between quantiles of "
        "those values, widened for the noise that remains, and are for the real system. An "
        f"estimate is {_estimate_phrase(metadata)}. An input's share of the variance is that of "
        "its terms in the regression."
    )
    if metadata.curves:
        yield "A band is the intervals, stretched until they hold the whole of that share of draws."
    if target:
        yield f"Sampling was sequential, with a target of {target} for the simulation's error."
    elif _has_default_target(metadata):
        yield (
            "Sampling went on until more of it would move the intervals' ends by under a fifth of "
            "their half-width."
        )


def _label(label: object) -> str:
    """Return the words for an input's distribution, from how a result records it."""
    if isinstance(label, dict):
        return f"uniform from {label['low']:g} to {label['high']:g}"
    if isinstance(label, list):
        return f"one of {len(label):,} values"
    return str(label)

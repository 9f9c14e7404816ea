"""The sentences in which `validate` says whether a model agrees with the data."""

from __future__ import annotations

import numpy as np

from distsim.results import digits
from distsim.results.data import ResultData
from distsim.results.wording import point_settings
from distsim.util.arrays import Arrays

_MOST_NAMED = 4  # metrics, or sweep points


def _listed(phrases: list[str], separator: str) -> str:
    """Return the first few phrases, with the number of the others."""
    others = len(phrases) - _MOST_NAMED
    return separator.join(phrases[:_MOST_NAMED]) + (f", and {others:,} more" if others > 0 else "")


def _amount(cells: Arrays, metric: int, variable: str) -> str:
    """Return the size of a difference, with its share of the observed mean if that has one."""
    size = abs(cells[variable][metric])
    observed = abs(cells["observed"][metric])
    text = digits.rounded(size, cells["half_width"][metric])
    if not observed or size >= 10 * observed:
        return text
    share = size / observed
    return f"{text} ({share:.0%})" if share >= 0.02 else f"{text} ({share:.1%})"


def _what_could_hide(result: ResultData, cells: Arrays) -> str:
    """Return the sentence on the largest differences that the data leave open."""
    phrases = []
    for metric, name in enumerate(result.metadata.metrics):
        if cells["half_width"][metric] == 0:
            continue
        too_low = _amount(cells, metric, "lower")
        too_high = _amount(cells, metric, "upper")
        phrases.append(f"its {name} may be up to {too_low} too low or {too_high} too high")
    if not phrases:
        return "Neither the data nor the model ever varied."
    return f"A difference could have gone unseen: {_listed(phrases, '; ')}."


def _what_differs(result: ResultData, cells: Arrays) -> str:
    """Return a phrase on each metric whose interval does not hold zero."""
    phrases = []
    for metric, name in enumerate(result.metadata.metrics):
        if cells["lower"][metric] > 0:
            way, least, most = "high", "lower", "upper"
        elif cells["upper"][metric] < 0:
            way, least, most = "low", "upper", "lower"
        else:
            continue
        amounts = dict.fromkeys([_amount(cells, metric, least), _amount(cells, metric, most)])
        phrases.append(f"its {name} is too {way}, by {' to '.join(amounts)}")
    return _listed(phrases, "; ")


def _of_one_point(result: ResultData, cells: Arrays, periods: str) -> str:
    confidence = f"{digits.percent(result.options['confidence'])} confidence"
    if len(result.metadata.metrics) > 1:
        confidence += " for all metrics at once"
    opening = _conclusion(result, cells, periods)
    differing = _what_differs(result, cells)
    if differing:
        return f"{opening}. With {confidence}, {differing}."
    if not cells["agrees"].all():
        return f"{opening}."
    return f"{opening}, at {confidence}. {_what_could_hide(result, cells)}"


def _conclusion(result: ResultData, cells: Arrays, periods: str) -> str:
    """Return whether one point agrees with the data, with no full stop."""
    if _what_differs(result, cells):
        return f"The model does not agree with {periods}"
    if not cells["agrees"].all():
        return "There is no verdict, since a metric has too few replications"
    return f"The model agrees with {periods}"


def _of_a_sweep(result: ResultData, cells: Arrays, periods: str) -> str:
    agreeing = np.flatnonzero(cells["agrees"].all(axis=1))
    count = len(cells["agrees"])
    confidence = digits.percent(result.options["confidence"])
    basis = f"Each point is judged with {confidence} confidence, for all metrics at once."
    if not len(agreeing):
        return f"The model agrees with {periods} at none of the {count:,} points. {basis}"
    points = _listed([point_settings(result.metadata, point) for point in agreeing.tolist()], "; ")
    return (
        f"The model agrees with {periods} at {len(agreeing):,} of {count:,} points: {points}. "
        f"{basis} The intervals say how large a difference could have gone unseen."
    )


def verdict(result: ResultData, *, briefly: bool = False) -> str:
    """Return whether the model agrees with the data and, unless `briefly`, how far off it is."""
    assert result.difference_cells  # a validation always has them
    cells = {name: array[:, 0] for name, array in result.difference_cells.items()}
    periods = f"the {cells['n'].max():,} observed periods"
    at_first_point = {name: array[0] for name, array in cells.items()}
    if len(cells["n"]) > 1:
        text = _of_a_sweep(result, cells, periods)
    elif briefly:
        text = f"{_conclusion(result, at_first_point, periods)}."
    else:
        text = _of_one_point(result, at_first_point, periods)
    return text if result.ended == "finished" else f"The run is not finished. So far: {text}"

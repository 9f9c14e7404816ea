"""What each kind of study puts in a report: its title, its answer and its pictures."""

from __future__ import annotations

from distsim.results import decisions
from distsim.results.data import ResultData
from distsim.results.reports.presenters.comparison import Comparison
from distsim.results.reports.presenters.estimates import Estimates
from distsim.results.reports.presenters.presenter import Presenter
from distsim.results.reports.presenters.search import Search
from distsim.results.reports.presenters.selection import Best, Cheapest, Decision
from distsim.results.reports.presenters.sensitivity import Sensitivity
from distsim.results.reports.presenters.validation import Validation
from distsim.results.units import Units

PRESENTERS: dict[str, type[Presenter]] = {
    "select_best": Best,
    "select_cheapest": Cheapest,
    "optimize": Search,
    "sensitivity": Sensitivity,
    "validate": Validation,
}


def presenter_for(result: ResultData, units: Units) -> Presenter:
    """Return the presenter of the result's study or, if that has none, one that suits its data."""
    if result.metadata.study in PRESENTERS:
        return PRESENTERS[result.metadata.study](result, units)
    if decisions.sentence(result):
        return Decision(result, units)
    if result.difference_cells:
        return Comparison(result, units)
    return Estimates(result, units)

"""The `uncertain` option: from fits, distributions and tables to the sampler that draws them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.inputs.fitted import FittedInput
from distsim.samplers.draws import DEPTH, FIRST_ROWS, Draws
from distsim.samplers.sources import Inversion, Refits, Source
from distsim.studies.arguments.draw_tables import is_table, read_draw_table
from distsim.studies.arguments.factors import Factor, factor_of
from distsim.studies.arguments.headers import Headers
from distsim.studies.arguments.labels import label_of
from distsim.studies.arguments.setup import Setup
from distsim.studies.arguments.values import checked_mapping
from distsim.studies.arguments.vary import (
    MAX_FACTORS,
    dotted_entries,
    is_integer_parameter,
    with_factors,
)
from distsim.util import checks

_OPTION = "uncertain"
_DEFAULT_ASSURANCE = 0.9
_POOLED_FIRST_ROWS = 8  # of each draw, if a statistic is no mean
_DEPTH_OF_DECISIONS = 8
_ROWS_BEYOND = 2  # that a draw should have beyond a quantile of single numbers
_LONG_LIST = 20  # values, from which a list is more likely a sample than a choice
_FORMS = (
    'a mapping such as {"service": distsim.fit(data)}, or a table of joint draws: a DataFrame or '
    "the name of a CSV file"
)


@dataclass
class Inputs:
    """The uncertain inputs of a study, as they are read one after another."""

    factors: dict[str, Factor] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lists: dict[int, list[str]] = field(default_factory=dict)  # the long ones, by their length

    @property
    def are_fitted(self) -> bool:
        """Whether all were fitted to data, so that their central values are the best guess."""
        return all(isinstance(source, Refits) for source in self.sources)

    def _add(self, source: Source, factors: Mapping[str, Factor]) -> None:
        for name, factor in factors.items():
            if name in self.factors:
                raise InputError(f'"{name}" is in uncertain twice. Keep one of them.')
            self.factors[name] = factor
            self.notes += filter(None, [factor.note])
            self.warnings += filter(None, [factor.warning])
        self.sources.append(source)

    def add_table(self, given: object, setup: Setup) -> None:
        table = read_draw_table(given, Headers(setup.adapter.signature, setup.params or {}))
        inverses = {name: factor.inverse for name, factor in table.factors.items()}
        self._add(Inversion(inverses, table.choices), table.factors)
        self.warnings += filter(None, [table.warning])

    def add_entry(self, name: str, given: object, setup: Setup) -> None:
        """Add a fit, or whatever `vary` takes for a parameter."""
        if isinstance(given, FittedInput):
            factor = Factor(inverse=list, label=label_of(given), probes=[given])
            self._add(Refits(name, given), {name: factor})
            return
        is_integer = is_integer_parameter(name, setup.adapter.signature, setup.params or {})
        factor = factor_of(name, given, is_integer_parameter=is_integer, option=_OPTION)
        choices = {}
        if all(isinstance(probe, numbers.Real) for probe in factor.probes):
            if not np.isfinite(np.array(factor.probes, float)).all():
                raise InputError(f'In uncertain, "{name}" has a value that is NaN or infinite.')
            factor = _with_median_in_the_middle(factor)
        else:
            choices[name] = factor.probes
        if isinstance(factor.label, list) and len(factor.label) >= _LONG_LIST:
            self.lists.setdefault(len(factor.label), []).append(name)
        self._add(Inversion({name: factor.inverse}, choices), {name: factor})


def _with_median_in_the_middle(factor: Factor) -> Factor:
    """Return a factor of numbers with its extremes and its median for probes."""
    is_distribution_or_range = not factor.choices
    values = factor.inverse(np.array([0.5])) if is_distribution_or_range else factor.choices
    median = sorted(values)[len(values) // 2]
    if isinstance(median, float) and is_distribution_or_range:
        median = float(f"{median:.12g}")  # without last digits that may vary by machine
    in_order = sorted(factor.probes)  # type: ignore[type-var]
    return factor._replace(probes=[in_order[0], median, in_order[-1]], digest=factor.probes)


def _parts_of(given: object) -> list[object]:
    """Return the tables and mappings of the option, which may be one of those or a list of them."""
    if isinstance(given, list | tuple) and not is_table(given):
        return list(given)
    return [given]


def _read(given: object, setup: Setup) -> Inputs:
    """Return the inputs that the option gives, with any warnings about them."""
    inputs = Inputs()
    for part in _parts_of(given):
        if is_table(part):
            inputs.add_table(part, setup)
        elif isinstance(part, Mapping):
            for name, entry in dotted_entries(checked_mapping(_OPTION, part)):
                inputs.add_entry(name, entry, setup)
        else:
            raise InputError(f"uncertain must be {_FORMS}, not {checks.brief(part)}.")
    if not inputs.factors:
        raise InputError(f"uncertain is empty. Leave it out, or give {_FORMS}.")
    checks.whole("the number of uncertain inputs", len(inputs.factors), 1, MAX_FACTORS)
    for names in inputs.lists.values():
        if len(names) > 1:
            inputs.warnings.append(
                f"The values of {checks.quoted(names)} are drawn independently of each other. If "
                "they go together, as a posterior's do, give them as the columns of a DataFrame."
            )
    return inputs


def _refuse_other_options(setup: Setup) -> None:
    """Raise an error for an option that cannot go with uncertain inputs."""
    refused = {
        "antithetic=True": (setup.antithetic, "each run is paired with one at the central inputs"),
        "qmc=True": (setup.qmc, "each draw of the inputs needs independent runs"),
        "controls": (setup.controls is not None, "a control's mean would change with each draw"),
        "crn=False": (not setup.crn, "the draws of the inputs are compared on common streams"),
        "interval": (setup.interval != "auto", "its ends are quantiles over the draws"),
    }
    for option, (is_given, reason) in refused.items():
        if is_given:
            raise InputError(f"uncertain cannot go with {option}: {reason}.")


def with_uncertain_inputs(setup: Setup) -> tuple[Setup, Inputs]:
    """Return the setup with the central value of each uncertain input among its parameters."""
    _refuse_other_options(setup)
    inputs = _read(setup.uncertain, setup)
    if setup.has_default_target:
        setup = replace(setup, target=replace(setup.target, rtol=None))
    return with_factors(setup, inputs.factors, _OPTION), inputs


def checked_assurance(assurance: object, *, is_uncertain: bool) -> float:
    """Return the share of the inputs under which a decision's choice must be good."""
    if assurance is None:
        return _DEFAULT_ASSURANCE
    if not is_uncertain:
        raise InputError("assurance goes with uncertain: it is a share of the plausible inputs.")
    return checks.fraction("assurance", assurance)


def refuse_uncertain_cost(cost: str, uncertain: Container[str]) -> None:
    """Raise an error if the expression of a cost names an uncertain input."""
    for name in syntax.parse(cost).names:
        if name in uncertain:
            raise InputError(f'the cost needs one value at each point, and "{name}" is uncertain.')


def sampler_for(setup: Setup, inputs: Inputs) -> Draws:
    """Return the sampler, which gives a draw as many rows as the study's statistics need."""
    formulas = setup.formulas.values()
    first = FIRST_ROWS if all(formula.is_mean for formula in formulas) else _POOLED_FIRST_ROWS
    tails = [statistic.tail_share for formula in formulas for statistic in formula.statistics]
    thinnest = min(filter(None, tails), default=1.0)
    for_tails = 2 ** math.ceil(math.log2(_ROWS_BEYOND / thinnest))
    # A close decision waits for more draws, rather than for less noise in each.
    depth, widenings = (_DEPTH_OF_DECISIONS, 2) if setup.decisive else (DEPTH, 1)
    return Draws(
        inputs=list(inputs.factors),
        first=first,
        depth=max(depth, for_tails),
        widenings=widenings,
        sources=inputs.sources,
        resolved=setup.adapter.signature.resolved,
    )

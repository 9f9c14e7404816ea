"""Checks the names that the user gave against what the model proves to return."""

from __future__ import annotations

import math
import time
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from distsim.adapters.outputs.recorder import VALUE
from distsim.datafiles.names import matching
from distsim.errors import InputError
from distsim.estimators.bound_formulas import BoundFormulas
from distsim.execution.points import Points
from distsim.execution.study import Study
from distsim.expressions import doubts
from distsim.expressions.formulas import Formula, looks_like_one
from distsim.expressions.parameters import Parameter
from distsim.marks import HIDDEN
from distsim.rows import Remarks
from distsim.util import checks
from distsim.util.grid import MANY_POINTS, MOST_SEPARATE_POINTS

# A name that is like one of the model's is taken for misspelt after so many rows without it, or
# after the first row if that has taken so long.
_MISSPELT_ROWS = 20
_MISSPELT_SECONDS = 2.5
_PROPOSED_POINTS = 8
_ROWS_TO_JUDGE_TIES = 100
_SELDOM = " (A metric that is seldom observed should be returned as NaN the other times.)"


class NoBareNumber(InputError):
    """A decision is to rest on the number that the model returns, but it returns `named` ones."""

    def __init__(self, model: str, named: Sequence[str]) -> None:
        super().__init__(
            f'the metric is "{VALUE}" unless another is given, and {model} does not return it. Say '
            f'on which to decide, as in metric="{named[0]}". Choose from: {checks.quoted(named)}.'
        )
        self.named = named


class OutputsWin(Exception):
    """Some rows have read a parameter, and others return an output of its name, which must win."""

    def __init__(self, names: set[str]) -> None:
        self.names = names


def unknown_in(
    formula: Formula, name: str, model: str, known: Iterable[str], parameters: Sequence[str] = ()
) -> InputError:
    """Return the error for a name in a formula that is none of the model's `known` outputs."""
    if name in parameters:
        return formula.root.names[name].error(
            f'the parameter "{name}" holds no number or text, and {model} has no such output.'
        )
    if checks.nearest(name, parameters):
        known = [*known, *parameters]
    hint = checks.suggest(name, known)
    match = checks.nearest(name, known)
    if match and not match.replace(".", "_").isidentifier():
        hint += f" Write it as `{match}`."
    return formula.root.names[name].error(
        f'unknown name "{name}": {model} has no such output. {hint}'
    )


def with_outputs(error: InputError, outputs: Iterable[str]) -> InputError:
    """Return an error about an unknown name, which now tells a caller what outputs there are."""
    error._outputs = tuple(outputs)
    return error


def not_single(name: str, model: str) -> InputError:
    """Return the error for a metric that names an output which is not one number."""
    return InputError(
        f'the metric "{name}" of {model} is not a number. If it is an array, say what is wanted of '
        f"it, as in mean({name}), quantile({name}, 0.9) or curve({name})."
    )


class _Wanted(NamedTuple):
    """An output that the user has named, and the formula in which it stands, if any."""

    name: str
    formula: Formula | None = None


def _wanted(study: Study) -> list[_Wanted]:
    """Return the outputs that the study names: first as metrics, and then inside formulas."""
    formulas = study.estimator.formulas
    metrics = [*(study.outputs.metrics or ()), *study.outputs.expected]
    wanted = [_Wanted(name) for name in metrics if name not in formulas]
    for formula in formulas.values():
        for name, node in formula.root.names.items():
            if not isinstance(node, Parameter):
                wanted.append(_Wanted(name, formula))
    return wanted


class Names:
    """Raises InputError once it is clear that the model does not return a name that was given.

    `complaints` say, by entry of `metrics`, why it is no expression. The names of a model that is
    `known` have been checked beforehand. `parameters` are offered for a misspelt name.
    """

    def __init__(
        self,
        points: Points,
        heard: Remarks,
        complaints: Mapping[str, InputError],
        *,
        known: bool,
        parameters: Sequence[str] = (),
    ) -> None:
        study = points.study
        self._points = points
        self._heard = heard
        self._complaints = complaints
        self._parameters = parameters
        self._model = f"{study.model}()"
        self._started = time.monotonic()
        # The names that have not been returned yet: those of metrics, and those to be kept whole.
        self._unseen: list[_Wanted] = []
        self._unkept: list[str] = []
        if not known:
            self._unseen = _wanted(study)
            if not isinstance(study.outputs.keep, bool):
                self._unkept = list(study.outputs.keep)

    def _numbers(self) -> list[str]:
        """Return the names of the single numbers that the model has returned."""
        return [name for name in self._points.returned if not name.startswith(HIDDEN)]

    def _offered(self) -> list[str]:
        """Return the names that a formula could use: the numbers, and then the arrays."""
        return self._numbers() + sorted(self._heard.offered)

    def _is_seen(self, wanted: _Wanted, offered: Container[str]) -> bool:
        """Return whether the model has returned it, or an output named as its whole formula is."""
        returned = self._points.returned
        if wanted.formula is None:
            return wanted.name in returned
        if wanted.formula.may_be_name and wanted.formula.text in offered:
            return True
        return wanted.formula.text in returned or wanted.name in offered

    def on_trial(self) -> bool:
        """Return whether a name that the user gave has yet to be returned."""
        if not self._unseen and not self._unkept:
            return False
        offered = set(self._offered())
        self._unseen = [wanted for wanted in self._unseen if not self._is_seen(wanted, offered)]
        self._unkept = [name for name in self._unkept if not _has_part(offered, name)]
        return bool(self._unseen or self._unkept)

    def unseen(self) -> list[str]:
        """Return the names that the user gave, and that have yet to be returned."""
        self.on_trial()
        return [wanted.name for wanted in self._unseen] + self._unkept

    def _require_a_number(self) -> None:
        """Refuse a target if the model has long returned nothing but tables to keep."""
        points = self._points
        study = points.study
        only_tables = points.tables and not points.returned and not study.estimator.formulas
        if only_tables and study.rule.sequential and min(points.all[0].have) >= _MISSPELT_ROWS:
            raise InputError(
                "there is no number for a target to be about. Give metrics, or replications."
            )

    def _check_ties(self) -> None:
        """Refuse a curve of a table of agents, once more rows are unlikely to show it a log."""
        if not self._heard.ties:
            return
        points = self._points
        has_many_rows = any(min(point.have) >= _ROWS_TO_JUDGE_TIES for point in points.opened)
        if has_many_rows or points.finished == points.count:
            doubts.refuse_tables_of_agents(points.study.estimator.formulas, self._heard)

    def _check_bare_number(self) -> None:
        """Raise if a decision rests on a number without a name, and the model names its own."""
        numbers = self._numbers()
        decides_on_value = self._points.study.own_options.get("metric") == VALUE
        if decides_on_value and numbers and _Wanted(VALUE) in self._unseen:
            raise NoBareNumber(self._model, numbers)

    def _check_arguments(self) -> None:
        """Raise if the model returns, in some rows alone, an output of a parameter's name."""
        estimator = self._points.study.estimator
        if isinstance(estimator, BoundFormulas):
            names = self._heard.arguments.intersection(estimator.arguments, self._offered())
            if names:
                raise OutputsWin(names)

    def check(self) -> None:
        """Raise if the first name that is still missing has had its chance to appear."""
        self._check_arguments()
        self._require_a_number()
        self._check_ties()
        if not self.on_trial():
            return
        self._check_bare_number()
        name, formula = self._unseen[0] if self._unseen else _Wanted(self._unkept[0])
        offered = self._offered()
        is_plain_metric = bool(self._unseen) and formula is None
        if is_plain_metric and name in self._heard.left_out and name not in offered:
            # It only begins with a table's name, so it may be an expression with a fault.
            raise self._complaints.get(name) or not_single(name, self._model)
        if is_plain_metric and name in offered:
            raise not_single(name, self._model)
        known = offered + sorted(self._heard.left_out)
        may_be_seldom = is_plain_metric or bool(formula and formula.may_be_name)
        if known and self._has_had_its_chance(name, known, may_be_seldom):
            raise with_outputs(self._unknown(name, formula, list(dict.fromkeys(known))), known)

    def _has_had_its_chance(self, name: str, known: list[str], may_be_seldom: bool) -> bool:
        """Return whether enough points have had enough rows to call a missing name unknown."""
        outputs = self._points.study.outputs
        asked = set(outputs.metrics or outputs.expected)
        unasked = [other for other in known if other not in asked]
        resembles_another = bool(checks.nearest(name, unasked) or matching(name, unasked))
        is_slow = time.monotonic() - self._started > _MISSPELT_SECONDS
        enough_rows = math.inf
        if looks_like_one(name) or (resembles_another and is_slow):
            enough_rows = 1
        elif resembles_another or not may_be_seldom:
            enough_rows = _MISSPELT_ROWS
        # A model may return a metric at some points alone, but a vast sweep cannot wait for all.
        enough_points = self._points.count
        if enough_points > MOST_SEPARATE_POINTS and resembles_another:
            enough_points = MANY_POINTS
        tried = self._points.opened
        if self._points.study.rule.proposes_points:  # which is never done with adding more
            tried = [point for point in tried if max(point.have)]
            is_over = self._points.finished == self._points.count
            enough_points = len(tried) if is_over else _PROPOSED_POINTS
        tried_points = 0
        for point in tried:
            needed_rows = min(enough_rows, point.checkpoints.first, point.limit)
            if point.finished or min(point.have) >= needed_rows:
                tried_points += point.size
        return tried_points >= enough_points

    def _unknown(self, name: str, formula: Formula | None, known: list[str]) -> InputError:
        """Return the error that best explains why this name is missing among the `known` ones."""
        model = self._model
        if not self._unseen:
            return InputError(
                f'cannot keep "{name}": {model} does not return it. {checks.suggest(name, known)}'
            )
        if formula and name in known:
            return formula.root.names[name].error(f'"{name}" of {model} holds no numbers.')
        odd_names = [other for other in known if not other.replace(".", "_").isidentifier()]
        if name in self._complaints and not checks.nearest(name, odd_names, 0.8):
            return self._complaints[name]
        if formula and not checks.nearest(formula.text, known, 0.9):
            return unknown_in(formula, name, model, known, self._parameters)
        metric = formula.text if formula else name
        hint = checks.suggest(metric, known)
        return InputError(f'unknown metric "{metric}": {model} does not return it. {hint}{_SELDOM}')

    def explain(self, *, unusable: bool) -> None:
        """A row has failed, or was `unusable` as it stood. Raise if a missing name is to blame."""
        self.on_trial()
        offered = self._offered()
        has_no_names = offered == [VALUE] and not self._points.returned
        for name, formula in self._unseen:
            if formula and unusable and offered and name not in offered:
                raise unknown_in(formula, name, self._model, offered, self._parameters)
            if name in self._complaints and (looks_like_one(name) or has_no_names):
                raise self._complaints[name]


def _has_part(outputs: Iterable[str], name: str) -> bool:
    """Return whether one of the outputs has this name, or is a column of it such as "name.wait"."""
    return any(f"{output}.".startswith(f"{name}.") for output in outputs)

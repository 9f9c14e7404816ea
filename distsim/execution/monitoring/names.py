"""Checks the names that the user gave against what the model proves to return."""

from __future__ import annotations

import math
import time
from collections.abc import Container, Iterable, Mapping

from distsim.errors import InputError
from distsim.execution.points import Points
from distsim.execution.study import Study
from distsim.expressions.formulas import Formula, looks_like_one
from distsim.marks import HIDDEN
from distsim.rows import Remarks
from distsim.util import checks
from distsim.util.grid import MANY, MOST_APART

_MISSPELT_ROWS, _MISSPELT_SECONDS = 20, 2.5
_SELDOM = " (A metric that is seldom observed should be returned as NaN the other times.)"


def unknown_in(formula: Formula, name: str, model: str, known: Iterable[str]) -> InputError:
    hint = checks.suggest(name, known)
    if (match := checks.nearest(name, known)) and not match.replace(".", "_").isidentifier():
        hint += f" Write it as `{match}`."
    return formula.root.names[name].error(
        f'unknown name "{name}": {model} has no such output. {hint}'
    )


def not_single(name: str, model: str) -> InputError:
    return InputError(
        f'the metric "{name}" of {model} is not a number. If it is an array, say what is wanted of '
        f"it, as in mean({name}), quantile({name}, 0.9) or curve({name})."
    )


def _wanted(study: Study) -> list[tuple[str, Formula | None]]:
    formulas = study.estimator.formulas
    plain = (
        name
        for name in (*(study.outputs.metrics or ()), *study.outputs.expected)
        if name not in formulas
    )
    inside = [(name, each) for each in formulas.values() for name in each.root.names]
    return [*((name, None) for name in plain), *inside]


class Names:
    """`complaints` say why an entry is no expression. A model that is `known` needs no check."""

    def __init__(
        self,
        points: Points,
        heard: Remarks,
        complaints: Mapping[str, InputError],
        *,
        known: bool,
    ) -> None:
        self._points, self._heard, self._complaints = points, heard, complaints
        study, self._started = points.study, time.monotonic()
        self._unseen = [] if known else _wanted(study)
        self._unkept = (
            [] if known or isinstance(study.outputs.keep, bool) else list(study.outputs.keep)
        )

    def _offered(self) -> list[str]:
        returned = [each for each in self._points.returned if not each.startswith(HIDDEN)]
        return returned + sorted(self._heard.offered)

    def _seen(self, name: str, formula: Formula | None, offered: Container[str]) -> bool:
        returned = self._points.returned
        return formula.text in returned or name in offered if formula else name in returned

    def on_trial(self) -> bool:
        """Whether a name that the user gave has yet to be returned."""
        if self._unseen or self._unkept:
            offered = self._offered()
            self._unseen = [each for each in self._unseen if not self._seen(*each, offered)]
            self._unkept = [
                name
                for name in self._unkept
                if not any(f"{each}.".startswith(f"{name}.") for each in offered)
            ]
        return bool(self._unseen or self._unkept)

    def check(self) -> None:
        points, rule = self._points, self._points.study.rule
        bare = points.tables and not (points.returned or points.study.estimator.formulas)
        if bare and rule.sequential and min(points.all[0].have) >= _MISSPELT_ROWS:
            raise InputError(
                "there is no number for a target to be about. Give metrics, or replications."
            )
        if not self.on_trial():
            return
        study, offered = self._points.study, self._offered()
        (name, formula), model = (self._unseen or [(self._unkept[0], None)])[0], f"{study.model}()"
        if self._unseen and not formula and (name in self._heard.left_out or name in offered):
            raise not_single(name, model)
        offered += sorted(self._heard.left_out)
        others = [
            each
            for each in offered
            if each not in (study.outputs.metrics or study.outputs.expected)
        ]
        enough = math.inf
        if looks_like_one(name):
            enough = 1
        elif checks.nearest(name, others) or formula or not self._unseen:
            slow = time.monotonic() - self._started > _MISSPELT_SECONDS
            enough = 1 if slow and checks.nearest(name, others) else _MISSPELT_ROWS
        # A model may return a metric at some points alone, but a vast sweep cannot wait for all.
        opened, vast = self._points.opened, self._points.count > MOST_APART
        least = MANY if vast and checks.nearest(name, others) else self._points.count
        if offered and least <= sum(
            each.size
            for each in opened
            if each.finished or min(each.have) >= min(enough, each.checkpoints.first, each.limit)
        ):
            raise self._unknown(name, formula, model, list(dict.fromkeys(offered)))

    def _unknown(
        self, name: str, formula: Formula | None, model: str, known: list[str]
    ) -> InputError:
        if not self._unseen:
            return InputError(
                f'cannot keep "{name}": {model} does not return it. {checks.suggest(name, known)}'
            )
        if formula and name in known:
            return formula.root.names[name].error(f'"{name}" of {model} holds no numbers.')
        if name in self._complaints and not checks.nearest(name, known, 0.8):
            return self._complaints[name]
        if formula and not checks.nearest(formula.text, known, 0.9):
            return unknown_in(formula, name, model, known)
        name = formula.text if formula else name
        return InputError(
            f'unknown metric "{name}": {model} does not return it. {checks.suggest(name, known)}'
            + _SELDOM
        )

    def explain(self, *, unusable: bool) -> None:
        """A row has failed, or was `unusable` as it stood. A name may be to blame."""
        self.on_trial()
        for name, formula in self._unseen:
            if formula and unusable and name not in (offered := self._offered()) and offered:
                raise unknown_in(formula, name, f"{self._points.study.model}()", offered)
            if name in self._complaints and looks_like_one(name):
                raise self._complaints[name]

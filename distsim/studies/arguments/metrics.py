"""Tells the entries of `metrics` that are expressions from those that are names."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.expressions.formulas import Formula, looks_like_one, template
from distsim.util import checks

# Given a label and its formula, it returns why a study cannot estimate that, or None if it can.
Objection = Callable[[str, Formula], InputError | None]

_SIGN_OF_EXPRESSION = re.compile(r"[][()<>=*/+`]")


@dataclass
class Metrics:
    """The entries of `metrics` that are more than the name of an output.

    A text that is no valid expression may yet be a name that the model returns, such as "cost ($)".
    So the error about it is kept among the `complaints`, until the model's names are known.
    """

    expressions: dict[str, str] = field(default_factory=dict)  # by label
    literal: list[str] = field(default_factory=list)  # the labels that stand for such an odd name
    complaints: dict[str, InputError] = field(default_factory=dict)  # by text

    @classmethod
    def read(cls, texts_by_label: Mapping[str, str], objection: Objection) -> Metrics:
        """Sort the entries. One that has no label is given with its own text for a label."""
        metrics = cls()
        for label, text in texts_by_label.items():
            is_bare_name = text.isidentifier() and label == text
            if not is_bare_name:
                metrics._add(label, text, objection)
        return metrics

    @property
    def templates(self) -> dict[str, Formula]:
        """The expressions that are more than an odd name, by label."""
        return {
            label: template(text)
            for label, text in self.expressions.items()
            if label not in self.literal
        }

    def _add(self, label: str, text: str, objection: Objection) -> None:
        """Add an entry as an expression if the study can have it so, and else as an odd name."""
        if looks_like_one(text):
            syntax.check_form(text)
        try:
            parsed = template(text)
        except InputError as error:
            self._add_odd_name(label, text, error)
            return
        refusal = objection(label, parsed)
        if refusal:
            self._add_odd_name(label, text, refusal)
        elif label != text or text not in parsed.root.names:
            self.expressions[label] = text

    def _add_odd_name(self, label: str, text: str, complaint: InputError) -> None:
        """Take a text for an output's name. Keep the complaint if it looks like an expression."""
        if _SIGN_OF_EXPRESSION.search(text):
            self.complaints[text] = complaint
        if label != text:
            self.expressions[label] = text
            self.literal.append(label)


def deciding_metric(metric: object, metrics: Sequence[str] | None) -> str:
    """Return the metric that `select_best` decides on.

    If none is given, it is the only one of `metrics`, or else the number that the model returns.
    """
    if metric is None:
        return metrics[0] if metrics and len(metrics) == 1 else "value"
    if not isinstance(metric, str):
        raise InputError(f"metric must be the name of one metric, not {checks.brief(metric)}.")
    return metric

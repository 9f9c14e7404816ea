"""Tells the entries of `metrics` that are expressions from those that are names."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.expressions.formulas import Formula, formula, looks_like_one

Refusal = Callable[[str, Formula], InputError | None]  # given a label, why a study cannot have it


@dataclass
class Metrics:
    """What cannot be read may yet be a name that the model returns, so its complaint must wait."""

    expressions: dict[str, str] = field(default_factory=dict)  # by label
    literal: list[str] = field(default_factory=list)  # the labels that stand for an odd name
    complaints: dict[str, InputError] = field(default_factory=dict)  # by text

    @classmethod
    def read(cls, entries: Mapping[str, str], refusal: Refusal) -> Metrics:
        metrics = cls()
        for label, text in entries.items():
            if text.isidentifier() and label == text:
                continue
            if looks_like_one(text):
                syntax.check_form(text)
            try:
                found = formula(text)
                if error := refusal(label, found):
                    raise error
            except InputError as error:
                if re.search(r"[][()<>=*/+`]", text):
                    metrics.complaints[text] = error
                if label != text:
                    metrics.expressions[label] = text
                    metrics.literal.append(label)
            else:
                if label != text or text not in found.root.names:
                    metrics.expressions[label] = text
        return metrics

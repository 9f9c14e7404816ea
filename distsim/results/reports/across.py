"""Why the studies of one page may seem to disagree, in their choices or in their figures."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from distsim.results import limits, uncertain
from distsim.results.data import ResultData
from distsim.results.units import Units
from distsim.results.wording import extreme_sought, named
from distsim.util.checks import joined

_PER_REPLICATION = re.compile(r"per_replication\((.*)\)")
_MOST_QUANTITIES = 3


@dataclass(frozen=True)
class NumberedStudy:
    """A study of the page, with the number of its heading and its reader's units."""

    number: int
    result: ResultData
    units: Units


@dataclass(frozen=True)
class _Mention:
    """What one study calls a quantity, and how it estimates it."""

    study: int  # its number
    label: str
    is_per_run: bool  # whether it is taken within each run, and then averaged


def _studies(numbers: Sequence[int]) -> str:
    """Return a phrase such as "study 2" or "studies 1 and 3"."""
    distinct = [str(number) for number in dict.fromkeys(numbers)]
    return f"{'study' if len(distinct) == 1 else 'studies'} {joined(distinct)}"


def _choices_clash(first: ResultData, second: ResultData) -> bool:
    """Return whether two studies of one model have chosen different values of some parameter."""
    if first.model != second.model:
        return False
    ours = first.metadata.chosen or {}
    theirs = second.metadata.chosen or {}
    return any(ours[name] != theirs[name] for name in ours.keys() & theirs.keys())


def _question(study: NumberedStudy) -> str:
    """Return a sentence on where a decision looked, what it asked for, and what it allowed for."""
    result = study.result
    options = result.options
    if result.metadata.search:
        phrases = ["searched within ranges of settings"]
    else:
        phrases = [f"chose among {result.metadata.point_count:,} listed scenarios"]
    if options.get("metric"):
        extreme = extreme_sought(result.metadata)
        phrases.append(f"sought the {extreme} {named(options['metric'])}")
    if limits.statistics(result):
        required = limits.phrase(result, study.units) + uncertain.assurance_phrase(result)
        phrases.append(f"asked for {required}, to within {limits.margin(result, study.units)}")
    sentence = f"Study {study.number} {joined(phrases)}."
    if not uncertain.input_names(result.metadata):
        sentence += " It took the inputs as exact."
    return sentence


def _on_choices(studies: Sequence[NumberedStudy]) -> Iterator[str]:
    """Yield a paragraph on the decisions that differ from another, if any do."""
    clashing = []
    for study in studies:
        others = [other.result for other in studies if other is not study]
        if any(_choices_clash(study.result, other) for other in others):
            clashing.append(study)
    if clashing:
        opening = f"The choices of {_studies([study.number for study in clashing])} differ."
        yield " ".join([opening, *map(_question, clashing)])


def _shared_quantities(studies: Sequence[NumberedStudy]) -> list[list[_Mention]]:
    """Return the mentions of each quantity of a model that several studies have estimated."""
    by_quantity: dict[tuple[str, str], list[_Mention]] = {}
    for study in studies:
        metadata = study.result.metadata
        if metadata.parts or not metadata.traits.simulated:  # indices, or a file's own figures
            continue
        for label in metadata.metrics:
            expression = metadata.expressions.get(label, label)
            per_run = _PER_REPLICATION.fullmatch(expression)
            quantity = "".join((per_run[1] if per_run else expression).split())
            # An output that is one number in each run has no other way of being averaged.
            is_per_run = bool(per_run) or quantity.isidentifier()
            mention = _Mention(study.number, label, is_per_run)
            by_quantity.setdefault((metadata.model, quantity), []).append(mention)
    return [
        mentions
        for mentions in by_quantity.values()
        if len({mention.study for mention in mentions}) > 1
    ]


def _other_names(mentions: Sequence[_Mention]) -> str:
    """Return a phrase on the names of a quantity, or nothing if it has only one."""
    by_label: dict[str, list[int]] = {}
    for mention in mentions:
        by_label.setdefault(mention.label, []).append(mention.study)
    if len(by_label) == 1:
        return ""
    names = [f"“{label}” in {_studies(numbers)}" for label, numbers in by_label.items()]
    return joined(names)


def _on_averaging(shared: Sequence[Sequence[_Mention]]) -> Iterator[str]:
    """Yield two sentences if some studies average a quantity by run, and others pool it."""
    per_run: set[int] = set()
    for mentions in shared:
        if not all(mention.is_per_run for mention in mentions):
            per_run.update(mention.study for mention in mentions if mention.is_per_run)
    if per_run:
        yield f"In {_studies(sorted(per_run))} it is found for each run, and then averaged."
        yield "Elsewhere the runs' observations are pooled, so busy runs count for more."


def _on_kinds_of_study(studies: Sequence[NumberedStudy]) -> Iterator[str]:
    """Yield a sentence if only some are for the long run, and one if only some doubt the inputs."""
    long_runs = [study.number for study in studies if study.result.metadata.traits.long_run]
    if 0 < len(long_runs) < len(studies):
        yield f"Only the figures of {_studies(long_runs)} are for the long run."
    doubting = [study.number for study in studies if uncertain.input_names(study.result.metadata)]
    if 0 < len(doubting) < len(studies):
        yield (
            f"The intervals of {_studies(doubting)} also allow for uncertain inputs, which makes "
            "them wider."
        )


def _on_figures(studies: Sequence[NumberedStudy]) -> Iterator[str]:
    """Yield paragraphs on the quantities that several studies estimate, if there are any."""
    shared = _shared_quantities(studies)
    if not shared:
        return
    renamed = [names for names in map(_other_names, shared) if names]
    if renamed:
        yield f"One quantity is called {'. Another is called '.join(renamed[:_MOST_QUANTITIES])}."
    opening = (
        "Each study has its own settings and its own runs. So its figure for a quantity may differ "
        "from another study's, and by chance it may do so even at the same settings."
    )
    numbers = {mention.study for mentions in shared for mention in mentions}
    involved = [study for study in studies if study.number in numbers]
    yield " ".join([opening, *_on_averaging(shared), *_on_kinds_of_study(involved)])


def explanations(studies: Sequence[NumberedStudy]) -> list[str]:
    """Return the paragraphs that a reader needs in order to set these studies side by side."""
    return [*_on_choices(studies), *_on_figures(studies)]

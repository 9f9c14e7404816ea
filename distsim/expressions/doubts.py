"""What the values that a study has met say against its expressions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from distsim.expressions import ties
from distsim.expressions.formulas import Formula
from distsim.expressions.nodes import Node
from distsim.expressions.operators import SETTLED, UNSETTLED, Connective, Selection
from distsim.expressions.texts import unmatched_warnings
from distsim.expressions.ties import Verdict
from distsim.rows import Remarks


def _curves_judged(
    verdicts: list[Verdict], formulas: Mapping[str, Formula], remarks: Remarks
) -> Iterator[str]:
    """Yield the labels of the curves whose ties have one of these verdicts."""
    for label, formula in formulas.items():
        signs = {sign for key, sign in remarks.ties if key == formula.root.key}
        if signs and Verdict.of(signs) in verdicts:
            yield label


def refuse_tables_of_agents(formulas: Mapping[str, Formula], remarks: Remarks) -> None:
    """Raise an error if a curve would take the last agent of each time for all of them."""
    if not remarks.ties:  # for speed, with many formulas
        return
    for label in _curves_judged([Verdict.LIKELY_AGENTS], formulas, remarks):
        raise formulas[label].root.error(
            "this curve has the same number of values at every time, as a table of agents has, "
            f"and a step takes only the last. {ties.CHOICE}"
        )


def _is_settled_in_part(node: Node, remarks: Remarks) -> bool:
    """Return whether a condition in a node has counted only some of those who lacked a part."""
    if isinstance(node, Connective):
        return {(node.key, SETTLED), (node.key, UNSETTLED)} <= remarks.conditions
    if isinstance(node, Selection):  # which says itself who counts
        return False
    return any(_is_settled_in_part(arg, remarks) for arg in node.args)


def warnings(formulas: Mapping[str, Formula], remarks: Remarks) -> Iterator[str]:
    """Yield the warnings about unmatched texts, half-known conditions and dropped agents."""
    yield from unmatched_warnings(formulas.values(), remarks)
    for label, formula in formulas.items() if remarks.conditions else ():
        if _is_settled_in_part(formula.root, remarks):
            yield (
                f'A part of the condition in "{label}" was sometimes missing. Such an observation '
                "counted only if the other parts settled the condition, which may bias the "
                "estimate. Select those that should count, as in "
                "mean((urgent and wait > 5)[wait >= 0])."
            )
    for label in _curves_judged([Verdict.MAY_BE_AGENTS, Verdict.LIKELY_AGENTS], formulas, remarks):
        yield (
            f'Most times of "{label}" have several values, and only the last of each was taken. '
            f"{ties.CHOICE}"
        )


def notes(formulas: Mapping[str, Formula], remarks: Remarks) -> Iterator[str]:
    """Yield a note on each curve that was taken for a log, in which some values share a time."""
    for label in _curves_judged([Verdict.LIKELY_A_LOG], formulas, remarks):
        yield (
            f'Where values of "{label}" share a time, the last was taken, as in a log of changes. '
            f'For a table of agents, write ties="{ties.MEAN}" in the curve.'
        )

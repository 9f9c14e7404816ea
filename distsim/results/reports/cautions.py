"""What a reader must know of a result's limits, in words that need no knowledge of distsim."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distsim.results import uncertain
from distsim.results.data import ResultData
from distsim.results.reports.presenters.presenter import listed
from distsim.results.wording import amount_of_work

_CAUSES = {
    "max_time": "ran out of time",
    "failed": "failed",
    "unfinished": "was still running, or had stopped,",
}


def status(result: ResultData) -> str:
    """Return why the answer is provisional, or an empty string if it is not."""
    if result.ended != "finished":
        cause = _CAUSES.get(result.ended, "was interrupted")
        return f"The study {cause} before it was done, so these figures are provisional."
    if result.metadata.is_run_once:
        return "Each scenario was run once, so any difference between them may be chance."
    if result.converged:
        return ""
    if result.metadata.ranked:
        return "The study ended before it could settle the choice."
    cells = result.difference_cells or result.cells
    is_met = cells["converged"].all(axis=(0, 1)) & result.cells["converged"].all(axis=(0, 1))
    unmet = [
        name for name, met in zip(result.metadata.metrics, np.ravel(is_met), strict=True) if not met
    ]
    subject = f"The figures for {listed(unmet, 'metrics')}" if is_met.any() else "The figures"
    return f"{subject} are provisional: some missed the precision asked for, or failed a check."


def _failures(result: ResultData) -> Iterator[str]:
    if "failed" in result.cells and result.cells["failed"].any():
        yield "Some runs failed and were left out. If those were unusual, the figures are biased."


def cautions(result: ResultData) -> list[str]:
    """Return the sentences that belong right beside the answer."""
    return [sentence for sentence in (status(result), *_failures(result)) if sentence]


def treatment_of_inputs(result: ResultData) -> list[str]:
    """Return a short sentence on how a simulation has treated its inputs."""
    if not result.metadata.traits.simulated:
        return []
    names = uncertain.input_names(result.metadata)
    if names:
        return [f"The study allows for uncertainty in {listed(names, 'inputs')}."]
    return ["The study takes the model's inputs as exact."]


def scope(result: ResultData) -> str:
    """Return where the figures come from, and what their intervals allow for."""
    metadata = result.metadata
    work = amount_of_work(metadata)
    if not metadata.traits.simulated:
        return f"From {work} in {metadata.model}."
    source = f'From {work} of the simulation model "{metadata.model}".'
    if result.metadata.is_run_once:
        return source
    if uncertain.input_names(metadata):
        return (
            f"{source} In the real system the inputs are uncertain. The intervals allow for that "
            "and for chance, but not for errors in the model."
        )
    if "observed" in metadata.options:
        return f"{source} The intervals of the differences allow for chance in both."
    return (
        f"{source} The intervals allow for chance, but not for errors in the model or its inputs."
    )

"""What the studies that choose a sweep point share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from distsim.errors import InputError
from distsim.rows import Model
from distsim.studies.arguments.setup import Setup


def not_for_decisions(precision: str) -> dict[str, str]:
    """Return the options that no decision takes, each with why. `precision` replaces a target."""
    return {
        **dict.fromkeys(("rtol", "atol", "replications"), f"{precision} sets the precision"),
        **dict.fromkeys(("controls", "coefficient"), "its guarantee does not allow for them"),
        "interval": "its guarantee does not rest on the intervals shown",
    }


def decision_setup(
    study: str, model: Model, options: Mapping[str, object], precision: str
) -> Setup:
    """Return the checked setup of the study with this name, which chooses among sweep points.

    `precision` names its option that stands in place of a target.
    """
    setup = Setup.checked(model, options, study, not_for_decisions(precision))
    if setup.sweep is None:
        raise InputError(f"{study} needs a sweep to choose from.")
    if setup.on_error == "skip":
        raise InputError(f"{study} cannot skip failures: its guarantee needs every replication.")
    return replace(setup, target=replace(setup.target, rtol=None))

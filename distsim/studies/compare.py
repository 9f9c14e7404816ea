"""`compare`: the differences between policies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.studies.arguments.options import Options
from distsim.studies.arguments.scenarios import checked_policies
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.replications import estimate_means


def compare(model: Model, policies: Mapping[str, Params], **options: Unpack[Options]) -> Result:
    """Estimate each policy's difference from the first, on common random numbers.

    `policies` maps a name to the parameters that it sets. The options are those of `run`, and the
    targets apply to `Result.differences`.
    """
    policies = checked_policies(policies)
    return estimate_means("compare", replace(Setup.checked(model, options), policies=policies))

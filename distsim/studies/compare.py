"""`compare`: the differences between policies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.studies.arguments.forms import (
    AbsoluteTolerance,
    Client,
    ClusterOptions,
    Coefficients,
    ControlMeans,
    Files,
    MetricNames,
    RelativeTolerance,
    Sweep,
    Uncertain,
)
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.scenarios import checked_policies
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.replications import estimate_means
from distsim.util.files import PathLike


@records_options
def compare(
    model: Model,
    policies: Mapping[str, Params],
    *,
    params: Params | None = None,
    sweep: Sweep = None,
    uncertain: Uncertain = None,
    metrics: MetricNames | None = None,
    keep: Iterable[str] | bool | None = None,
    rtol: RelativeTolerance | None = None,
    atol: AbsoluteTolerance | None = None,
    confidence: float | str = 0.95,
    interval: str = "auto",
    replications: int | None = None,
    min_replications: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    antithetic: bool = False,
    qmc: bool = False,
    controls: ControlMeans | None = None,
    coefficient: Coefficients = "regression",
    workers: int | None = None,
    client: Client = None,
    cluster: ClusterOptions | None = None,
    files: Files | None = None,
    store: PathLike | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    keep_samples: bool | None = None,
    progress: bool | None = None,
    verify: bool = True,
) -> Result:
    """Estimate each policy's difference from the first, on common random numbers.

    The other options are those of `run`. The targets `rtol` and `atol` apply to the differences.

    Parameters
    ----------
    model : callable
        As in `run`.
    policies : mapping
        Two or more names, each with the parameters that it sets. The first is the baseline.

    Returns
    -------
    Result
        Its `differences` have each later policy minus the first, and its `summary` each policy.
        With `uncertain`, `differences.p_lower` is the share of the inputs under which a policy's
        true value is below the first's.

    Examples
    --------
    >>> import distsim
    >>> def repair(rng, mean=2.0):
    ...     return {"hours": rng.exponential(mean)}
    >>> policies = {"now": {"mean": 3.0}, "planned": {"mean": 2.0}}
    >>> result = distsim.compare(repair, policies, seed=1, workers=0)
    >>> round(result.differences.estimate.item())
    -1
    """
    policies = checked_policies(policies)
    setup = Setup.checked(model, given_options())
    return estimate_means("compare", replace(setup, policies=policies))

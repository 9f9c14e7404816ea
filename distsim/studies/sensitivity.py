"""`sensitivity`: the share of each metric's variance that each parameter causes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.estimators.indices import Indices
from distsim.estimators.scramblings import ScrambledIndices
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.doubling import doubling_rule_for
from distsim.rules.precision import rule_for
from distsim.samplers.design import Design, QuasiDesign
from distsim.studies.arguments.forms import (
    AbsoluteTolerance,
    Client,
    ClusterOptions,
    Files,
    MetricNames,
    Sweep,
)
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.vary import factors_of, sensitivity_setup, with_factors
from distsim.studies.running.driver import Driver
from distsim.studies.running.replications import prepare_replications
from distsim.util.files import PathLike


@records_options
def sensitivity(
    model: Model,
    *,
    vary: Mapping[str, object],
    params: Params | None = None,
    sweep: Sweep = None,
    metrics: MetricNames | None = None,
    atol: AbsoluteTolerance | None = None,
    confidence: float | str = 0.95,
    replications: int | None = None,
    min_replications: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    qmc: bool = False,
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
    """Estimate the share of each metric's variance that each parameter, and the noise, causes.

    These shares are Sobol' indices. The other options are those of `run`, without `rtol`,
    antithetic pairs and controls. The target `atol` is 0.02 by default, `min_replications` is 200,
    and `crn` must stay true. With `qmc`, it is the factors that come from Sobol' points.

    Parameters
    ----------
    model : callable
        As in `run`.
    vary : mapping
        For each parameter that may matter, a range `(low, high)`, a list of values, or a SciPy
        distribution.

    Returns
    -------
    Result
        Its `summary` is over (factor, index, metric). The index `"first"` is a factor's share
        alone, and `"total"` includes its interactions with the others.

    Examples
    --------
    >>> import distsim
    >>> def profit(rng, price=0.0, rent=0.0):
    ...     return 3 * price - rent + rng.normal(0, 0.01)
    >>> vary = {"price": (0, 1), "rent": (0, 1)}
    >>> result = distsim.sensitivity(profit, vary=vary, seed=1, workers=0)
    >>> round(result.summary.estimate.sel(factor="price", index="first").item(), 1)
    0.9
    """
    setup = sensitivity_setup(model, given_options())
    signature = setup.adapter.signature
    factors = factors_of(vary, signature, setup.params or {})
    setup = with_factors(setup, factors)

    digests = {name: Fingerprinter().fingerprint(factor.probes) for name, factor in factors.items()}
    inverses = {name: factor.inverse for name, factor in factors.items()}
    labels = {name: factor.label for name, factor in factors.items()}
    notes = [factor.note for factor in factors.values() if factor.note]
    options = {"vary": labels, "qmc": True} if setup.qmc else {"vary": labels}
    _, particulars = prepare_replications(setup, **options)
    particulars = replace(particulars, known={}, notes=notes)  # theory knows means, not indices
    design = (QuasiDesign if setup.qmc else Design)(digests, inverses, signature.resolved)
    estimator = ScrambledIndices() if setup.qmc else Indices()
    rule = (doubling_rule_for if setup.qmc else rule_for)(setup.target)
    study = setup.study("sensitivity", design, estimator, rule, particulars)
    with Driver(setup) as driver:
        for factor in factors.values():
            if factor.warning:
                driver.warnings.say(factor.warning)
        return driver.run(study)

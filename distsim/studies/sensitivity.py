"""`sensitivity`: the share of each metric's variance that each parameter causes."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.errors import InputError
from distsim.estimators.indices import Indices
from distsim.results.result import Result
from distsim.rows import Model
from distsim.rules.precision import rule_for
from distsim.samplers.design import Design
from distsim.studies.arguments.factors import Factor, factors_of
from distsim.studies.arguments.options import Options
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.driver import Driver
from distsim.studies.running.replications import replications

DEFAULT_ATOL, FLOOR = 0.02, 200
_WITHOUT = {
    "rtol": "an index may be zero, so its target is atol",
    **dict.fromkeys(("antithetic", "controls", "coefficient", "interval", "keep"), "it is for run"),
}
_SINGLE = "sensitivity needs one number from each replication, such as sum(x) / count(x) or max(x)."


def _checked(model: Model, options: Mapping[str, object]) -> Setup:
    usual = {} if options.get("replications") or options.get("atol") else {"atol": DEFAULT_ATOL}
    setup = Setup.checked(
        model, usual | {k: v for k, v in options.items() if v is not None}, "sensitivity", _WITHOUT
    )
    if not setup.crn:
        raise InputError("sensitivity does not take crn=False: its design shares streams.")
    target = setup.target
    if target.has_tolerance and not target.min_replications:
        target = replace(target, min_replications=min(FLOOR, target.budget))
    plain = dict.fromkeys([*(setup.metrics or ()), *target.named], _SINGLE)
    return replace(setup, target=target, plain=plain)


def _with_factors(setup: Setup, factors: Mapping[str, Factor]) -> Setup:
    """Each stands among the parameters with one of its values, and is checked like them."""
    fixed, middle = (
        setup.params or {},
        {k: x.probes[len(x.probes) // 2] for k, x in factors.items()},
    )
    for name in factors.keys() & {
        *fixed,
        *(setup.sweep if isinstance(setup.sweep, Mapping) else ()),
    }:
        raise InputError(f'"{name}" is both in vary and in params or sweep. Keep one of them.')
    signature = setup.adapter.signature
    for name in filter(signature.root, factors):
        # This tells what is derived from the factor, even if its middle value is the usual one.
        with contextlib.suppress(InputError):
            signature.resolved({**fixed, **middle, name: factors[name].probes[0]})
    drawn = {name: (factor.label, factor.probes) for name, factor in factors.items()}
    setup = replace(setup, params={**fixed, **middle}, drawn=drawn)
    for name in factors.keys() & setup.scenarios.varied:
        raise InputError(f'"{name}" is both in vary and in the scenarios. Keep one of them.')
    for name, factor in factors.items() if (theory := setup.adapter.theory) else ():
        for value in factor.probes:
            own = Scenarios(setup.adapter, {**fixed, **middle, name: value}, setup.sweep)
            own.each(functools.partial(theory.metrics, endless=False))  # type: ignore[union-attr]
    return setup


def sensitivity(model: Model, *, vary: Mapping[str, Any], **options: Unpack[Options]) -> Result:
    """Estimate the share of each metric's variance that each parameter, and the noise, causes.

    `vary` gives each parameter (low, high), a list of values, or a SciPy distribution. The summary
    is over (factor, index, metric): the "first" index is a factor's share alone, and the "total"
    includes its interactions. The options are those of `run`; the target is `atol` (0.02).
    """
    setup = _checked(model, options)
    signature = setup.adapter.signature
    factors = factors_of(vary, signature, setup.params or {})
    setup = _with_factors(setup, factors)
    digests = {name: Fingerprinter().fingerprint(each.probes) for name, each in factors.items()}
    labels = {name: factor.label for name, factor in factors.items()}
    _, particulars = replications(setup, vary=labels)
    notes = [factor.note for factor in factors.values() if factor.note]
    particulars = replace(particulars, known={}, notes=notes)
    inverses = {name: factor.inverse for name, factor in factors.items()}
    design = Design(digests, inverses, signature.resolved)
    study = setup.study("sensitivity", design, Indices(), rule_for(setup.target), particulars)
    fixed = {name: value for name, value in study.scenarios.params.items() if name not in factors}
    study = replace(study, scenarios=replace(study.scenarios, params=fixed))
    with Driver(setup) as driver:
        for factor in factors.values():
            if factor.warning:
                driver.warnings.say(factor.warning)
        return driver.run(study)

"""SciPy's distributions, as an experiment file and a result name them."""

from __future__ import annotations

import importlib
from collections.abc import Mapping

from distsim.errors import InputError
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util import checks


def named_distribution(what: str, table: Mapping[str, object]) -> SciPyDistribution:
    """Return the SciPy distribution for a table such as {distribution = "norm", scale = 2}."""
    scipy_stats = importlib.import_module("scipy.stats")  # here, since it is slow to import
    families = [
        name
        for name, member in vars(scipy_stats).items()
        if hasattr(member, "ppf") and not isinstance(member, type)
    ]
    arguments = dict(table)
    family_name = checks.choice("distribution", arguments.pop("distribution"), families)
    family = getattr(scipy_stats, family_name)
    try:
        return family(**arguments)
    except TypeError:
        accepted = [family.shapes, "loc"] if family.shapes else ["loc"]
        if hasattr(family, "pdf"):  # a discrete family has no scale
            accepted.append("scale")
        raise InputError(f"{what}: {family.name} takes {', '.join(accepted)}.") from None


def distribution_label(distribution: SciPyDistribution) -> str:
    """Return how a result names a distribution, such as "norm(0, scale=2)"."""
    if not hasattr(distribution, "kwds"):  # only SciPy's frozen distributions keep their arguments
        return str(getattr(distribution, "name", distribution))
    arguments = [checks.brief(argument) for argument in distribution.args]
    if distribution.kwds:
        arguments.append(checks.listing(distribution.kwds))
    return f"{distribution.dist.name}({', '.join(arguments)})"

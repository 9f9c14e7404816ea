"""From the `vary` option to the distribution of each factor."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.parameters.signature import Signature
from distsim.errors import InputError
from distsim.rows import Params
from distsim.samplers.design import Inverse
from distsim.studies.arguments.options import mapping
from distsim.studies.arguments.sweeps import recorded
from distsim.util import checks, paths
from distsim.util.arrays import Floats

MAX_FACTORS = 200
_FORMS = "(low, high), a list of values, or a SciPy distribution such as scipy.stats.norm(0, 1)"


class Factor(NamedTuple):
    inverse: Inverse
    label: object  # as a result records it
    probes: Sequence[Any]  # values that tell it from any other, the extremes among them
    note: str = ""
    warning: str = ""


def _between(low: float, high: float, u: Floats) -> list[float]:
    return (low + (high - low) * u).tolist()


def _among(values: Sequence[Any], u: Floats) -> list[Any]:
    return [values[i] for i in (u * len(values)).astype(np.int64).tolist()]


def _inverted(inverse: Any, whole: bool, u: Floats) -> list[Any]:
    values = np.asarray(inverse(u))
    return (values.astype(np.int64) if whole and (values % 1 == 0).all() else values).tolist()


def _range(what: str, ends: Sequence[Any], whole: bool) -> Factor:
    if len(ends) != 2:
        raise InputError(f"{what}: a range is (low, high). For a choice of values, write a list.")
    low, high = (checks.real(f"{what}: each end of a range", each) for each in ends)
    if not low < high:
        raise InputError(
            f"{what}: the range from {low:g} to {high:g} is "
            + ("reversed." if low > high else "empty. A single value belongs in params.")
        )
    if whole and not any(isinstance(each, float) for each in ends):
        values = range(ends[0], ends[1] + 1)
        note = f"{what} takes whole numbers only. For all between, write ({low!r}, {high!r})."
        return Factor(
            functools.partial(_among, values),
            {"low": int(low), "high": int(high)},
            [int(low), int(high)],
            note,
        )
    return Factor(functools.partial(_between, low, high), {"low": low, "high": high}, [low, high])


def _choice(what: str, values: list[Any]) -> Factor:
    if len(values) < 2:
        raise InputError(f"{what} needs two or more values. A single one belongs in params.")
    warning = ""
    if len(values) == 2 and any(isinstance(each, float) for each in values):
        warning = (
            f"{what} takes only its two values. For the range between them write (low, high), or "
            "in an experiment file {low = …, high = …}."
        )
    return Factor(
        functools.partial(_among, values), recorded(values), [*values, values[0]], "", warning
    )


def _distribution(what: str, given: Any) -> Factor:
    inverse = getattr(given, "ppf", None) or given.icdf
    discrete = hasattr(given, "pmf") and not hasattr(given, "pdf")
    own = functools.partial(_inverted, inverse, discrete)
    try:
        with np.errstate(all="ignore"):
            probes = own(np.array([1e-6, *np.arange(1, 16) / 16, 1 - 1e-6]))
        probes = [x if type(x) is int else float(f"{checks.real(what, x):.12g}") for x in probes]
    except (TypeError, ValueError):
        raise InputError(f"{what}: the distribution's parameters are missing or wrong.") from None
    if not hasattr(given, "kwds"):
        return Factor(own, str(getattr(given, "name", given)), probes)
    arguments = [*map(checks.brief, given.args), *filter(None, [checks.listing(given.kwds)])]
    return Factor(own, f"{given.dist.name}({', '.join(arguments)})", probes)


def _from_table(what: str, table: Mapping[str, Any]) -> Any:
    """As an experiment file writes a range or a distribution."""
    if "distribution" not in table:
        if table.keys() != {"low", "high"}:
            raise InputError(f"{what}: a range has low and high, not {checks.quoted(table)}.")
        return table["low"], table["high"]
    stats, own = importlib.import_module("scipy.stats"), dict(table)
    known = (k for k, x in vars(stats).items() if hasattr(x, "ppf") and not isinstance(x, type))
    family = getattr(stats, checks.choice("distribution", own.pop("distribution"), known))
    try:
        return family(**own)
    except TypeError:
        takes = [*filter(None, [family.shapes]), "loc", *["scale"] * hasattr(family, "pdf")]
        raise InputError(f"{what}: {family.name} takes {', '.join(takes)}.") from None


def _factor(name: str, given: Any, whole: bool) -> Factor:
    what = f'In vary, "{name}"'
    if isinstance(given, Mapping):
        given = _from_table(what, given)
    if isinstance(given, tuple):
        return _range(what, given, whole)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _distribution(what, given)
    if isinstance(given, str | bytes | Set) or not hasattr(given, "__len__"):
        raise InputError(f"{what} must be {_FORMS}, not {checks.brief(given)}.")
    return _choice(what, given.tolist() if getattr(given, "ndim", 0) == 1 else [*given])


def flat(vary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `config.beds = …` as a table within a table."""
    for name, given in vary.items():
        inner = given.values() if isinstance(given, Mapping) else ()
        if inner and all(isinstance(each, Mapping | list | tuple) for each in inner):
            yield from flat(given, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", given


def _is_whole(name: str, signature: Signature, params: Params) -> bool:
    if root := signature.root(name):
        return type(paths.value_at({root: params.get(root) or signature.usual(root)}, name)) is int
    annotation = getattr(signature.parameters.get(name), "annotation", None)
    if annotation in (int, "int", float, "float"):
        return annotation in (int, "int")
    return type(signature.defaults.get(name)) is int


def factors_of(vary: object, signature: Signature, params: Params) -> dict[str, Factor]:
    given = dict(flat(mapping("vary", vary)))
    if not given:
        raise InputError(f"vary is empty. Give each parameter that may matter {_FORMS}.")
    checks.whole("the number of factors", len(given), 1, MAX_FACTORS)
    return {k: _factor(k, x, _is_whole(k, signature, params)) for k, x in given.items()}

"""The options that studies share, and their checks."""

from __future__ import annotations

import os
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, TypedDict

from distsim.errors import InputError
from distsim.execution.workers.project import listed
from distsim.rows import Params
from distsim.rules.target import Target, Tolerance
from distsim.streams import MAX_REPLICATIONS
from distsim.util import checks
from distsim.util.files import PathLike

DEFAULT_RTOL = 0.05
MAX_WORKERS = 512
MAX_SEED = 2**256
INTERVALS = "auto", "t", "willink"
FOR_REPLICATIONS = dict.fromkeys(
    ("antithetic", "controls", "coefficient", "interval", "keep"), "it is for replications"
)


class Options(TypedDict, total=False):
    """See docs/options.md. None stands for an option's default."""

    params: Params | None
    sweep: Any
    metrics: Iterable[str] | Mapping[str, str] | None
    keep: Iterable[str] | bool | None
    rtol: float | str | Mapping[str, float | str] | None
    atol: float | Mapping[str, float] | None
    confidence: float | str
    interval: str
    replications: int | None
    min_replications: int | None
    max_replications: int | None
    max_time: float | None
    seed: int | None
    crn: bool
    antithetic: bool
    controls: Mapping[str, Any] | Iterable[str] | bool | None
    coefficient: str | float | Mapping[str, float]
    workers: int | None
    client: Any
    cluster: Mapping[str, Any] | None
    files: Sequence[PathLike] | None
    store: PathLike | None
    on_error: str
    timeout: float | None
    keep_samples: bool
    progress: bool | None
    verify: bool


def seed_of(what: str, value: object) -> int:
    return checks.whole(what, value, 0, MAX_SEED)


def mapping(what: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must map names to values, not be {checks.brief(value)}.")
    return dict(value)


def _count(what: str, value: object) -> int:
    return checks.whole(what, value, 1 if what == "replications" else 2, MAX_REPLICATIONS)


def _metrics(what: str, value: object) -> list[str]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a list of one or more names, not {checks.brief(value)}.")
    return list(dict.fromkeys(map(str, names)))


def _client(what: str, value: object) -> Any:
    if getattr(value, "asynchronous", False):
        raise InputError(
            f"{what} is asynchronous. Pass a blocking one, or the scheduler's address."
        )
    known = any(hasattr(value, name) for name in ("scheduler_info", "scheduler_address"))
    if not value or not (known or isinstance(value, str | os.PathLike)):
        raise InputError(
            f"{what} must be a Dask client, a cluster, or a scheduler's address or file, "
            f"not {checks.brief(value)}."
        )
    return value


def _folder(what: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{what} must be a folder's path, not {checks.brief(value)}.")
    return os.path.abspath(os.path.expanduser(value))


def _tolerance(what: str, value: Any, check: Callable[[str, Any], float], other: Any) -> Tolerance:
    """Zero is allowed only where the `other` tolerance can end the run."""

    def one(what: str, value: Any, backed: Any) -> float:
        zero = isinstance(value, int | float) and not value
        return 0.0 if zero and backed else check(what, value)

    if not isinstance(value, Mapping):
        return None if value is None else one(what, value, other)
    others = other if isinstance(other, Mapping) else dict.fromkeys(value, other)
    names = _metrics(what, value)
    return {name: one(f'{what} of "{name}"', value[name], others.get(name)) for name in names}


def _target(given: Mapping[str, Any]) -> Target:
    rtol = _tolerance("rtol", given.get("rtol"), checks.fraction, given.get("atol"))
    atol = _tolerance("atol", given.get("atol"), checks.positive, rtol)
    confidence = checks.confidence(given.get("confidence", 0.95))
    counts = {name: _count(name, given[name]) for name in given if name.endswith("replications")}
    if "replications" in counts:
        for name in ("rtol", "atol", "min_replications", "max_replications"):
            if name in given:
                raise InputError(
                    f"replications fixes the count, so {name} cannot apply. Give one or the other; "
                    "max_replications limits a run that has a target."
                )
    elif rtol is None and atol is None:
        rtol = DEFAULT_RTOL
    if counts.get("min_replications", 0) > counts.get("max_replications", MAX_REPLICATIONS):
        raise InputError("min_replications is above max_replications.")
    return Target(rtol, atol, confidence, **counts)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "params": mapping,
    "sweep": lambda what, value: value,
    "antithetic": checks.flag,
    "controls": lambda what, value: None if value is False else value,
    "coefficient": lambda what, value: value,
    "metrics": _metrics,
    "keep": lambda what, value: value or () if isinstance(value, bool) else _metrics(what, value),
    "interval": lambda what, value: checks.choice(what, value, INTERVALS),
    "max_time": checks.positive,
    "seed": seed_of,
    "crn": checks.flag,
    "workers": lambda what, value: checks.whole(what, value, 0, MAX_WORKERS),
    "client": _client,
    "cluster": mapping,
    "files": listed,
    "store": _folder,
    "on_error": lambda what, value: checks.choice(what, value, ("raise", "skip")),
    "timeout": checks.positive,
    "keep_samples": checks.flag,
    "progress": checks.flag,
    "verify": checks.flag,
}


def checked(
    options: Mapping[str, object],
    parameters: Container[str],
    study: str = "",
    without: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The options that were given, with a `target` in place of its parts.

    `parameters` are the model's. `without` has the options that the `study` does not take, and why.
    """
    known = list(Options.__annotations__)
    for name in options:
        if name not in known:
            misplaced = f"It is a parameter of the model: write params={{{name!r}: …}}."
            hint = misplaced if name in parameters else checks.suggest(name, known)
            raise InputError(f'unknown option "{name}". {hint}')
    given = {name: value for name, value in options.items() if value is not None}
    for name, reason in (without or {}).items():
        if given.get(name, False) is not False:
            raise InputError(f"{study} does not take {name}: {reason}.")
    if "coefficient" in given and "controls" not in given:
        raise InputError("coefficient goes with controls.")
    if "workers" in given and "client" in given:
        raise InputError("give workers (a local cluster) or client (another one), not both.")
    if "cluster" in given and "client" in given:
        raise InputError("give cluster (which distsim starts) or client (which you did), not both.")
    values = {name: _CHECKS[name](name, given[name]) for name in _CHECKS if name in given}
    target, metrics = _target(given), values.get("metrics")
    for name in target.named:
        if metrics and name not in metrics:
            raise InputError(
                f'there is a target for "{name}", which is not among the metrics kept. '
                + checks.suggest(name, metrics)
            )
    labelled = entries if isinstance(entries := given.get("metrics"), Mapping) else {}
    texts = {label: text for label, text in labelled.items() if isinstance(text, str)}
    return values | {"target": target, "texts": texts}

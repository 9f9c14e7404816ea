"""The options that all studies share: their names, their defaults, and how they may combine."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from distsim.adapters.adapter import Adapter
from distsim.adapters.kinds import adapter_for
from distsim.errors import InputError
from distsim.execution.workers.project import Listed, listed
from distsim.rows import Model, Params
from distsim.rules.target import Target
from distsim.studies.arguments import values
from distsim.studies.arguments.targets import check_targets_are_kept, checked_target
from distsim.util import checks

Checked = TypeVar("Checked")
Default = TypeVar("Default")

# The docstring of `run` describes each, and each study's signature lists those that it takes.
OPTION_NAMES = (
    "params",
    "sweep",
    "uncertain",
    "metrics",
    "keep",
    "rtol",
    "atol",
    "confidence",
    "interval",
    "replications",
    "min_replications",
    "max_replications",
    "max_time",
    "seed",
    "crn",
    "antithetic",
    "qmc",
    "controls",
    "coefficient",
    "workers",
    "client",
    "cluster",
    "files",
    "store",
    "on_error",
    "timeout",
    "keep_samples",
    "progress",
    "verify",
)
# What a study refuses if its rows are not plain replications, with the reason that it gives.
FOR_REPLICATIONS = dict.fromkeys(
    ("antithetic", "controls", "coefficient", "interval", "keep"), "it is for replications"
)
# The studies that allow for uncertain inputs. Those that share `run`'s checks give no name.
_TAKE_UNCERTAIN = "", "select_cheapest", "optimize"
_UNCERTAIN_IS_FOR = "it is for run, compare, select_cheapest and optimize"
_WHY_NOT_UNCERTAIN = {
    "select_best": "which point is best may depend on the inputs, so use compare, for p_lower",
    "sensitivity": "give distributions in vary, or see details.input_share of run",
    "steady_state": "some draws may have no steady state, so give the model a horizon and use run",
    "restart": "its thresholds suit only one set of inputs",
}
_TAKE_QMC = "", "sensitivity"
_QMC_IS_FOR = "it needs independent replications, and qmc is for run, compare and sensitivity"
_WHY_NOT_QMC = {
    "steady_state": "a long run has far too many draws to be spread evenly",
    "restart": "the retrials of a split have no fixed draws to be spread evenly",
}


def without_none(options: Mapping[str, object]) -> dict[str, object]:
    """Return the options that have a value, since None stands for an option's default."""
    return {name: value for name, value in options.items() if value is not None}


def _refuse_unknown(options: Mapping[str, object], model_parameters: Container[str]) -> None:
    """Raise an error, with a hint, for the first name that is no option."""
    for name in options:
        if name in OPTION_NAMES:
            continue
        if name in model_parameters:
            hint = f"It is a parameter of the model: write params={{{name!r}: …}}."
        else:
            hint = checks.suggest(name, OPTION_NAMES)
        raise InputError(f'unknown option "{name}". {hint}')


def _refuse_not_taken(given: Mapping[str, object], study: str, reasons: Mapping[str, str]) -> None:
    """Raise an error if an option that the study does not take was given, other than as False."""
    for name, reason in reasons.items():
        if name in given and given[name] is not False:
            raise InputError(f"{study} does not take {name}: {reason}.")


def _refuse_conflicts(given: Container[str]) -> None:
    """Raise an error if an option lacks its companion, or two options exclude each other."""
    if "coefficient" in given and "controls" not in given:
        raise InputError("coefficient goes with controls.")
    if "workers" in given and "client" in given:
        raise InputError("give workers (a local cluster) or client (another one), not both.")
    if "cluster" in given and "client" in given:
        raise InputError("give cluster (which distsim starts) or client (which you did), not both.")


def _texts_by_label(metrics: object) -> dict[str, str]:
    """Return what each label stands for, if the `metrics` option is a mapping that gives labels."""
    if not isinstance(metrics, Mapping):
        return {}
    return {label: text for label, text in metrics.items() if isinstance(text, str)}


@dataclass(frozen=True, kw_only=True)
class CheckedOptions:
    """A call's model, and the shared options in the form in which a study uses them.

    `sweep`, `uncertain`, `controls` and `coefficient` are as the user gave them. They are checked
    against the model's parameters and metrics when they are first used.
    """

    adapter: Adapter
    target: Target  # in place of the tolerances, the confidence and the counts of replications
    params: Params | None = None
    sweep: object = None
    uncertain: object = None
    has_default_target: bool = False  # whether no tolerance and no count was given
    antithetic: bool = False
    qmc: bool = False
    controls: object = None
    coefficient: object = "regression"
    metrics: list[str] | None = None
    texts: Mapping[str, str] = field(default_factory=dict)  # of the metrics that have labels
    keep: Sequence[str] | bool = ()
    interval: str = "auto"
    max_time: float | None = None
    seed: int | None = None
    crn: bool = True
    workers: int | None = None
    client: object = None
    cluster: Mapping[str, Any] | None = None
    files: Listed = field(default_factory=Listed)
    store: str | None = None
    on_error: str = "raise"
    timeout: float | None = None
    keep_samples: bool | None = None  # None leaves it to the study
    progress: bool | None = None  # None leaves it to where the output goes
    verify: bool = True

    @classmethod
    def checked(
        cls,
        model: Model,
        options: Mapping[str, object],
        study: str = "",
        without: Mapping[str, str] | None = None,
    ) -> Self:
        """Check a model and the options as the user gave them, or raise an `InputError`.

        `without` has the options that the function called `study` does not take, each with why.
        """
        adapter = adapter_for(model)
        _refuse_unknown(options, adapter.signature.parameters)
        given = without_none(options)
        _refuse_not_taken(given, study, without or {})
        if study not in _TAKE_UNCERTAIN:
            reason = _WHY_NOT_UNCERTAIN.get(study, _UNCERTAIN_IS_FOR)
            _refuse_not_taken(given, study, {"uncertain": reason})
        if study not in _TAKE_QMC:
            _refuse_not_taken(given, study, {"qmc": _WHY_NOT_QMC.get(study, _QMC_IS_FOR)})
        _refuse_conflicts(given)
        call = cls._from_given(adapter, given)
        if call.metrics:
            check_targets_are_kept(call.target, call.metrics)
        return call

    @classmethod
    def _from_given(cls, adapter: Adapter, given: Mapping[str, object]) -> Self:
        """Check the value of each option that was given, and give the others their defaults."""

        def option(
            name: str, check: Callable[[str, object], Checked], default: Default
        ) -> Checked | Default:
            return check(name, given[name]) if name in given else default

        controls = given.get("controls")
        return cls(
            adapter=adapter,
            params=option("params", values.checked_mapping, cls.params),
            sweep=given.get("sweep"),
            uncertain=given.get("uncertain"),
            has_default_target=given.keys().isdisjoint(("rtol", "atol", "replications")),
            antithetic=option("antithetic", checks.flag, cls.antithetic),
            qmc=option("qmc", checks.flag, cls.qmc),
            controls=None if controls is False else controls,
            coefficient=given.get("coefficient", cls.coefficient),
            metrics=option("metrics", values.checked_names, cls.metrics),
            texts=_texts_by_label(given.get("metrics")),
            keep=option("keep", values.checked_keep, cls.keep),
            interval=option("interval", values.checked_interval, cls.interval),
            max_time=option("max_time", checks.positive, cls.max_time),
            seed=option("seed", values.checked_seed, cls.seed),
            crn=option("crn", checks.flag, cls.crn),
            workers=option("workers", values.checked_workers, cls.workers),
            client=option("client", values.checked_client, cls.client),
            cluster=option("cluster", values.checked_mapping, cls.cluster),
            files=option("files", listed, Listed()),
            store=option("store", values.checked_folder, cls.store),
            on_error=option("on_error", values.checked_on_error, cls.on_error),
            timeout=option("timeout", checks.positive, cls.timeout),
            keep_samples=option("keep_samples", checks.flag, cls.keep_samples),
            progress=option("progress", checks.flag, cls.progress),
            verify=option("verify", checks.flag, cls.verify),
            target=checked_target(given),
        )

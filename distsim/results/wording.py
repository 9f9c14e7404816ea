"""The sentences that describe a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from distsim.grid import labels_of
from distsim.results import digits
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.stats.batching import MOST_CORRELATION

_METHODS = {
    "replications": "replication and deletion, with all runs lengthened together",
    "batch_means": "batch means, from one long run regrouped into 32 batches",
    "regenerative": "the regenerative method, with Tin's correction of the ratio estimator",
}
_CUTS = {
    "auto": "chosen with the marginal standard error rule (MSER)",
    "mser": "chosen with the marginal standard error rule (MSER)",
    "welch": "set to twice the point at which Welch's moving mean levels off",
    "deletion": "set to twice the point at which the mean stops changing with the length deleted",
    "relaxation": "set to ten relaxation times",
    "stationary": "avoided by drawing the initial state from the stationary distribution",
}


def headline(metadata: Metadata) -> str:
    took = "" if metadata.seconds is None else f" in {digits.significant(metadata.seconds, 2)} s"
    seed = "" if metadata.options["seed"] is None else f", seed {metadata.options['seed']}"
    unit = metadata.unit.removesuffix("s") if metadata.work == 1 else metadata.unit
    return f"{metadata.model}: {metadata.work:,} {unit}{took}{seed}"


def settings(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {digits.label(value)}" for name, value in values.items())


def choice(result: ResultData) -> str:
    metadata, options = result.metadata, result.options
    if metadata.best is None:
        return ""
    labels = labels_of(metadata.best, metadata.sweep)
    best = settings(labels | (metadata.point(metadata.best) if metadata.listed else {}))
    goal = f'{"least" if options["minimize"] else "greatest"} mean of "{options["metric"]}"'
    if not result.converged:
        return f"Best so far, with no guarantee: {best}."
    return (
        f"Best: {best}. With {digits.percent(options['confidence'])} confidence it has the {goal}, "
        f"unless another is within {options['indifference']:g}."
    )


def comparison(metadata: Metadata) -> str:
    first, *others = metadata.options["policies"]
    streams = f", on {'common' if metadata.options['crn'] else 'independent'} random numbers"
    joint = "; a metric's intervals hold jointly" * (len(others) > 1)
    return f"Each policy minus {first}{streams * (metadata.kind.simulated)}{joint}:"


def _amounts(tolerance: Any, show: Callable[[float], str]) -> str:
    if isinstance(tolerance, Mapping):
        return ", ".join(f"±{show(each)} for {name}" for name, each in tolerance.items() if each)
    return f"±{show(tolerance)}" if tolerance else ""


def _target(options: Mapping[str, Any]) -> str:
    both = _amounts(options["rtol"], digits.percent), _amounts(options["atol"], str)
    return " or ".join(filter(None, both))


def _interval(metadata: Metadata) -> str:
    return (
        "Willink's, corrected for skewness" if metadata.interval == "Willink" else metadata.interval
    )


def footer(metadata: Metadata) -> str:
    options = metadata.options
    counted = {
        "replications": "n counts runs, and the warm-up is deleted from each.",
        "batch_means": "n counts batches.",
        "regenerative": "n counts groups of cycles.",
    }
    parts = [
        (target := _target(options)) and f"Target {target}.",
        f"Intervals are {_interval(metadata)}.",
        counted.get("batch_means" if options.get("series") else options.get("method", "")),
        options.get("antithetic") and "n counts antithetic pairs.",
        options.get("controls") and f"Controls: {', '.join(options['controls'])}.",
    ]
    return " ".join(filter(None, parts))


def _design(metadata: Metadata) -> Iterator[str]:
    options, model = metadata.options, metadata.model
    if not metadata.kind.simulated:
        series = "one long run each, and analysed by batch means"
        how = series if options["series"] else "independent replications"
        yield f"The columns of {model} were taken as {how}."
    elif metadata.kind.long_run:
        method = _METHODS[options["method"]]
        yield f"Steady-state means of the model {model} were estimated by {method}."
        if options["method"] != "regenerative":
            warmup = options["warmup"]
            yield f"The warm-up was {_CUTS.get(warmup) or f'{warmup:,} observations of each run'}."
            yield (
                "A run counted as settled if its batches showed no trend and a lag-1 correlation "
                f"of at most {MOST_CORRELATION}."
            )
    elif metadata.kind.rare:
        hitting = options["measure"] == "hitting"
        what = "probability of reaching" if hitting else "fraction of time at or above"
        yield (
            f"The {what} the level {options['level']} in the model {model} was estimated by "
            "RESTART splitting."
        )
        if "auto" in (options["thresholds"], options["retrials"]):
            yield "A pilot on separate random streams set the splitting."
        yield "The intervals rest on independent main trials alone."
    else:
        yield f"Means of the model {model} were estimated from independent replications."
    if "indifference" in options:
        yield (
            "The best point was selected with Kim and Nelson's fully sequential procedure, with a "
            f"first stage of {options['min_replications']} and an indifference zone of "
            f"{options['indifference']:g}."
        )
    if options.get("antithetic"):
        yield "Replications ran in antithetic pairs, each pair's mean being one observation."
    if controls := options.get("controls"):
        ways = {"regression": "estimated by regression", "pilot": "from an independent pilot"}
        way = ways.get(str(options["coefficient"]), "fixed in advance")
        yield f"The control variates were {', '.join(controls)}, with coefficients {way}."


def _inference(metadata: Metadata) -> Iterator[str]:
    options, simulated = metadata.options, metadata.kind.simulated
    policies = [*options["policies"]]
    if simulated and (options["sweep"] or policies):
        yield f"Scenarios ran on {'common' if options['crn'] else 'independent'} random numbers."
    if policies:
        joint = ", with Bonferroni's correction for several comparisons" * (len(policies) > 2)
        yield f"Differences from {policies[0]} were estimated from pairs{joint}."
    if simulated and (target := _target(options)):
        yield f"Sampling was sequential, with a target half-width of {target}."
    level = digits.percent(options["confidence"])
    yield f"The {level} confidence intervals are {_interval(metadata)}."
    streams = f", on Philox streams from the seed {options['seed']}" if simulated else ""
    yield (
        f"In all, {metadata.work:,} {metadata.unit} were used, with distsim "
        f"{metadata.versions['distsim']}{streams}."
    )


def methods(metadata: Metadata) -> str:
    """A paragraph for a paper."""
    return " ".join([*_design(metadata), *_inference(metadata)])

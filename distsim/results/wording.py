"""The sentences that describe a result."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from distsim.checks import plain, quoted
from distsim.expressions.formulas import formula
from distsim.results import digits
from distsim.results.metadata import Metadata


def headline(metadata: Metadata) -> str:
    took = "" if metadata.seconds is None else f" in {digits.significant(metadata.seconds, 2)} s"
    seed = "" if metadata.options["seed"] is None else f", seed {metadata.options['seed']}"
    unit = metadata.unit.removesuffix("s") if metadata.work == 1 else metadata.unit
    return f"{metadata.model}: {metadata.work:,} {unit}{took}{seed}"


def settings(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {digits.label(value)}" for name, value in values.items())


def comparison(metadata: Metadata) -> str:
    first, *others = metadata.options["policies"]
    streams = f", on {'common' if metadata.options['crn'] else 'independent'} random numbers"
    joint = "; a metric's intervals hold jointly" * (len(others) > 1)
    return f"Each policy minus {first}{streams * (metadata.kind.simulated)}{joint}:"


def _amounts(tolerance: Any, show: Callable[[float], str]) -> str:
    if isinstance(tolerance, Mapping):
        return ", ".join(f"±{show(each)} for {name}" for name, each in tolerance.items() if each)
    return f"±{show(tolerance)}" if tolerance else ""


def target(options: Mapping[str, Any]) -> str:
    both = _amounts(options["rtol"], digits.percent), _amounts(options["atol"], str)
    return " or ".join(filter(None, both))


def interval_name(skewed: bool, metrics: Collection[str], proportions: Collection[str]) -> str:
    if not len(proportions):
        return "Willink" if skewed else "Student's t"
    if len(proportions) == len(metrics):
        return "Wilson's, for proportions"
    return plain(f"Student's t, and Wilson's for the proportions {quoted(proportions)}")


def interval(metadata: Metadata) -> str:
    return (
        "Willink's, corrected for skewness" if metadata.interval == "Willink" else metadata.interval
    )


def statistics(metadata: Metadata) -> set[str]:
    """The functions behind the metrics that are no plain means."""
    texts = (metadata.expressions.get(label) for label in metadata.unsampled)
    return {each.op for text in texts for each in formula(text or "mean(x)").statistics}


def intervals(metadata: Metadata) -> Iterator[str]:
    used, kind = (
        statistics(metadata),
        "Student's t" if metadata.options.get("interval") == "t" else "Willink's",
    )
    if not used:
        yield f"Intervals are {interval(metadata)}."
        return
    if len(metadata.unsampled) < len(metadata.metrics) or "curve" in used:
        yield f"Intervals of plain means are {interval(metadata)}."
    if "quantile" in used:
        yield "A quantile's interval is between two order statistics."
    if used & {"mean", "std", "cvar"}:
        yield f"Pooled and derived statistics have {kind} intervals, by the delta method."


def footer(metadata: Metadata) -> str:
    options = metadata.options
    counted = {
        "replications": "n counts runs, and the warm-up is deleted from each.",
        "batch_means": "n counts batches.",
        "regenerative": "n counts groups of cycles.",
    }
    parts: list[Any] = [
        (wanted := target(options)) and f"Target {wanted}.",
        " ".join(intervals(metadata)),
        "A curve's row has its largest estimate and its widest interval." * bool(metadata.curves),
        counted.get("batch_means" if options.get("series") else options.get("method", "")),
        options.get("antithetic") and "n counts antithetic pairs.",
        bool(metadata.parts)
        and "The first index is a factor's share of the variance alone, and the total adds its "
        f"interactions. n counts rows of {len(metadata.parts['factor']) + 2} replications.",
        options.get("controls") and f"Controls: {', '.join(options['controls'])}.",
    ]
    return " ".join(filter(None, parts))

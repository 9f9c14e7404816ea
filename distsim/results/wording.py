"""The sentences that describe a result."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from distsim.expressions.formulas import Formula, template
from distsim.expressions.grouping.nodes import ByGroup
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.quantile import Quantile
from distsim.expressions.statistics.statistic import Statistic
from distsim.results import digits, uncertain
from distsim.results.metadata import Metadata
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.checks import plain, quoted
from distsim.util.grid import labels_of

_WHAT_N_COUNTS = {
    "replications": "n counts runs, and the warm-up is deleted from each.",
    "batch_means": "n counts batches.",
    "regenerative": "n counts groups of cycles.",
}


def amount_of_work(metadata: Metadata) -> str:
    """Return a phrase such as "400 replications" or "1 replication"."""
    unit = metadata.unit.removesuffix("s") if metadata.work == 1 else metadata.unit
    return f"{metadata.work:,} {unit}"


def headline(metadata: Metadata) -> str:
    """Return a result's first line, such as "clinic: 400 replications in 1.2 s, seed 1"."""
    line = f"{metadata.model}: {amount_of_work(metadata)}"
    if metadata.seconds is not None:
        line += f" in {digits.significant(metadata.seconds, 2)} s"
    if metadata.options["seed"] is not None:
        line += f", seed {metadata.options['seed']}"
    return line


def named(name: str) -> str:
    """Return a user's name for use in a sentence, in quotation marks if it has several words."""
    return f"“{name}”" if " " in name and "(" not in name else name


def settings(parameters: Mapping[str, object]) -> str:
    """Return parameters as a phrase, such as "beds = 3, load = 0.5"."""
    return ", ".join(f"{name} = {digits.label(value)}" for name, value in parameters.items())


def point_settings(metadata: Metadata, point: int) -> str:
    """Return a sweep point as a phrase. A listed scenario also gets its parameters."""
    labels = labels_of(point, metadata.sweep)
    if metadata.scenario_coords:
        labels |= metadata.point(point)
    return settings(labels)


def extreme_sought(metadata: Metadata) -> str:
    """Return "lowest" or "highest", for a study that seeks the best point."""
    return "lowest" if metadata.options["minimize"] else "highest"


def random_numbers(metadata: Metadata) -> str:
    """Return the phrase for whether the scenarios shared their random numbers."""
    return "common random numbers" if metadata.options["crn"] else "independent random numbers"


def differences_caption(metadata: Metadata) -> str:
    """Return the line above the table of the differences between policies, or from the data."""
    if not metadata.policies:
        jointly = "; the intervals hold jointly" if len(metadata.metrics) > 1 else ""
        return f"The model minus the data, where n counts periods{jointly}:"
    baseline, *others = metadata.policies
    caption = f"Each policy minus {baseline}"
    if metadata.traits.simulated:
        caption += f", on {random_numbers(metadata)}"
    if len(others) > 1:
        caption += "; a metric's intervals hold jointly"
    return f"{caption}:"


def _tolerance(tolerance: Mapping[str, float] | float | None, show: Callable[[float], str]) -> str:
    """Return a tolerance, or one for each metric, as a phrase. It is empty if there is none."""
    if isinstance(tolerance, Mapping):
        phrases = [f"±{show(size)} for {metric}" for metric, size in tolerance.items() if size]
        return ", ".join(phrases)
    return f"±{show(tolerance)}" if tolerance else ""


def target(options: Mapping[str, Any]) -> str:
    """Return the precision that was asked for, such as "±5% or ±0.1", or an empty string."""
    relative = _tolerance(options["rtol"], digits.percent)
    absolute = _tolerance(options["atol"], str)
    return " or ".join(phrase for phrase in (relative, absolute) if phrase)


def interval_name(skewed: bool, metrics: Collection[str], proportions: Collection[str]) -> str:
    """Return the name that a result records for its intervals, given which are proportions."""
    if len(proportions) == 0:
        return "Willink" if skewed else "Student's t"
    if len(proportions) == len(metrics):
        return "Wilson's, for proportions"
    return plain(f"Student's t, and Wilson's for the proportions {quoted(proportions)}")


def interval_phrase(metadata: Metadata) -> str:
    """Return the words that complete "Intervals are …"."""
    if metadata.interval == "Willink":
        return "Willink's, corrected for skewness"
    return metadata.interval


def _formulas_used(metadata: Metadata) -> Iterator[Formula]:
    """Yield the formulas of the metrics that are no plain means.

    Those by group are left out, as their intervals are found in another way.
    """
    for label in metadata.unsampled:
        if metadata.curves.get(label) != "group":
            yield template(metadata.expressions.get(label) or "mean(x)")


def statistics_used(metadata: Metadata) -> set[type[Statistic]]:
    """Return the functions, such as `Quantile`, behind the metrics that are no plain means."""
    return {type(statistic) for used in _formulas_used(metadata) for statistic in used.statistics}


def has_lone_quantile(metadata: Metadata) -> bool:
    """Return whether some metric is just a quantile, and so has order statistics for bounds."""
    return any(isinstance(used.root, Quantile) for used in _formulas_used(metadata))


def uses_delta_method(metadata: Metadata) -> bool:
    """Return whether some metric's own interval comes from the delta method."""
    return any(
        not isinstance(used.root, Statistic) or used.root.by_delta_method
        for used in _formulas_used(metadata)
    )


def has_groups(metadata: Metadata) -> bool:
    """Return whether any metric is a statistic by group."""
    return "group" in metadata.curves.values()


def grouped_by(metadata: Metadata, label: str) -> str:
    """Return the text that stands after `by=` in a statistic by group."""
    root = template(metadata.expressions[label]).root
    assert isinstance(root, ByGroup)
    return root.by.source


def has_plain_means(metadata: Metadata) -> bool:
    """Return whether any estimate is a plain mean, as a curve's is at each of its positions."""
    return len(metadata.unsampled) < len(metadata.metrics) or Curve in statistics_used(metadata)


def _interval_sentences(metadata: Metadata) -> Iterator[str]:
    """Yield a sentence on each kind of interval that the result has."""
    statistics = statistics_used(metadata)
    if "observed" in metadata.options:
        yield f"The model's own intervals are {interval_phrase(metadata)}."
        yield "Those of the differences count the data's error too, and allow for skewness."
        return
    if not statistics and not has_groups(metadata):
        yield f"Intervals are {interval_phrase(metadata)}."
        return
    if has_plain_means(metadata):
        yield f"Intervals of plain means are {interval_phrase(metadata)}."
    name = "Student's t" if metadata.options.get("interval") == "t" else "Willink's"
    if has_lone_quantile(metadata):
        yield "A quantile's interval is between two order statistics."
        if metadata.policy_count > 1:
            yield f"A difference of quantiles has {name} interval, by the delta method."
    if uses_delta_method(metadata):
        yield f"Pooled and derived statistics have {name} intervals, by the delta method."
    if has_groups(metadata):
        yield "A band holds all groups at once."


def footer(metadata: Metadata) -> str:
    """Return the paragraph below the tables, which says how to read them."""
    if metadata.is_run_once:
        return "Each point had one replication, so these are single values, with no intervals."
    options = metadata.options
    sentences = []
    precision = target(options)
    if uncertain.input_names(metadata):
        return " ".join(uncertain.footer(metadata, precision))
    if precision:
        sentences.append(f"Target {precision}.")
    sentences.extend(_interval_sentences(metadata))
    if metadata.curves:
        sentences.append(
            'A row with "at" has the largest estimate, which stands there, and the widest interval.'
        )
    method = "batch_means" if options.get("series") else options.get("method")
    if method in _WHAT_N_COUNTS:
        sentences.append(_WHAT_N_COUNTS[method])
    if options.get("antithetic"):
        sentences.append("n counts antithetic pairs.")
    if options.get("qmc"):
        sentences.append(f"Quasi-Monte Carlo, in {SCRAMBLINGS} scramblings.")
    if metadata.parts:
        replications_per_row = len(metadata.parts["factor"]) + 2
        sentences.append(
            "The first index is a factor's share of the variance alone, and the total adds its "
            f"interactions. n counts rows of {replications_per_row} replications."
        )
    if options.get("controls"):
        sentences.append(f"Controls: {', '.join(options['controls'])}.")
    return " ".join(sentences)

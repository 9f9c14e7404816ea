"""The report's methods paragraph."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.quantile import Quantile
from distsim.expressions.statistics.statistic import DistributionStatistic, Picture
from distsim.results import decisions, digits, uncertain, wording
from distsim.results.metadata import Metadata
from distsim.stats.batching import MOST_CORRELATION
from distsim.streams.quasi.points import SCRAMBLINGS

_STEADY_STATE_METHODS = {
    "replications": "replication and deletion, with all runs lengthened together",
    "batch_means": "batch means, from one long run regrouped into 32 batches",
    "regenerative": "the regenerative method, with Tin's correction of the ratio estimator",
}
_WARMUP_RULES = {
    "auto": "chosen with the marginal standard error rule (MSER)",
    "mser": "chosen with the marginal standard error rule (MSER)",
    "welch": "set to twice the point at which Welch's moving mean levels off",
    "deletion": "set to twice the point at which the mean stops changing with the length deleted",
    "relaxation": "set to ten relaxation times",
    "stationary": "avoided by drawing the initial state from the stationary distribution",
}
_COEFFICIENT_SOURCES = {
    "regression": "estimated by regression",
    "pilot": "from an independent pilot",
}


def _data_file_design(metadata: Metadata) -> Iterator[str]:
    """Yield the sentence on how the columns of a data file were understood."""
    if metadata.options["series"]:
        taken_as = "one long run each, and analysed by batch means"
    else:
        taken_as = "independent replications"
    yield f"The columns of {metadata.model} were taken as {taken_as}."


def _steady_state_design(metadata: Metadata) -> Iterator[str]:
    """Yield the sentences on a steady-state study's method and warm-up."""
    method = metadata.options["method"]
    quantities = "statistics" if metadata.unsampled else "means"
    yield (
        f"Steady-state {quantities} of the model {metadata.model} were estimated by "
        f"{_STEADY_STATE_METHODS[method]}."
    )
    if method == "regenerative":
        return
    warmup = metadata.options["warmup"]
    if warmup in _WARMUP_RULES:
        yield f"The warm-up was {_WARMUP_RULES[warmup]}."
    else:
        yield f"The warm-up was {warmup:,} observations of each run."
    yield (
        "A run counted as settled if its batches showed no trend and a lag-1 correlation "
        f"of at most {MOST_CORRELATION}."
    )


def _rare_event_design(metadata: Metadata) -> Iterator[str]:
    """Yield the sentences on what RESTART estimated, and how its splitting was set."""
    options = metadata.options
    if options["measure"] == "hitting":
        measure = "probability of reaching"
    else:
        measure = "fraction of time at or above"
    yield (
        f"The {measure} the level {options['level']} in the model {metadata.model} was estimated "
        "by RESTART splitting."
    )
    if "auto" in (options["thresholds"], options["retrials"]):
        yield "A pilot on separate random streams set the splitting."
    yield "The intervals rest on independent main trials alone."


def _design(metadata: Metadata) -> Iterator[str]:
    """Yield the sentences on what was estimated, from which runs, and how it was decided."""
    if not metadata.traits.simulated:
        yield from _data_file_design(metadata)
    elif metadata.traits.long_run:
        yield from _steady_state_design(metadata)
    elif metadata.traits.rare:
        yield from _rare_event_design(metadata)
    else:
        quantities = "Statistics" if metadata.unsampled else "Means"
        runs = "quasi-random" if metadata.options.get("qmc") else "independent"
        yield f"{quantities} of the model {metadata.model} were estimated from {runs} replications."
    procedure = decisions.procedure_sentence(metadata)
    if procedure:
        yield procedure


def _fitted_inputs(metadata: Metadata) -> Iterator[str]:
    """Yield a sentence on each parameter that was fitted to data."""
    for name, description in metadata.options.get("fitted", {}).items():
        yield f"The input {name} was {description}."


def _sampling(metadata: Metadata) -> Iterator[str]:
    """Yield the sentences on variance reduction, on pairing, and on when sampling stopped."""
    options = metadata.options
    policies = metadata.policies
    if options.get("antithetic"):
        yield "Replications ran in antithetic pairs, each pair's mean being one observation."
    if options.get("qmc"):
        yield (
            f"The {'factors' if metadata.parts else 'draws'} came from {SCRAMBLINGS} independent "
            "scramblings of a Sobol' sequence (randomised quasi-Monte Carlo), whose spread gave "
            "the intervals."
        )
    if options.get("controls"):
        controls = ", ".join(options["controls"])
        source = _COEFFICIENT_SOURCES.get(str(options["coefficient"]), "fixed in advance")
        yield f"The control variates were {controls}, with coefficients {source}."
    if metadata.traits.simulated and (options["sweep"] or policies):
        yield f"Scenarios ran on {wording.random_numbers(metadata)}."
    if policies:
        pairing = f"Differences from {policies[0]} were estimated from pairs"
        if len(policies) > 2:
            pairing += ", with Bonferroni's correction for several comparisons"
        yield f"{pairing}."
    if metadata.traits.simulated and not uncertain.input_names(metadata):
        target = wording.target(options)
        if target:
            yield f"Sampling was sequential, with a target half-width of {target}."


def _definitions(metadata: Metadata) -> Iterator[str]:
    """Yield the sentence on what the metrics with labels stand for."""
    definitions = [
        f"{label} is {expression}"
        for label, expression in metadata.expressions.items()
        if label != expression
    ]
    if definitions:
        yield f"Of the metrics, {'; '.join(definitions)}."


def _inference(metadata: Metadata) -> Iterator[str]:
    """Yield the sentences on the intervals, and on the statistics behind the metrics."""
    if uncertain.input_names(metadata):
        yield from _definitions(metadata)
        yield from uncertain.methods(metadata, wording.target(metadata.options))
        return
    level = digits.percent(metadata.options["confidence"])
    statistics = wording.statistics_used(metadata)
    if wording.has_plain_means(metadata):
        has_others = statistics or wording.has_groups(metadata) or "observed" in metadata.options
        intervals = "confidence intervals of plain means" if has_others else "confidence intervals"
        yield f"The {level} {intervals} are {wording.interval_phrase(metadata)}."
    else:
        yield f"Confidence intervals are at the {level} level."
    if metadata.traits.simulated and not metadata.parts:
        yield uncertain.EXACT_INPUTS
    yield from _definitions(metadata)
    yield from _statistic_sentences(metadata)
    if wording.has_groups(metadata):
        yield (
            "The error of a statistic by group comes from the variation between independent sets "
            "of replications, runs or batches. Its interval is Student's, widened for skewness; a "
            "share's is Korn and Graubard's, and a quantile's is between order statistics. By "
            "Bonferroni's inequality, its band holds all groups at once."
        )


def _statistic_sentences(metadata: Metadata) -> Iterator[str]:
    """Yield the sentences on how a result's statistics and their intervals were found."""
    statistics = wording.statistics_used(metadata)
    if statistics - {Curve}:
        yield (
            "A statistic of an array is over all observations pooled, and its error comes from the "
            "variation between independent groups of replications, runs or batches."
        )
    if wording.uses_delta_method(metadata):
        yield "Ratios and other functions of means take the delta method."
    if wording.has_lone_quantile(metadata):
        yield (
            "The interval of a quantile is a pair of order statistics: chosen by the binomial law "
            "for independent values, and by Woodruff's inversion of the distribution function for "
            "others."
        )
    if Quantile in statistics and (
        metadata.policy_count > 1 or wording.uses_delta_method(metadata)
    ):
        yield (
            "A difference or any other function of quantiles takes the delta method, with each "
            "quantile's standard error from the width of Woodruff's interval."
        )
    if any(issubclass(statistic, DistributionStatistic) for statistic in statistics):
        yield "Observations were counted in up to 4,096 logarithmic buckets."
    if any(issubclass(statistic, Picture) for statistic in statistics):
        yield (
            "Simultaneous bands take their critical value from a multiplier bootstrap of the "
            "greatest t statistic over all positions."
        )


def _effort(metadata: Metadata) -> str:
    """Return the sentence on how much was run, with which version and from which seed."""
    version = metadata.versions["distsim"]
    sentence = f"In all, {metadata.work:,} {metadata.unit} were used, with distsim {version}"
    if metadata.traits.simulated:
        sentence += f", on Philox streams from the seed {metadata.options['seed']}"
    return f"{sentence}."


def methods(metadata: Metadata) -> str:
    """Return a paragraph on how the result was obtained, fit for a paper."""
    sentences = [
        *_design(metadata),
        *_fitted_inputs(metadata),
        *_sampling(metadata),
        *_inference(metadata),
        _effort(metadata),
        *metadata.checks,
    ]
    return " ".join(sentences)

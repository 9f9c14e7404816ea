"""The report's methods paragraph."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.results import decisions, digits, wording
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
_STATISTICS = {
    "mean std quantile cvar histogram": (
        "A statistic of an array is over all observations pooled, and its error comes from the "
        "variation between independent groups of replications, runs or batches."
    ),
    "mean std cvar": "Ratios and other functions of means take the delta method.",
    "quantile": (
        "The interval of a quantile is a pair of order statistics: chosen by the binomial law for "
        "independent values, and by Woodruff's inversion of the distribution function for others."
    ),
    "quantile cvar": "Observations were counted in up to 4,096 logarithmic buckets.",
    "curve histogram": (
        "Simultaneous bands take their critical value from a multiplier bootstrap of the greatest "
        "t statistic over all positions."
    ),
}


def _design(metadata: Metadata) -> Iterator[str]:
    options, model = metadata.options, metadata.model
    what = "Statistics" if metadata.unsampled else "Means"
    if not metadata.kind.simulated:
        series = "one long run each, and analysed by batch means"
        how = series if options["series"] else "independent replications"
        yield f"The columns of {model} were taken as {how}."
    elif metadata.kind.long_run:
        method = _METHODS[options["method"]]
        yield f"Steady-state {what.lower()} of the model {model} were estimated by {method}."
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
        yield f"{what} of the model {model} were estimated from independent replications."
    yield from filter(None, [decisions.method(metadata)])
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
    if simulated and (target := wording.target(options)):
        yield f"Sampling was sequential, with a target half-width of {target}."
    level = digits.percent(options["confidence"])
    of = " of plain means" * bool(used := wording.statistics(metadata))
    if len(metadata.unsampled) < len(metadata.metrics) or "curve" in used:
        yield f"The {level} confidence intervals{of} are {wording.interval(metadata)}."
    else:
        yield f"Confidence intervals are at the {level} level."
    if labels := [f"{k} is {text}" for k, text in metadata.expressions.items() if k != text]:
        yield f"Of the metrics, {'; '.join(labels)}."
    yield from (text for functions, text in _STATISTICS.items() if used & {*functions.split()})
    streams = f", on Philox streams from the seed {options['seed']}" if simulated else ""
    yield (
        f"In all, {metadata.work:,} {metadata.unit} were used, with distsim "
        f"{metadata.versions['distsim']}{streams}."
    )


def methods(metadata: Metadata) -> str:
    """A paragraph for a paper."""
    return " ".join([*_design(metadata), *_inference(metadata), *metadata.checks])

"""Pictures of one sweep point, by which to judge its estimate."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from distsim import models
from distsim.adapters.kinds import adapter_for
from distsim.adapters.parameters.signature import Signature
from distsim.errors import InputError
from distsim.results import digits
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.labels import Label
from distsim.results.units import TIME
from distsim.stats import scramblings
from distsim.stats.batching import MOST_CORRELATION
from distsim.stats.transient import moving_means
from distsim.streams import MAX_REPLICATIONS, Family, rewinder
from distsim.streams.kinds import stream_of
from distsim.util import checks
from distsim.util.arrays import Floats, Integers

_RUNNING_MEAN_POINTS = 200
_MAX_BINS = 60
_MAX_EVENTS = 3000
_MAX_STATIONS = 6
_CHANGE_BY_EVENT = {"arrive": 1, "start": 0}  # with any other event, a customer leaves


def _too_few_observations(canvas: Canvas) -> InputError:
    return InputError(
        f'"{canvas.metric}" has too few observations to plot. Pick another point with at=.'
    )


def _samples_of(canvas: Canvas) -> Floats:
    """Return the metric's samples at the point and policy that are shown, with any NaN."""
    name = canvas.metadata.sample_names.get(canvas.metric)
    if name is None:
        raise InputError(f'"{canvas.metric}" is no mean of single numbers, so it has no samples.')
    samples = canvas.result.samples[name].values
    if samples.size:
        by_scenario = samples.reshape(-1, canvas.metadata.policy_count, samples.shape[-1])
        samples = by_scenario[canvas.fix_point(), canvas.fix_policy()]
    return samples


def observations_of(canvas: Canvas) -> Floats:
    """Return the metric's samples at the point and policy that are shown: at least two."""
    samples = _samples_of(canvas)
    observations = samples[~np.isnan(samples)]
    if len(observations) < 2:
        raise _too_few_observations(canvas)
    return observations


def _mark_estimate(canvas: Canvas, *, vertical: bool) -> None:
    """Draw a line across the axes at the metric's estimate."""
    estimate = canvas.summary_cell()["estimate"].item()
    draw_line = canvas.ax.axvline if vertical else canvas.ax.axhline
    canvas.add_to_legend(draw_line(estimate, color="black", lw=1), "estimate")


def _running_intervals(
    observations: Floats, sizes: Integers, confidence: float
) -> tuple[Floats, Floats]:
    """Return the mean and Student's half-width of the first n observations, for n in `sizes`."""
    origin = observations[0]  # sums about it lose fewer digits than sums about zero
    deviations = observations - origin
    sums = np.cumsum(deviations)[sizes - 1]
    sums_of_squares = np.cumsum(deviations**2)[sizes - 1]
    means = origin + sums / sizes
    squares_about_mean = np.maximum(sums_of_squares - sums**2 / sizes, 0)
    variances = squares_about_mean / (sizes - 1)
    critical_values = stdtrit(sizes - 1, 0.5 + confidence / 2)
    return means, critical_values * np.sqrt(variances / sizes)


def _tolerance(canvas: Canvas, option: str) -> float:
    """Return the metric's "rtol" or "atol", or 0 if it has none."""
    tolerance = canvas.result.options[option]
    if isinstance(tolerance, Mapping):
        return tolerance.get(canvas.metric, 0)
    return tolerance or 0


def _draw_target(canvas: Canvas) -> None:
    """Draw the target's half-width around the estimate. A comparison's is about differences."""
    estimate = canvas.summary_cell()["estimate"].item()
    rtol = _tolerance(canvas, "rtol")
    atol = _tolerance(canvas, "atol")
    target = max(rtol * abs(estimate), atol)
    if target and not canvas.metadata.policies:
        for edge in (estimate - target, estimate + target):
            line = canvas.ax.axhline(edge, color="0.3", lw=1, ls="--")
            canvas.add_to_legend(line, "target")


def convergence(canvas: Canvas) -> None:
    """Draw the running mean and its interval against the number of observations."""
    ax = canvas.ax
    options = canvas.result.options
    observations = observations_of(canvas)
    count = len(observations)
    # The first few intervals are so wide that they would flatten the rest.
    smallest_size = max(2, count // 100, min(10, count // 2))
    log_spaced = np.geomspace(smallest_size, count, _RUNNING_MEAN_POINTS)
    sizes = np.unique(log_spaced.round().astype(int))
    if options.get("qmc"):
        runs = _samples_of(canvas)
        sizes, means, half_widths = scramblings.running_intervals(runs, options["confidence"])
    else:
        means, half_widths = _running_intervals(observations, sizes, options["confidence"])

    (line,) = ax.plot(sizes, means, lw=1.2)
    canvas.add_to_legend(line, "mean, no controls" if options.get("controls") else "running mean")
    band = ax.fill_between(sizes, means - half_widths, means + half_widths, alpha=0.25, lw=0)
    canvas.add_to_legend(band, f"{digits.percent(options['confidence'])} interval")
    _draw_target(canvas)
    if sizes[-1] > 30 * sizes[0]:
        ax.set_xscale("log")
    unit = "pairs" if options.get("antithetic") else canvas.metadata.unit
    canvas.label_axes(unit, canvas.quantity)


def spread(canvas: Canvas) -> None:
    """Draw a histogram of the metric's independent observations."""
    observations = observations_of(canvas)
    first = observations[0]
    if np.ptp(observations) <= 1e-12 * abs(first):  # a constant gets one bar
        half_width = 0.5 + abs(first) / 10
        bins = first + half_width * np.array([-1, 1])
    else:
        bins = min(_MAX_BINS, int(len(observations) ** 0.5) + 3)
    canvas.ax.hist(observations, bins=bins, alpha=0.7)
    _mark_estimate(canvas, vertical=True)
    canvas.label_axes(canvas.quantity, "count")


def _by_stretch(canvas: Canvas, detail: str) -> tuple[Floats, Floats]:
    """Return where each stretch of the long run ends, and the detail's value for each."""
    ends = canvas.detail("stretch_end")
    values = canvas.detail(detail)
    if np.isnan(values).all():
        raise _too_few_observations(canvas)
    exists = ~np.isnan(ends)
    return ends[exists], values[exists]


def _prepare_run_axes(canvas: Canvas) -> None:
    """Give the run a logarithmic axis, and mark the estimate and the warm-up's cut."""
    canvas.ax.set_xscale("log")
    _mark_estimate(canvas, vertical=False)
    cut = canvas.summary_cell()["warmup"].item()
    if cut:
        line = canvas.ax.axvline(cut, color="C3", ls="--")
        canvas.add_to_legend(line, f"cut at {cut:,.0f}")


def warmup(canvas: Canvas) -> None:
    """Draw the mean of each stretch along the run, and a moving mean of those."""
    ends, means = _by_stretch(canvas, "stretch_mean")
    _prepare_run_axes(canvas)
    observed = ~np.isnan(means)
    ends = ends[observed]
    means = means[observed]
    smoothed = moving_means(means, len(means) // 30)
    canvas.ax.plot(ends, means, color="C0", lw=0.6, alpha=0.35)
    (line,) = canvas.ax.plot(ends[: len(smoothed)], smoothed, color="C0")
    canvas.add_to_legend(line, "moving mean")
    canvas.label_axes("observations into a run", canvas.quantity)


def deletion(canvas: Canvas) -> None:
    """Draw the mean of the rest of the run against the length that is deleted from its start."""
    ends, means = _by_stretch(canvas, "mean_from_stretch")
    _prepare_run_axes(canvas)
    deleted = ends[:-1]
    mean_of_rest = means[1:]
    shown = deleted <= 0.75 * ends[-1]  # the mean of the last few is mostly noise
    canvas.ax.plot(deleted[shown], mean_of_rest[shown], color="C0")
    canvas.label_axes("observations deleted from a run", canvas.quantity)


def autocorrelation(canvas: Canvas) -> None:
    """Draw the correlation between batches at each lag, and the limit that lag 1 must keep."""
    ax = canvas.ax
    correlations = canvas.detail("batch_autocorrelation")
    lags = np.arange(len(correlations)) + 1
    ax.bar(lags, np.nan_to_num(correlations), width=0.6)
    limit = ax.axhline(MOST_CORRELATION, color="C3", ls="--", lw=1)
    canvas.add_to_legend(limit, "limit")
    ax.axhline(0, color="black", lw=0.8)
    last_lag = np.count_nonzero(~np.isnan(correlations))
    ax.set_xlim(0, last_lag + 1)
    canvas.use_whole_ticks()
    canvas.label_axes("lag, in batches", f"correlation of {canvas.metric}")


def levels(canvas: Canvas) -> None:
    """Draw how often RESTART hit each threshold, and the rare level itself."""
    ax = canvas.ax
    thresholds = canvas.detail("threshold")
    hits = canvas.detail("hits")
    last = np.count_nonzero(~np.isnan(thresholds)) - 1
    (line,) = ax.plot(thresholds[:last], hits[:last], "o-", ms=4)
    canvas.add_to_legend(line, "thresholds")
    (star,) = ax.plot(thresholds[last], hits[last], "*", color="C3", ms=13)
    canvas.add_to_legend(star, "level")
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(0, 10 * np.nan_to_num(hits).max(initial=1))
    canvas.label_axes("importance", "hits")


def _shown_parameters(canvas: Canvas) -> dict[str, object]:
    """Return the model's parameters at the point and policy that are shown."""
    options = canvas.result.options
    of_policy = {}
    if options["policies"]:
        of_policy = list(options["policies"].values())[canvas.fix_policy()]
    of_point = {}
    if canvas.metadata.sweep:
        of_point = canvas.metadata.point(canvas.fix_point())
    return options["params"] | of_point | of_policy


def _replay_changes(canvas: Canvas, replication: int) -> dict[int, list[tuple[float, int]]]:
    """Run the start of a built-in model's replication again.

    Return, by station, each event's time and the change in the number of customers there. All
    stations start at time 0, and end at the time of the last event.
    """
    model = getattr(models, canvas.metadata.model)
    signature = Signature(model)
    # A threshold is among the study's parameters, but only its expressions know of it.
    given = _shown_parameters(canvas)
    names = [name for name in given if name in signature.parameters or signature.root(name)]
    params = signature.resolved({name: given[name] for name in names})
    options = canvas.result.options
    listed = adapter_for(model).listed_streams() if options.get("qmc") else None
    rng = stream_of(Family(options["seed"], listed=listed))
    rewinder(rng)(replication)
    try:
        events = model.events(rng, params, _MAX_EVENTS)
    except InputError:  # though the study ran, so a parameter is not here as it was given
        raise InputError(
            "a path cannot be plotted, since a result has only the label of a fit, a distribution "
            "or a very long list. Use replay with trace=True."
        ) from None
    changes: dict[int, list[tuple[float, int]]] = {}
    end_time = 0.0
    for time, event, _, station in events:
        steps = changes.setdefault(station, [(0.0, 0)])
        steps.append((time, _CHANGE_BY_EVENT.get(event, -1)))
        end_time = time
    for steps in changes.values():
        steps.append((end_time, 0))
    return changes


def path(canvas: Canvas, replication: int = 0) -> None:
    """Draw the number of customers at each station during one replication of a built-in model."""
    if not canvas.result.options["crn"]:
        raise InputError("a path can be plotted only from a study with crn=True.")
    replication = checks.whole("replication", replication, 0, MAX_REPLICATIONS - 1)
    changes = _replay_changes(canvas, replication)
    for station in sorted(changes)[:_MAX_STATIONS]:
        times, moves = np.transpose(changes[station])
        present = moves.cumsum()
        # Only the last event at one time counts: a customer who is lost was never present.
        lasting = np.append(np.diff(times) > 0, True)
        (line,) = canvas.ax.step(times[lasting], present[lasting], where="post", lw=1)
        if len(changes) > 1:
            canvas.add_to_legend(line, f"station {station}")
    canvas.ax.yaxis.get_major_locator().set_params(integer=True)
    time = Label(f"time, in replication {replication}", canvas.units.named(TIME))
    canvas.label_axes(time, "customers present")

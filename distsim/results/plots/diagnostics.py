"""Pictures of one sweep point, by which to judge its estimate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distsim import checks, models
from distsim.adapters.signature import Signature
from distsim.errors import InputError
from distsim.results import digits
from distsim.results.plots.canvas import Canvas, short
from distsim.stats.batching import MOST_CORRELATION
from distsim.stats.transient import moving_means
from distsim.streams import MAX_REPLICATIONS, Family, Stream

_MOST_EVENTS = 3000


def _too_few(canvas: Canvas) -> InputError:
    return InputError(
        f'"{canvas.metric}" has too few observations to plot. Pick another point with at=.'
    )


def _observations(canvas: Canvas) -> Any:
    if (name := canvas.metadata.sampled.get(canvas.metric)) is None:
        raise InputError(f'"{canvas.metric}" is no mean of single numbers, so it has no samples.')
    own, arms = canvas.result.samples[name].values, len(canvas.result.options["policies"]) or 1
    if own.size:
        own = own.reshape(-1, arms, own.shape[-1])[canvas.point, canvas.policy]
    if len(own := own[~np.isnan(own)]) < 2:
        raise _too_few(canvas)
    return own


def _estimate(canvas: Canvas, line: Any) -> None:
    canvas.key(line(canvas.cell["estimate"].item(), color="black", lw=1), "estimate")


def convergence(canvas: Canvas) -> None:
    x, ax, options = _observations(canvas), canvas.ax, canvas.result.options
    fewest = max(2, len(x) // 100, min(10, len(x) // 2))
    n = np.unique(np.geomspace(fewest, len(x), 200).round().astype(int))
    first, second = (np.cumsum((x - x[0]) ** power)[n - 1] for power in (1, 2))
    mean, variance = x[0] + first / n, np.maximum(second - first**2 / n, 0) / (n - 1)
    half_width = stdtrit(n - 1, 0.5 + options["confidence"] / 2) * np.sqrt(variance / n)
    plain = bool(options.get("controls"))
    canvas.key(ax.plot(n, mean, lw=1.2)[0], "mean, no controls" if plain else "running mean")
    band = ax.fill_between(n, mean - half_width, mean + half_width, alpha=0.25, lw=0)
    canvas.key(band, f"{digits.percent(options['confidence'])} interval")
    rtol, atol = (
        each.get(canvas.metric, 0) if isinstance(each, Mapping) else each or 0
        for each in (options["rtol"], options["atol"])
    )
    estimate = canvas.cell["estimate"].item()
    if (target := max(rtol * abs(estimate), atol)) and not options["policies"]:
        for edge in (estimate - target, estimate + target):
            canvas.key(ax.axhline(edge, color="0.3", lw=1, ls="--"), "target")
    if n[-1] > 30 * n[0]:
        ax.set_xscale("log")
    canvas.axes("pairs" if options.get("antithetic") else canvas.metadata.unit, canvas.metric)


def spread(canvas: Canvas) -> None:
    x = _observations(canvas)
    bins: Any = min(60, int(len(x) ** 0.5) + 3)
    if np.ptp(x) <= 1e-12 * abs(x[0]):  # a constant gets one bar
        bins = x[0] + (0.5 + abs(x[0]) / 10) * np.array([-1, 1])
    canvas.ax.hist(x, bins=bins, alpha=0.7)
    _estimate(canvas, canvas.ax.axvline)
    canvas.axes(canvas.metric, "count")


def _curve(canvas: Canvas, name: str) -> tuple[Any, Any]:
    ends, values = canvas.detail("stretch_end"), canvas.detail(name)
    if np.isnan(values).all():
        raise _too_few(canvas)
    canvas.ax.set_xscale("log")
    _estimate(canvas, canvas.ax.axhline)
    if cut := canvas.cell["warmup"].item():
        canvas.key(canvas.ax.axvline(cut, color="C3", ls="--"), f"cut at {cut:,.0f}")
    return ends[~np.isnan(ends)], values[~np.isnan(ends)]


def warmup(canvas: Canvas) -> None:
    ends, means = _curve(canvas, "stretch_mean")
    ends, means = ends[~np.isnan(means)], means[~np.isnan(means)]
    smooth = moving_means(means, len(means) // 30)
    canvas.ax.plot(ends, means, color="C0", lw=0.6, alpha=0.35)
    canvas.key(canvas.ax.plot(ends[: len(smooth)], smooth, color="C0")[0], "moving mean")
    canvas.axes("observations into a run", canvas.metric)


def deletion(canvas: Canvas) -> None:
    ends, means = _curve(canvas, "mean_from_stretch")
    shown = ends[:-1] <= 0.75 * ends[-1]  # the mean of the last few is mostly noise
    canvas.ax.plot(ends[:-1][shown], means[1:][shown], color="C0")
    canvas.axes("observations deleted from a run", canvas.metric)


def autocorrelation(canvas: Canvas) -> None:
    values = canvas.detail("batch_autocorrelation")
    canvas.ax.bar(np.arange(len(values)) + 1, np.nan_to_num(values), width=0.6)
    canvas.key(canvas.ax.axhline(MOST_CORRELATION, color="C3", ls="--", lw=1), "limit")
    canvas.ax.axhline(0, color="black", lw=0.8)
    canvas.ax.set_xlim(0, np.count_nonzero(~np.isnan(values)) + 1)
    canvas.ax.xaxis.get_major_locator().set_params(integer=True)
    canvas.axes("lag, in batches", f"correlation of {short(canvas.metric, 18)}")


def levels(canvas: Canvas) -> None:
    heights, hits = canvas.detail("threshold"), canvas.detail("hits")
    last = np.count_nonzero(~np.isnan(heights)) - 1
    canvas.key(canvas.ax.plot(heights[:last], hits[:last], "o-", ms=4)[0], "thresholds")
    canvas.key(canvas.ax.plot(heights[last], hits[last], "*", color="C3", ms=13)[0], "level")
    canvas.ax.set_yscale("symlog", linthresh=1)
    canvas.ax.set_ylim(0, 10 * np.nan_to_num(hits).max(initial=1))
    canvas.axes("importance", "hits")


def path(canvas: Canvas, replication: int = 0) -> None:
    metadata, options = canvas.metadata, canvas.result.options
    if not options["crn"]:
        raise InputError("a path can be plotted only from a study with crn=True.")
    own = [*options["policies"].values()][canvas.policy] if options["policies"] else {}
    params = options["params"] | (metadata.point(canvas.point) if metadata.sweep else {}) | own
    replication = checks.whole("replication", replication, 0, MAX_REPLICATIONS - 1)
    rng = Stream(Family(options["seed"]), replication)
    changes: dict[int, list[tuple[float, int]]] = {}
    time = 0.0
    model = getattr(models, metadata.model)
    for time, event, _, station in model.events(
        rng, Signature(model).resolved(params), _MOST_EVENTS
    ):
        change = {"arrive": 1, "start": 0}.get(event, -1)
        changes.setdefault(station, [(0.0, 0)]).append((time, change))
    for station, steps in sorted(changes.items())[:6]:
        times, moves = np.transpose([*steps, (time, 0)])
        settled = np.append(np.diff(times) > 0, True)  # a customer who is lost was never present
        line = canvas.ax.step(times[settled], moves.cumsum()[settled], where="post", lw=1)[0]
        if len(changes) > 1:
            canvas.key(line, f"station {station}")
    canvas.ax.yaxis.get_major_locator().set_params(integer=True)
    canvas.axes(f"time, in replication {replication}", "customers present")

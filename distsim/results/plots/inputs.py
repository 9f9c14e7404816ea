"""The uncertain inputs' shares of the variance."""

from __future__ import annotations

import numpy as np

from distsim.errors import InputError
from distsim.results import uncertain
from distsim.results.plots.canvas import Canvas
from distsim.util.arrays import Floats

_MAX_BARS = 20
_MAX_NAMED = 2  # above the axes of another picture


def _shares(canvas: Canvas, *, compared: bool) -> Floats:
    """Fix the point and the policy, and return the shares there, over (input,)."""
    if compared:
        canvas.fixed.setdefault("policy", 1)
    return canvas.detail("difference_input_share" if compared else "input_share")


def bars(canvas: Canvas) -> None:
    """Draw a bar for each input, the largest on top. A comparison shows those of a difference."""
    compared = canvas.result.differences is not None and canvas.fixed.get("policy") != 0
    shares = _shares(canvas, compared=compared)
    if np.isnan(shares).all():
        raise InputError(f'the inputs have shown no effect on "{canvas.metric}" to be shared out.')
    names = uncertain.input_names(canvas.metadata)
    largest = np.argsort(-shares, kind="stable")[:_MAX_BARS]
    ax = canvas.ax
    drawn = ax.barh(np.arange(len(largest)), shares[largest], height=0.6)
    ax.bar_label(drawn, [uncertain.share_text(share) for share in shares[largest]], padding=3)
    canvas.name_rows([names[place] for place in largest])
    ax.set_xlim(0, 1.12)
    quantity = f"the difference in {canvas.metric}" if compared else canvas.metric
    canvas.label_axes(f"share of the variance of {quantity}", "input")


def name_largest_shares(canvas: Canvas, *, compared: bool) -> None:
    """Write above the axes which inputs cause the variance, on average over what is shown."""
    metadata = canvas.metadata
    names = uncertain.input_names(metadata)
    if len(names) < 2:
        return
    by_scenario = uncertain.shares(canvas.result, compared=compared)
    by_scenario = by_scenario[:, :, metadata.metrics.index(canvas.metric)]
    by_scenario = by_scenario.reshape(*metadata.sweep_shape, -1, len(names))
    shown = by_scenario[tuple(canvas.fixed.get(dim, slice(None)) for dim in metadata.sweep)]
    shown = shown.reshape(-1, len(names))
    shown = shown[~np.isnan(shown).any(axis=1)]
    if not len(shown):
        return
    shares = shown.mean(axis=0)
    largest = np.argsort(-shares, kind="stable")[:_MAX_NAMED]
    parts = [f"{names[place]} {shares[place]:.0%}" for place in largest]
    canvas.remarks.append(f"variance from {', '.join(parts)}")

"""Curves as fan charts, and histograms."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.results import digits
from distsim.results.plots.canvas import Canvas, short

_MOST_LINES = 8


def _lines(canvas: Canvas, *, compared: bool) -> list[tuple[Any, dict[str, Any]]]:
    """Each line's name and arrays: one for each policy, or else along a short sweep."""
    arrays, policies = canvas.result.curve_arrays[canvas.metric], canvas.coords.get("policy", [])
    cells: list[tuple[Any, int, int]] = []
    if dims := [] if policies and "policy" not in canvas.chosen else canvas.free(1):
        names = canvas.names(dims[0])
        for i in np.unique(np.linspace(0, len(names) - 1, _MOST_LINES).round().astype(int)):
            canvas.chosen[dims[0]] = int(i)
            cells.append((f"{dims[0]} = {digits.label(names[i])}", canvas.point, canvas.policy))
        del canvas.chosen[dims[0]]
    else:
        own = [canvas.policy] if "policy" in canvas.chosen or not policies else range(len(policies))
        cells = [(policies[i] if len(own) > 1 else None, canvas.point, i) for i in own]
    if compared and not (cells := [(k, p, len(policies) + i - 1) for k, p, i in cells if i]):
        raise InputError("the first policy has no difference from itself.")
    return [
        (name, {k: x[p, i] for k, x in arrays.items() if x.ndim > 1 and i < x.shape[1]})
        for name, p, i in cells[:_MOST_LINES]
    ]


def _draw(canvas: Canvas, quantity: str, *, compared: bool) -> None:
    ax, whole = canvas.ax, canvas.result.curve_arrays[canvas.metric]
    lines, x, steps = _lines(canvas, compared=compared), whole["position"], None
    if "end" in whole:
        x, steps = np.append(x, whole["end"][-1]), "post"
        width = np.ptp(x[np.isfinite(x)]) / (len(x) - 1) if np.isfinite(x).sum() > 1 else 1.0
        x = np.clip(x, x[np.isfinite(x)].min(initial=np.inf) - width, None)
        x[-1] = x[-1] if np.isfinite(x[-1]) else x[-2] + width
    level = digits.percent(canvas.result.options["confidence"])
    shades = []
    for i, (name, own) in enumerate(lines):
        own = {k: np.append(y, y[-1]) if steps else y for k, y in own.items()}
        fill = {"color": f"C{i + compared}", "lw": 0, "step": steps}
        if "spread" in own and len(lines) <= 3:
            for k, share in enumerate(("90%", "50%")[: 1 + (len(lines) == 1)]):
                fan = ax.fill_between(x, *own["spread"][[k, -1 - k]], alpha=0.12 + 0.08 * k, **fill)
                shades.append((fan, f"{share} of runs"))
        elif steps and len(lines) == 1 and not compared:
            ax.fill_between(x, own["estimate"], alpha=0.12, **fill)
        band = ax.fill_between(x, own["band_lower"], own["band_upper"], alpha=0.45, **fill)
        style = "steps-post" if steps else "default"
        line = ax.plot(x, own["estimate"], color=fill["color"], lw=1.2, drawstyle=style)[0]
        canvas.key(line, name if name is not None else "share" if steps else "mean")
        shades.append((band, f"{level} band"))
    for artist, label in shades:
        canvas.key(artist, label)
    if compared:
        ax.axhline(0, color="0.3", lw=1, ls="--")
    canvas.axes(
        canvas.metric if steps else "time", "share" * bool(steps) * (not compared) or quantity
    )


def estimates(canvas: Canvas) -> None:
    _draw(canvas, canvas.metric, compared=False)


def differences(canvas: Canvas) -> None:
    name = "share" if canvas.metadata.curves[canvas.metric] == "bin" else short(canvas.metric, 16)
    _draw(canvas, f"{name} minus {short(canvas.coords['policy'][0], 11)}", compared=True)

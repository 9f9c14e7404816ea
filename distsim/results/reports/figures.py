"""A plot as part of a page. Only its data and ticks are drawn, and the browser sets the rest.

So a name of any length and script is shown whole, and stays large enough to read on a phone.
"""

from __future__ import annotations

import io
import re
import warnings
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from distsim.results import plots
from distsim.results.data import ResultData
from distsim.results.markup import element, escape
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.ticks import Room
from distsim.results.reports.presenters.presenter import Plot
from distsim.results.units import NO_UNIT, Units

_SIZE = (4.4, 2.6)  # inches
_STYLE = {
    "svg.fonttype": "none",  # text stays text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.55",
    "xtick.color": "0.55",
    "ytick.color": "0.55",
    "xtick.labelcolor": "0.2",
    "ytick.labelcolor": "0.2",
    "figure.constrained_layout.w_pad": 0.07,
}
_MOST_AS_SHAPES = 3000  # the points of one artist, beyond which an image of it is smaller
_IMAGE_DPI = 200
_SYMBOLS = {"*": "★", "x": "×"}


def _colour(colours: Any) -> str:
    """Return an artist's colour, or the first of them, with its opacity."""
    if isinstance(colours, np.ndarray) and colours.ndim == 2:
        colours = colours[0] if len(colours) else "0.5"
    return to_hex(colours, keep_alpha=True)


def _line_swatch(line: Line2D) -> str:
    colour = _colour(line.get_color())
    marker = str(line.get_marker())
    if marker in _SYMBOLS:
        return f'<span class="symbol" style="color:{colour}">{_SYMBOLS[marker]}</span>'
    shapes = ""
    if line.get_linestyle() != "None" or marker == "_":
        dashes = ' stroke-dasharray="5 3"' if line.get_linestyle() == "--" else ""
        shapes += f'<path d="M0 6h22" stroke="{colour}" stroke-width="2"{dashes}/>'
    if marker == "o":
        fill = "none" if line.get_markerfacecolor() == "none" else colour
        shapes += f'<circle cx="11" cy="6" r="3.5" fill="{fill}" stroke="{colour}"/>'
    return f'<svg width="22" height="12">{shapes}</svg>'


def _swatch(artist: Artist) -> str:
    """Return the little picture that stands for something drawn, in a legend."""
    if isinstance(artist, Line2D):
        return _line_swatch(artist)
    if isinstance(artist, LineCollection):
        shape = f'<path d="M11 0v12" stroke="{_colour(artist.get_edgecolor())}" stroke-width="2"/>'
    else:
        area: Any = artist[0] if isinstance(artist, tuple) else artist  # bars come as a tuple
        shape = f'<rect width="22" height="12" fill="{_colour(area.get_facecolor())}"/>'
    return f'<svg width="22" height="12">{shape}</svg>'


def _rasterize_crowds(ax: Any) -> None:
    """Have what is drawn through very many points saved as an image."""
    for line in ax.lines:
        line.set_rasterized(len(line.get_xydata()) > _MOST_AS_SHAPES)
    for shapes in ax.collections:
        count = sum(len(path.vertices) for path in shapes.get_paths()) + len(shapes.get_offsets())
        shapes.set_rasterized(count > _MOST_AS_SHAPES)


def _inline_svg(figure: Figure, description: str) -> str:
    """Return the figure as an element that can stand beside others in one page."""
    file = io.StringIO()
    no_metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(file, format="svg", dpi=_IMAGE_DPI, metadata=no_metadata)
    view_box, body = re.findall(r'<svg [^>]*viewBox="(.*?)".*?>(.*)', file.getvalue(), re.S)[0]
    body = re.sub(r"<style.*?</style>", "", body, flags=re.S)  # which would reach the whole page
    body = re.sub(r'<g id="[\w.]+"', "<g", body)  # which would be the same in every figure
    body = re.sub(r">\s+<", "><", body)
    return f'<svg viewBox="{view_box}" role="img" aria-label="{escape(description)}">{body}'


def _html(canvas: Canvas, svg: str, caption: str) -> str:
    heading = canvas.colour_label if canvas.colour_bar else canvas.y_label
    y_label = str(canvas.y_label) if canvas.colour_bar else ""
    if not heading.text.startswith(canvas.metric.partition("(")[0]):
        y_label = str(heading)
        heading = heading._replace(text=canvas.metric, unit=NO_UNIT)
    notes = [element("p", note) for note in (canvas.setting, *canvas.remarks) if note]
    entries = [
        f"<li>{_swatch(artist)}{element('span', name)}</li>"
        for name, artist in canvas.legend.items()
    ]
    parts = [
        element("p", _one_line(heading), 'class="name"'),
        f'<div class="notes">{"".join(notes)}</div>',
        element("p", f"↑ {_one_line(y_label)}", 'class="y-label"') if y_label else "",
        svg,
        element("p", _one_line(canvas.x_label), 'class="x-label"'),
        f'<ul class="legend">{"".join(entries)}</ul>' if entries else "",
        element("figcaption", caption),
    ]
    return f'<figure class="plot">{"".join(parts)}</figure>'


def _one_line(label: object) -> str:
    return str(label).replace("\n", " ")


def plot_html(result: ResultData, plot: Plot, units: Units, number: int) -> str:
    """Return a plot as an HTML figure. Its `number` in the page keeps its parts' ids apart."""
    style = ["default", _STYLE, {"svg.hashsalt": f"distsim {number}"}]
    with matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # the browser has its own fonts
        figure = Figure(figsize=_SIZE, layout="constrained")
        room = Room(1.3 * _SIZE[0], _SIZE[1], can_grow=False)  # no label takes any of the width
        canvas = Canvas(result, figure.subplots(), plot.metric, plot.at, units, room)
        plots.draw(canvas, plot.kind, plot.options)
        _rasterize_crowds(canvas.ax)
        caption = plots.caption(result, plot.kind, plot.metric, canvas.ax)
        svg = _inline_svg(figure, f"{plot.metric}: {caption}")
    return _html(canvas, svg, caption)

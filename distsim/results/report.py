"""One self-contained page about a result."""

from __future__ import annotations

import base64
import io
import json
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from distsim.errors import InputError
from distsim.results import decisions, digits, plots, wording
from distsim.results.cells import Grid, grids
from distsim.results.data import ResultData
from distsim.results.markup import escape, remarks, table, tag
from distsim.results.methods import methods

_MOST_ROWS, _MOST_ANSWERS, _DIAGNOSED = 2000, 6, 3
_KEPT_LINES, _KEPT_COLUMNS = 10, 30
_HEAD = """<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,"><style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 0 auto;
  max-width: 64rem; padding: 1rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.2rem; margin: 2rem 0 .5rem }
h1 + p, .note, figcaption { color: #525d6b } figcaption { font-size: .85rem }
.answer p { font-size: 1.1rem; margin: .4rem 0 }
.warning { background: #fff6e0; border-left: 4px solid #c77700; padding: .5rem .8rem }
.plots { display: grid; gap: 1.2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0 } img { width: 100%; height: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums;
  margin-bottom: 1rem }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #dde2e8 }
th { border-bottom: 2px solid #8a94a1 }
.recipe td { white-space: normal } .recipe td:first-child { white-space: nowrap }
</style>"""


def _answers(result: ResultData) -> Iterator[str]:
    if choice := decisions.sentence(result):
        yield choice
        return
    metadata, compared = result.metadata, result.differences is not None
    rows = result.to_dataframe("differences" if compared else "summary")
    rows = rows[rows["estimate"].notna()]
    level = digits.percent(result.options["confidence"])

    def figure(row: dict[str, Any]) -> str:
        estimate, lower, upper = (
            digits.rounded(row[k], row["half_width"]) for k in ("estimate", "lower", "upper")
        )
        where = wording.settings({dim: row[dim] for dim in metadata.sweep})
        interval = f" ({level} interval {lower} to {upper})" if lower else " (no interval)"
        return f"{estimate}{interval}{f' at {where}' * bool(where)}"

    groups = list(rows.groupby(["metric", *["policy"] * compared], sort=False))
    for (metric, *policy), group in groups[:_MOST_ANSWERS]:
        first = next(iter(result.options["policies"]), None)
        subject = f"{metric}, {policy[0]} minus {first}" if policy else metric
        subject += ", at its largest" * (metric in metadata.curves)
        ends = np.unique([group["estimate"].argmin(), group["estimate"].argmax()])
        low, *high = group.iloc[ends].sort_values("estimate").to_dict("records")
        doubt = "" if group["converged"].all() else " Not converged."
        span = f"from {figure(low)} to {figure(high[0])}" if high else figure(low)
        yield f"{subject}: {span}.{doubt}"
    if len(groups) > _MOST_ANSWERS:
        yield f"{len(groups) - _MOST_ANSWERS} more are in the tables below."
    if not groups:
        yield "There is no estimate."


def _svg(result: ResultData, kind: str, metric: str) -> tuple[str, str]:
    """In base 64, and its caption."""
    style = ["default", {"svg.fonttype": "none", "svg.hashsalt": "distsim"}]
    with matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # the browser has its own fonts
        figure, file = Figure(figsize=plots.SIZE, layout="constrained"), io.BytesIO()
        ax = plots.plot(result, kind, metric, None, figure.subplots(), {})
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return base64.b64encode(file.getvalue()).decode(), plots.caption(result, kind, metric, ax)


def _figures(result: ResultData) -> Iterator[str]:
    """The main picture for each metric, then the diagnostics for the first few."""
    for place, kind in enumerate(plots.kinds_for(result)):
        main = not place or (result.metadata.unsampled and kind in ("curve", "estimates"))
        most = plots.MAX_METRICS if main and result.best is None else _DIAGNOSED
        for metric in plots.metrics_for(result, kind)[: None if kind == "requirement" else most]:
            try:
                data, caption = _svg(result, kind, metric)
            except InputError:  # it has no data for this picture
                continue
            alt = escape(f"{metric}: {caption}")
            image = f'<img alt="{alt}" src="data:image/svg+xml;base64,{data}">'
            yield f"<figure>{image}{tag('figcaption', caption)}</figure>"


def _kept(result: ResultData) -> Iterator[Grid]:
    for name, whole in result.tables.items():
        first = whole.iloc[:_KEPT_LINES, :_KEPT_COLUMNS]
        lines = (
            [digits.label(x)[:200] if x == x else "" for x in each]
            for each in first.itertuples(False)
        )
        caption = f"{name}: the first {len(first)} of its {len(whole):,} lines."
        yield Grid(caption, [tuple(first), *map(tuple, lines)], 0)


def _recipe(result: ResultData) -> Grid:
    given = {name: each for name, each in result.options.items() if each not in (None, {}, [])}
    given.pop("built_in", None)
    texts = {name: json.dumps(each, ensure_ascii=False) for name, each in given.items()}
    rows = [("study", result.metadata.study), ("model", result.model)]
    rows += [
        (name, text if len(text) < 3000 else f"{text[:3000]}…") for name, text in texts.items()
    ]
    rows.append(("versions", ", ".join(" ".join(each) for each in result.versions.items())))
    return Grid("", [("setting", "value"), *rows], 2)


def page(result: ResultData) -> str:
    metadata, figures = result.metadata, "".join(_figures(result))
    answers = "".join(tag("p", each) for each in _answers(result))
    parts = [
        _HEAD + tag("title", f"{metadata.model}: distsim report") + "</head><body>",
        tag("h1", metadata.model)
        + tag("p", wording.headline(metadata).removeprefix(f"{metadata.model}: ")),
        f'<h2>Answer</h2><div class="answer">{answers}</div>',
        ("<h2>Warnings</h2>" + remarks("Warning", result.warnings)) * bool(result.warnings),
        f'<h2>Plots</h2><div class="plots">{figures}</div>' * bool(figures),
        "<h2>Tables</h2>" + "".join(map(table, [*grids(result, _MOST_ROWS), *_kept(result)])),
        tag("p", wording.footer(metadata)) + remarks("Note", result.notes),
        "<h2>Methods</h2>" + tag("p", methods(metadata)),
        "<h2>To reproduce it</h2>",
        tag(
            "p",
            "The same model with these settings and versions gives the same numbers, on any "
            "number of workers.",
        ),
        f'<div class="recipe">{table(_recipe(result))}</div></body></html>\n',
    ]
    return "\n".join(parts)

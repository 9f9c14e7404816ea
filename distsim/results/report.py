"""One self-contained page about a result."""

from __future__ import annotations

import base64
import io
import json
import warnings
from collections.abc import Iterator

import matplotlib.style
from matplotlib.figure import Figure

from distsim.errors import InputError
from distsim.results import digits, plots, uncertain, wording
from distsim.results.answers import answers
from distsim.results.data import ResultData
from distsim.results.markup import element, escape, html_table, remarks
from distsim.results.methods import methods
from distsim.results.text_tables import TextTable, text_tables

_MAX_TABLE_ROWS = 2000
_MAX_DIAGNOSED_METRICS = 3
_MAX_KEPT_LINES = 10
_MAX_KEPT_COLUMNS = 30
_LONGEST_KEPT_CELL = 200  # characters
_LONGEST_SETTING = 3000  # characters
_REPRODUCIBLE = (
    "The same model with these settings and versions gives the same numbers, on any "
    "number of workers."
)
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


def _figure(result: ResultData, kind: str, metric: str) -> str:
    """Return one picture as an HTML figure, with its SVG embedded and its caption below."""
    file = io.BytesIO()
    # Text stays text, and a fixed salt gives the same file each time.
    style = ["default", {"svg.fonttype": "none", "svg.hashsalt": "distsim"}]
    with matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # the browser has its own fonts
        figure = Figure(figsize=plots.AXES_SIZE, layout="constrained")
        ax = plots.plot(result, kind, metric, at=None, ax=figure.subplots(), options={})
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(file.getvalue()).decode()
    caption = plots.caption(result, kind, metric, ax)
    description = escape(f"{metric}: {caption}")
    image = f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"


def _metrics_to_draw(result: ResultData, kind: str, *, is_first_kind: bool) -> list[str]:
    """Return the metrics that get this picture: many for a main one, and few for a diagnostic."""
    metrics = plots.metrics_for(result, kind)
    if kind == "requirement":
        return metrics
    shows_statistics = bool(result.metadata.unsampled) and kind in ("curve", "estimates")
    if (is_first_kind or shows_statistics) and result.best is None:
        return metrics[: plots.MAX_METRICS]
    return metrics[:_MAX_DIAGNOSED_METRICS]


def _figures(result: ResultData) -> Iterator[str]:
    """Yield the main picture for each metric, then the diagnostics for the first few."""
    for rank, kind in enumerate(plots.kinds_for(result)):
        for metric in _metrics_to_draw(result, kind, is_first_kind=rank == 0):
            try:
                figure = _figure(result, kind, metric)
            except InputError:  # the metric has no data for this picture
                continue
            yield figure


def _kept_cell(cell: object) -> str:
    if cell == cell:
        return digits.label(cell)[:_LONGEST_KEPT_CELL]
    return ""  # for NaN, which does not equal itself


def _kept_table_previews(result: ResultData) -> Iterator[TextTable]:
    """Yield the first lines of each kept table."""
    for name, table in result.tables.items():
        preview = table.iloc[:_MAX_KEPT_LINES, :_MAX_KEPT_COLUMNS]
        rows = [tuple(preview.columns)]
        for line in preview.itertuples(index=False):
            rows.append(tuple(_kept_cell(cell) for cell in line))
        caption = f"{name}: the first {len(preview)} of its {len(table):,} lines."
        yield TextTable(caption, rows, label_columns=0)


def _settings_table(result: ResultData) -> TextTable:
    """Return the settings and versions that reproduce the result."""
    rows: list[tuple[str, ...]] = [
        ("setting", "value"),
        ("study", result.metadata.study),
        ("model", result.model),
    ]
    for name, value in result.options.items():
        if name == "built_in" or value in (None, {}, []):
            continue
        text = json.dumps(value, ensure_ascii=False)
        if len(text) >= _LONGEST_SETTING:
            text = f"{text[:_LONGEST_SETTING]}…"
        rows.append((name, text))
    versions = [f"{package} {version}" for package, version in result.versions.items()]
    rows.append(("versions", ", ".join(versions)))
    return TextTable("", rows, label_columns=2)


def page(result: ResultData) -> str:
    """Return the report's HTML."""
    metadata = result.metadata
    title = element("title", f"{metadata.model}: distsim report")
    subtitle = wording.headline(metadata).removeprefix(f"{metadata.model}: ")
    figures = "".join(_figures(result))
    sentences = [*answers(result), *uncertain.sentences(result)]
    answer = "".join(element("p", sentence) for sentence in sentences)
    warnings_html = remarks("Warning", result.warnings)
    tables = [*text_tables(result, _MAX_TABLE_ROWS), *_kept_table_previews(result)]
    lines = [
        f"{_HEAD}{title}</head><body>",
        element("h1", metadata.model) + element("p", subtitle),
        f'<h2>Answer</h2><div class="answer">{answer}</div>',
        f"<h2>Warnings</h2>{warnings_html}" if warnings_html else "",
        f'<h2>Plots</h2><div class="plots">{figures}</div>' if figures else "",
        "<h2>Tables</h2>" + "".join(map(html_table, tables)),
        element("p", wording.footer(metadata)) + remarks("Note", result.notes),
        "<h2>Methods</h2>" + element("p", methods(metadata)),
        "<h2>To reproduce it</h2>",
        element("p", _REPRODUCIBLE),
        f'<div class="recipe">{html_table(_settings_table(result))}</div></body></html>\n',
    ]
    return "\n".join(lines)

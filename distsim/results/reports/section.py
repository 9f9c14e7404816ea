"""One study's part of a report: the answer, its warnings, pictures, tables and methods."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from distsim.errors import InputError
from distsim.results import decisions, wording
from distsim.results.charts import RowChart
from distsim.results.data import ResultData
from distsim.results.markup import element, isolated
from distsim.results.methods import methods
from distsim.results.reports import appendix, cautions, plain_warnings
from distsim.results.reports.figures import plot_html
from distsim.results.reports.presenters import presenter_for
from distsim.results.reports.presenters.presenter import Finding, Picture
from distsim.results.reports.rows import chart_html
from distsim.results.reports.tables import table_html
from distsim.results.text_tables import text_tables
from distsim.results.units import Units

_MOST_PICTURES = 32
_MOST_OPEN_PICTURES = 8
_MOST_OPEN_ROWS = 60  # of charts, after which the next picture is folded away
_MOST_OPEN_TABLE_ROWS = 30
_MAX_TABLE_ROWS = 2000
_REPRODUCIBLE = (
    "The same model with these settings and versions gives the same numbers, on any "
    "number of workers."
)


def _paragraphs(texts: Iterable[str], style: str) -> str:
    return "".join(element("p", text, f'class="{style}"') for text in texts)


def _folded(summary: str, content: str, *, is_printed: bool = True, is_open: bool = False) -> str:
    """Return content that opens at a click. Unless `is_printed`, it is on paper only when open."""
    if not content:
        return ""
    attributes = ' class="printed"' if is_printed else ""
    if is_open:
        attributes += " open"
    return f"<details{attributes}>{element('summary', summary)}{content}</details>"


def _finding_html(finding: Finding) -> str:
    where = element("span", f"{finding.where}: ", 'class="where"') if finding.where else ""
    details = "".join(element("p", line) for line in finding.detail.split("\n") if line)
    return f'<dd><p class="statement">{where}{isolated(finding.statement)}</p>{details}</dd>'


def _findings_html(findings: Iterable[Finding]) -> str:
    """Return the findings as a list, in which those of one subject stand together."""
    entries = []
    for subject, of_subject in itertools.groupby(findings, lambda finding: finding.subject):
        lines = "".join(map(_finding_html, of_subject))
        entries.append(f"<div>{element('dt', subject)}{lines}</div>")
    return f'<dl class="findings">{"".join(entries)}</dl>' if entries else ""


class Section:
    """Writes one result's part of a page. `numbers` counts the plots of the whole page."""

    def __init__(self, result: ResultData, units: Units, numbers: Iterator[int]) -> None:
        self.result = result
        self.units = units
        self._numbers = numbers
        self._presenter = presenter_for(result, units)
        self.title = self._presenter.title()
        self.answer = self._presenter.answer()
        self.cautions = cautions.cautions(result)
        self.caveats = self._presenter.caveats(self.answer) + cautions.treatment_of_inputs(result)
        self.warnings = list(dict.fromkeys(map(plain_warnings.meaning, result.warnings)))

    def html(self, heading_tag: str) -> tuple[str, str]:
        """Return what is for the reader, under headings of this rank, and then the details."""
        pictures, has_rows = self._pictures_html()
        parts = {
            "Answer": self._answer_html(),
            "Warnings": _paragraphs(self.warnings, "warning"),
            "Pictures": pictures,
        }
        front = "\n".join(element(heading_tag, name) + html for name, html in parts.items() if html)
        # The tables are open only if they hold figures that have not been shown above.
        cells_answered = len(self.answer.findings) * self.result.metadata.policy_count
        says_more = self.result.cells["n"].size > cells_answered and not has_rows
        return front, self._tables_html(may_be_open=says_more) + self._methods_html()

    def _answer_html(self) -> str:
        answer = self.answer
        lead = "" if answer.repeats_a_finding else _paragraphs([answer.lead], "lead")
        return (
            lead
            + _paragraphs(self.cautions, "warning")
            + _findings_html(answer.findings)
            + _paragraphs(answer.remarks, "remark")
            + _paragraphs([cautions.scope(self.result)], "aside")
        )

    def _drawn(self, pictures: Iterable[Picture]) -> Iterator[tuple[str, int]]:
        """Yield the HTML of each picture that has data, with its count of rows."""
        for picture in pictures:
            if isinstance(picture, RowChart):
                if picture.marks:
                    yield chart_html(picture), len(picture.marks)
                continue
            try:
                html = plot_html(self.result, picture, self.units, next(self._numbers))
            except InputError:  # the metric has no data for this picture
                continue
            yield html, 0

    def _pictures_html(self) -> tuple[str, bool]:
        """Return the pictures, and whether they show the figures in rows, as a table would."""
        if not self.result.cells["n"].any():
            return "", False
        shown: list[str] = []
        folded: list[str] = []
        rows = 0
        drawn = self._drawn(self._presenter.pictures())
        for html, row_count in itertools.islice(drawn, _MOST_PICTURES):
            has_room = len(shown) < _MOST_OPEN_PICTURES and rows + row_count <= _MOST_OPEN_ROWS
            if not folded and (has_room or not rows):
                shown.append(html)
                rows += row_count
            else:
                folded.append(html)
        summary = "One more picture" if len(folded) == 1 else f"{len(folded)} more pictures"
        more = _grid(folded)
        if next(drawn, None):
            more += _paragraphs(["There is no room for the other metrics' pictures."], "aside")
        return _grid(shown) + _folded(summary, more, is_printed=False), rows > 0

    def _tables_html(self, *, may_be_open: bool) -> str:
        result = self.result
        tables = [*text_tables(result, _MAX_TABLE_ROWS, self.units)]
        tables += appendix.kept_table_previews(result)
        html = "".join(map(table_html, tables))
        html += _paragraphs([wording.footer(result.metadata)], "aside")
        html += _paragraphs([f"Note: {note}" for note in result.notes], "aside")
        rows = sum(len(table.rows) - 1 for table in tables)
        return _folded(
            "All the figures", html, is_open=may_be_open and rows <= _MOST_OPEN_TABLE_ROWS
        )

    def _methods_html(self) -> str:
        result = self.result
        checks = [html for html, _ in self._drawn(self._presenter.diagnostics())]
        paragraphs = filter(None, [methods(result.metadata), decisions.sentence(result)])
        settings = element("p", _REPRODUCIBLE) + appendix.settings_html(result)
        reworded = [warning for warning in result.warnings if warning not in self.warnings]
        return (
            _folded("Warnings in full, for the modeller", _paragraphs(reworded, "methods"))
            + _folded("Checks of the run", _grid(checks), is_printed=False)
            + _folded("Methods", _paragraphs(paragraphs, "methods"))
            + _folded("Settings, to reproduce it", settings)
        )


def _grid(figures: list[str]) -> str:
    return f'<div class="pictures">{"".join(figures)}</div>' if figures else ""

"""The whole page, with its style and its script inside it."""

from __future__ import annotations

import base64
import hashlib
import itertools
import re
from collections.abc import Sequence
from importlib import resources

from distsim.results.data import ResultData
from distsim.results.markup import element, escape
from distsim.results.reports import across
from distsim.results.reports.presenters.presenter import Finding
from distsim.results.reports.request import Request, units_for
from distsim.results.reports.section import Section
from distsim.results.reports.tables import SORTABLE, WIDTHS

_FINDINGS_IN_A_GIST = 2
_WARNINGS_IN_A_GIST = 2
_PRINTED_SIZE = 0.75  # of the font on paper, as the style sheet sets it
_OWN_DIRECTION = 'dir="auto"'  # for the author's text, which may run from right to left


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _style(body: str) -> str:
    """Return the style sheet, with the rules for wrapped rows at each width that a table needs."""
    sheets = [_asset("page.css")]
    wrapped = _asset("wrapped.css")
    for width in (*WIDTHS, "any"):
        name = f"wraps-{width}"
        if f'<table class="{name}' in body:
            query = "all"
            if isinstance(width, int):
                on_paper = width * _PRINTED_SIZE
                query = f"screen and (max-width: {width}em), print and (max-width: {on_paper}em)"
            sheets.append(f"@media {query} {{\n{wrapped.replace('WRAPS', name)}}}\n")
    return "".join(sheets)


def _document(title: str, body: str) -> str:
    """Return the page around a body. It may fetch nothing, and run no script but its own."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    script = ""
    if f' {SORTABLE}" style=' in body:
        source = _asset("sort.js")
        digest = base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
        script = f"<script>{source}</script>"
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,">\n'
        f"<style>\n{_style(body)}</style></head><body><main>\n{body}\n</main>{script}</body></html>\n"
    )


def _authored(tag: str, text: str) -> str:
    """Return an element of the author's own text, in which any run of spaces counts as one."""
    return f"<{tag} {_OWN_DIRECTION}>{escape(' '.join(text.split()))}</{tag}>"


def _header(title: str, text: str) -> str:
    """Return the title, and the text in paragraphs, which blank lines set apart."""
    paragraphs = [_authored("p", part) for part in re.split(r"\n\s*\n", text) if part.strip()]
    return f"<header>{_authored('h1', title)}{''.join(paragraphs)}</header>"


def _in_one_line(finding: Finding) -> str:
    where = f", {finding.where}" if finding.where else ""
    return f"{finding.subject}{where}: {finding.statement}"


def _gist(section: Section) -> str:
    """Return a study's answer in a few lines, with what qualifies it."""
    answer = section.answer
    lines = [element("p", answer.lead)]
    if not answer.repeats_a_finding:
        for finding in answer.findings[:_FINDINGS_IN_A_GIST]:
            lines.append(element("p", _in_one_line(finding), 'class="aside"'))
    if section.caveats:
        lines.append(element("p", " ".join(section.caveats), 'class="aside caveats"'))
    doubts = [*section.cautions, *section.warnings[:_WARNINGS_IN_A_GIST]]
    if len(section.warnings) > _WARNINGS_IN_A_GIST:
        doubts.append("It has more warnings below.")
    lines += [element("p", doubt, 'class="doubt"') for doubt in doubts]
    return "".join(lines)


def _side_by_side(sections: Sequence[Section]) -> str:
    """Return the part that says why the studies may seem to disagree, if they may."""
    studies = [
        across.NumberedStudy(number, section.result, section.units)
        for number, section in enumerate(sections, 1)
    ]
    paragraphs = "".join(element("p", text) for text in across.explanations(studies))
    return f"<h2>Why the studies differ</h2>{paragraphs}" if paragraphs else ""


def _several(sections: Sequence[Section], headings: Sequence[str]) -> str:
    """Return the gist of each study, then the studies themselves, and last all their details."""
    gists = []
    studies = []
    all_details = []
    for number, (section, given) in enumerate(zip(sections, headings, strict=True), 1):
        heading = given or section.title
        link = element("a", heading, f'href="#study-{number}"')
        gists.append(f"<li>{link}{_gist(section)}</li>")
        opening = f'<section id="study-{number}">{_authored("h2", f"{number}. {heading}")}'
        front, details = section.html("h3")
        studies.append(f"{opening}{front}</section>")
        all_details.append(element("h3", f"{number}. {heading}") + details)
    appendix = f'<section class="appendix"><h2>Details</h2>{"".join(all_details)}</section>'
    in_short = f'<h2>In short</h2><ol class="gists">{"".join(gists)}</ol>'
    return "\n".join([in_short, _side_by_side(sections), *studies, appendix])


def page(results: Sequence[ResultData], headings: Sequence[str], request: Request) -> bytes:
    """Return the report of some results. An empty heading stands for the study's own."""
    numbers = itertools.count()
    sections = [Section(result, units_for(result, request.symbols), numbers) for result in results]
    if len(sections) == 1 and not (request.title and headings[0]):
        title = request.title or headings[0] or sections[0].title
        front, details = sections[0].html("h2")
        body = f"{front}\n<h2>Details</h2>{details}"
    else:
        title = request.title or f"{len(sections)} simulation studies"
        body = _several(sections, headings)
    html = _document(" ".join(title.split()), f"{_header(title, request.text)}\n{body}")
    return html.encode(errors="replace")

"""No label is cut or overprinted: in any plot, and in any report in a real browser or on paper."""

import functools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import distsim
from distsim.results.plots import kinds_for, metrics_for
from tests.results import overlaps

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning", "ignore:Glyph")
HERE = {"seed": 1, "workers": 0}
FEW = {"replications": 12, **HERE}
OLD = Path(__file__).parent.parent / "formats"
SCRIPT = "<script>alert(1)</script>"
ODD = [
    "待ち時間の平均（救急外来の患者すべて）",
    "זמן המתנה ממוצע",
    "متوسط وقت الانتظار",
    "cost in $ or $x^2_$",
    f"{SCRIPT} & co",
    "_one_very_long_word_" + "W" * 50,
]
METRICS = ODD + [f"Share of patients who waited too long in department {i}" for i in range(24)]
CASES = ODD + [
    f"Rota {i}: a night shift with {'very ' * (i % 9)}many more staff" for i in range(34)
]
PARAMETERS = ["nurses", "doctors", "beds", "triage_minutes", "porters", "laboratory_delay"]
DESIGNS = [
    dict(zip(PARAMETERS, row, strict=True))
    for row in np.random.default_rng(0).integers(1, 20, (40, 6)).tolist()
]
SCREENS = [(1280, "screen"), (360, "screen"), (688, "print")]  # the last is A4 within its margins
LONG = METRICS[-1]


def wards(rng, case="", load=1.0, count=30):
    size = load + len(case) / 100
    return {name: 7 ** (i % 8) * rng.normal(size, 0.1) for i, name in enumerate(METRICS[-count:])}


def design(rng, **counts):
    return {LONG: rng.normal(1000 / sum(counts.values()))}


def sought(rng, case, **counts):
    return {LONG: design(rng, **counts)[LONG] + len(case)}


def day(rng, case=""):
    groups = np.array(CASES)[np.arange(80) % 40]
    return {
        "wait": rng.exponential(1e4 + len(case), 80),
        "rota": groups,
        "hour": np.arange(80) // 8,
    }


def policies(count):
    return {name: {"case": name} for name in CASES[:count]}


STATISTICS = {
    LONG: "quantile(wait, 0.5)",
    ODD[0]: "curve(wait)",
    ODD[1]: "histogram(wait)",
    ODD[3]: "mean(wait, by=rota)",
    ODD[5]: "mean(wait, by=hour)",
}
TWO = {"count": 2}
RANGES = dict.fromkeys(["nurses", "a_" + "very_" * 12 + "long_parameter"], (1.0, 9.0))
OBSERVED = pd.DataFrame(
    {LONG: np.linspace(7e5, 9e5, 9), ODD[0]: np.linspace(0.9, 1.1, 9)}, CASES[:9]
)
STUDIES = {
    "run": lambda: distsim.run(wards, **FEW),
    "sweep": lambda: distsim.run(wards, sweep={"case": CASES}, **FEW),
    "scenarios": lambda: distsim.run(design, sweep=DESIGNS, **FEW),
    "grid": lambda: distsim.run(
        wards, params=TWO, sweep={"case": CASES[:9], "load": [1e3, 2e3, 3e3]}, **FEW
    ),
    "heat map": lambda: distsim.run(
        design, sweep={"a": np.linspace(1e5, 2e5, 13), "b": np.geomspace(1, 1e7, 9)}, **FEW
    ),
    "once": lambda: distsim.run(wards, sweep={"case": CASES[:9]}, replications=1, **HERE),
    "30 differences": lambda: distsim.compare(wards, policies(2), **FEW),
    "40 policies": lambda: distsim.compare(wards, policies(40), params=TWO, **FEW),
    "lines": lambda: distsim.compare(
        wards, policies(8), params=TWO, sweep={"load": [1, 2, 3]}, **FEW
    ),
    "statistics": lambda: distsim.compare(day, policies(3), metrics=STATISTICS, keep="wait", **FEW),
    "best": lambda: distsim.select_best(
        design, sweep=DESIGNS, metric=LONG, indifference=1, cost="1e5 * nurses + beds", **HERE
    ),
    "cheapest": lambda: distsim.select_cheapest(
        design, sweep=DESIGNS, require=f"`{LONG}` <= 14", tolerance=1, cost="nurses + beds", **HERE
    ),
    "quasi-random": lambda: distsim.compare(wards, policies(2), params=TWO, qmc=True, **HERE),
    "search": lambda: distsim.optimize(
        sought, vary={**RANGES, "case": CASES[:9]}, metric=LONG, budget=1500, **HERE
    ),
    "assured search": lambda: distsim.optimize(
        lambda rng, size=1.0, **inputs: sum(inputs.values()) / size + rng.normal(0, 0.1),
        vary={"size": (1.0, 1000.0)},
        metric="size",
        require="value <= 1",
        tolerance=0.2,
        uncertain=RANGES,
        budget=4000,
        **HERE,
    ),
    "sensitivity": lambda: distsim.sensitivity(design, vary=RANGES, replications=40, **HERE),
    "uncertain": lambda: distsim.run(design, uncertain=RANGES, replications=800, **HERE),
    "validate": lambda: distsim.validate(wards, observed=OBSERVED, replications=100, **HERE),
    "steady state": lambda: distsim.load(OLD / "1/steady.nc"),
    "restart": lambda: distsim.load(OLD / "1/restart.nc"),
}


@functools.cache
def result_of(study):
    return STUDIES[study]()


@pytest.fixture(scope="module")
def page():
    if not shutil.which("chromium"):
        pytest.skip("there is no chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        yield browser.new_page()
        browser.close()


def show(page, path, width=1280, media="screen"):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    if page.url != path.as_uri():
        page.goto(path.as_uri())


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_no_label_of_a_plot_is_cut_or_overprinted(study):
    result = result_of(study)
    diagnostics = [] if study in ("run", "lines", "steady state") else ["convergence", "spread"]
    for kind in [kind for kind in kinds_for(result) if kind not in [*diagnostics, "path"]]:
        metrics = metrics_for(result, kind)
        if kind != "changes":
            metrics = metrics[-4:] if study == "statistics" else metrics[-1:]
        figure = np.ravel(result.plot(kind, metric=metrics))[0].figure
        assert overlaps.in_a_figure(figure) == [], kind
        texts = [text.get_text() for text in overlaps.drawn_texts(figure)]
        assert [text for text in texts if "…" in text] == [], kind
        pyplot.close(figure)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["sweep", "best", "grid", "40 policies", "lines"])
def test_nor_on_axes_that_cannot_grow(study):
    result = result_of(study)
    figure = Figure(layout="constrained")
    result.plot(metric=LONG, ax=figure.subplots())
    assert overlaps.in_a_figure(figure) == []


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_no_text_of_a_report_is_cut_or_overprinted(study, page, tmp_path):
    result = result_of(study)
    units = {result.metadata.metrics[-1]: "patient-hours a week"}
    result.report(tmp_path / "r.html", title=ODD[5] * 2, text=ODD[2], units=units)
    for width, media in SCREENS:
        show(page, tmp_path / "r.html", width, media)
        assert overlaps.in_a_page(page) == [], width
    words = page.inner_text("main")
    assert all(name in words for name in result.metadata.metrics)
    assert study != "40 policies" or all(name in words for name in CASES)


def test_a_fault_in_a_figure_would_be_found():
    figure = Figure()
    ax = figure.subplots()
    assert overlaps.in_a_figure(figure) == []
    ax.set_xticks([0.4, 0.42], ["the first name", "the second name"])
    assert overlaps.in_a_figure(figure) == ["overlap: the first name | the second name"]
    ax.set_xticks([0.4, 0.5], ["name", "other"], rotation=45)
    ax.set_yticks([0.5], ["a name that is too long for the margin"])
    assert overlaps.in_a_figure(figure) == ["cut: a name that is too long for the margin"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("style", "fault"),
    [
        (".plot > svg text { font-size: 50px !important }", "overlap"),
        (".plot > svg text { translate: -40px }", "cut"),
        (".plot > svg { width: 90px }", "too small"),
        ("table, tbody { display: table !important } tr { flex-wrap: nowrap !important }", "cut"),
        (
            "td { flex: none } tr { flex-wrap: nowrap !important }",
            "the page scrolls",
        ),
        (".findings dd { margin-top: -1.4rem }", "overlap"),
    ],
)
def test_a_fault_in_a_page_would_be_found(style, fault, page, tmp_path):
    result_of("best").report(tmp_path / "r.html")
    show(page, tmp_path / "r.html", 360)
    page.add_style_tag(content=style)
    assert any(found.startswith(fault) for found in overlaps.in_a_page(page))


@pytest.mark.slow
def test_the_page_fetches_nothing_and_the_authors_words_stay_text(page, tmp_path):
    studies = {SCRIPT: result_of("30 differences"), "</h2>": result_of("lines")}
    text = '<img src="x.png" onerror="alert(1)"> &amp; "more"'
    units = {LONG: f'"><b>{SCRIPT}', "load": "<i>"}
    distsim.report(studies, tmp_path / "r.html", title=f"</title>{SCRIPT}", text=text, units=units)
    seen = []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(event, lambda happening: seen.append(getattr(happening, "url", happening)))
    show(page, tmp_path / "r.html")
    assert seen == [(tmp_path / "r.html").as_uri()]
    assert page.title() == page.inner_text("h1") == f"</title>{SCRIPT}"
    assert page.inner_text("header p") == text and units[LONG] in page.inner_text("main")
    assert page.locator("script").count() == 1 and not page.locator("img, b, i").count()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_a_long_table_is_sorted_by_a_click_or_a_key(width, page, tmp_path):
    result = result_of("best")
    result.report(tmp_path / "r.html", units={"cost": "US$"})
    show(page, tmp_path / "r.html", width)
    table = page.locator(".rows table")
    costs = [f"US${cost:,.0f}" for cost in np.sort(result.summary.cost.values.ravel())]

    def shown():
        return table.locator("[data-name=cost]").all_inner_texts()

    assert shown() != costs
    table.get_by_role("button", name="cost").click()
    assert shown() == costs
    table.get_by_role("button", name="cost").press("Enter")
    assert shown() == costs[::-1]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="there is no pdftotext on the PATH")
def test_the_pdf_has_what_was_folded_and_keeps_within_its_margins(page, tmp_path):
    result_of("best").report(tmp_path / "r.html")
    show(page, tmp_path / "r.html", media="print")
    page.pdf(path=tmp_path / "r.pdf", format="A4")
    command = ["pdftotext", "-bbox", tmp_path / "r.pdf", "-"]
    boxes = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    words = re.findall(r'xMin="(.*?)".*?xMax="(.*?)".*?>(.*?)<', boxes)
    assert all(float(left) > 38 and float(right) < 595 - 36 for left, right, _ in words)
    text = " ".join(word for _, _, word in words)
    assert "Philox streams" in text and "versions distsim" in text and "Checks of" not in text

"""Every example in the manual, and every experiment."""

import linecache
import re
import shlex
import shutil
import sys
import tomllib
import types
from pathlib import Path

import pytest
from matplotlib import pyplot

import distsim

pytestmark = pytest.mark.filterwarnings("error::distsim.DistsimWarning")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.alarm] if page.name == "checking.md" else [])
        for page in PAGES
        if blocks(page)
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, cli, tmp_path, capsys, monkeypatch):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    monkeypatch.setitem(sys.modules, "example", example := types.ModuleType("example"))
    for language, text in blocks(page):
        if language == "python":
            cell = f"<cell {hash(text)}>"  # whose source can be read, as in a notebook
            monkeypatch.setitem(linecache.cache, cell, (0, None, text.splitlines(True), cell))
            exec(compile(text, cell, "exec"), vars(example))
        elif language == "toml":
            (tmp_path / "study.toml").write_text(text)
        elif language == "text":  # the output of the example before
            untimed = [re.sub(r" in \S+ s", "", each) for each in (capsys.readouterr().out, text)]
            assert untimed[0] == untimed[1]
        for line in re.findall(r"^distsim (.*)", text, re.M) if language == "sh" else ():
            done = cli(*shlex.split(line))
            assert done.status == 0 and done.out, done.err
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("experiments/*.toml")), ids=lambda file: file.name
)
def test_the_experiments_run_and_agree_with_theory(file, cli, agrees):
    keys = tomllib.loads(file.read_text(encoding="utf-8"))
    looser = [
        f"--set={name}={loose}" for name, loose in (("rtol", 0.1), ("atol", 0.1)) if name in keys
    ]
    done = cli("run", file, *looser, "--out", "r.nc")
    assert done.status == 0 and not done.err, done.err
    summary = distsim.load("r.nc").summary
    if "exact" in summary:
        assert agrees(summary, summary.exact.fillna(summary.estimate))
    if file.name == "clinic.toml":
        theory = [distsim.models.exact.mmc(1.5, 1, nurses)["wait"] for nurses in (2, 3)]
        assert agrees(summary.sel(metric="wait"), theory)
    if file.name == "mm1.toml":
        assert agrees(summary, 4)


def test_the_side_by_side_experiment_runs(python):
    assert python(ROOT / "experiments/side_by_side.py", 2000).out.count("\n") == 8

"""Every example in the manual prints what its page shows, and every experiment runs.

A page's fenced blocks are read in order, as the cells of one notebook:

    python   is run
    sh       its lines that begin with `distsim` are run
    toml     is saved as study.toml
    text     is all that the example before it prints; an example without one must print nothing

Blocks in any other language, such as `py` and `bash`, are only shown.
"""

import importlib
import linecache
import re
import shlex
import shutil
import sys
import tomllib
import types
from dataclasses import dataclass
from pathlib import Path

import pytest
from matplotlib import pyplot

import distsim
from distsim.cli.main import DONE, UNMET

pytestmark = pytest.mark.filterwarnings("error::distsim.DistsimWarning")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)
# These lines depend on what is in the cache, and on how busy the machine is.
PROGRESS = re.compile(r"^(Compiling \S+, once|No worker for|\d{4}-\d\d-\d\d \d\d:\d\d).*\n", re.M)
STRAGGLER = re.compile(r"^Note: A worker (was far slower|stopped answering).*\n(  .*\n)*", re.M)
PACE = re.compile(r"^Note: \S+ (ran as plain Python, because|is compiled, but).*\n(  .*\n)*", re.M)


@dataclass
class Example:
    language: str
    source: str
    shown: str = ""


def examples_in(markdown):
    examples = []
    for language, text in BLOCK.findall(markdown):
        if language == "text":
            assert examples and not examples[-1].shown, f"no example has this output:\n{text}"
            examples[-1].shown = text
        else:
            examples.append(Example(language, text))
    return examples


def steady(output):
    """The output without what varies: progress, timings, the folder it ran in, and last bits."""
    output = PROGRESS.sub("", output)
    output = STRAGGLER.sub("", output)
    output = PACE.sub("", output)
    output = re.sub(r" in [\d.]+ s", "", output).replace(str(Path.cwd()), ".")
    return re.sub(r"\d+\.\d{12,}", lambda number: f"{float(number[0]):.8g}", output)


@pytest.fixture
def output_of(cli, tmp_path, capsys, monkeypatch):
    """Runs an example after those before it, and gives its standard output and standard error."""
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    monkeypatch.setitem(sys.modules, "example", notebook := types.ModuleType("example"))

    def run_python(source):
        cell = f"<cell {hash(source)}>"  # whose source can be read, as in a notebook
        monkeypatch.setitem(linecache.cache, cell, (0, None, source.splitlines(True), cell))
        exec(compile(source, cell, "exec"), vars(notebook))
        return "".join(capsys.readouterr())

    def run_command(arguments):
        done = cli(*shlex.split(arguments))
        assert done.status in (DONE, UNMET), done.err  # an unmet target shows in the output
        return done.out + done.err

    def output_of(example):
        if example.language == "python":
            return run_python(example.source)
        if example.language == "sh":
            return "".join(map(run_command, re.findall(r"^distsim (.*)", example.source, re.M)))
        if example.language == "toml":
            (tmp_path / "study.toml").write_text(example.source, encoding="utf-8")
        return ""

    yield output_of
    pyplot.close("all")


# Any other page is slow, since the examples of the whole manual take minutes.
MARKS = {"README.md": [], "checking.md": [pytest.mark.alarm]}


def check_examples(markdown, output_of):
    for example in examples_in(markdown):
        assert steady(output_of(example)) == steady(example.shown), example.source


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=MARKS.get(page.name, [pytest.mark.slow]))
        for page in PAGES
        if BLOCK.search(page.read_text(encoding="utf-8"))
    ],
    ids=lambda page: page.name,
)
def test_the_examples_print_what_the_page_shows(page, output_of):
    check_examples(page.read_text(encoding="utf-8"), output_of)


@pytest.mark.parametrize(
    "markdown",
    [
        "```python\nprint(1)\n```\n",
        "```python\nprint(1)\n```\n```text\n2\n```\n",
        "```python\nimport sys; print(1, file=sys.stderr)\n```\n",
        "```sh\ndistsim analyze experiments/output.csv --by policy\n```\n",
        "```text\n1\n```\n",
    ],
    ids=["not shown", "wrong", "on standard error", "of a command", "without an example"],
)
def test_an_output_that_differs_from_the_page_is_caught(markdown, output_of):
    with pytest.raises(AssertionError):
        check_examples(markdown, output_of)


def prose_of(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            assert anchor in anchors_of(target)


@pytest.mark.parametrize(
    "module",
    ["distsim", "distsim.events", "distsim.models", "distsim.models.exact", "distsim.stats"],
)
def test_the_reference_has_every_public_name(module):
    pages = "".join(prose_of(page) for page in ROOT.glob("docs/api/*.md"))
    listed = re.findall(r"^::: (\S+)", pages, re.M)
    imported = importlib.import_module(module)
    for name in imported.__all__:
        if not isinstance(getattr(imported, name), types.ModuleType):
            assert f"{module}.{name}" in listed


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_side_by_side_experiment_runs(python):
    assert python(ROOT / "experiments/side_by_side.py", 2000).out.count("\n") == 8

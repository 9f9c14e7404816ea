"""The examples in docstrings give the output that they show."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import distsim

PACKAGE = Path(distsim.__file__).parent


def modules_with_examples():
    """Found from the text, so that a module without examples is not imported."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if re.search(r"^\s*>>> ", path.read_text(encoding="utf-8"), re.MULTILINE):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


MODULES = list(modules_with_examples())


def test_some_modules_have_examples():
    assert MODULES


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_the_output_that_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # examples may write files
    as_a_user = {"__name__": "__main__"}  # who has none of the module's own names
    outcome = doctest.testmod(importlib.import_module(name), globs=as_a_user, verbose=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0

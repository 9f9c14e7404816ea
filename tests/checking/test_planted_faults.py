"""The experiment that plants faults in the compiler's library keeps up with that library."""

import ast
import importlib
from pathlib import Path

import pytest

import distsim

PACKAGE = Path(distsim.__file__).parent


@pytest.fixture
def experiment(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "experiments")
    return importlib.import_module("planted_faults")


def test_thirty_different_faults_have_their_places(experiment):
    programs = set()
    for fault in experiment.FAULTS:
        path, text = experiment.planted(PACKAGE, fault)
        assert text != path.read_text(encoding="utf-8")
        programs.add(ast.dump(ast.parse(text)))
    assert len(programs) == 30


@pytest.mark.parametrize("change", [{"place": "engine:gone"}, {"right": "gone"}])
def test_a_place_that_has_gone_stops_it(experiment, change):
    with pytest.raises(SystemExit, match="gone"):
        experiment.planted(PACKAGE, experiment.FAULTS[0]._replace(**change))


@pytest.mark.slow
def test_a_fault_in_every_row_is_caught(experiment, tmp_path, capsys):
    places = [fault.place for fault in experiment.FAULTS]
    experiment.main([places.index("engine:Measure.set") + 1], tmp_path.resolve())
    assert "caught, by seed: 1, 1, 1." in capsys.readouterr().out

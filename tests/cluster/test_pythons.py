"""A store that moves to another version of Python, which `make test-cluster` installs if it can."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

NUMPY = "import numpy; print(numpy.__version__)"
OTHER = Path(__file__).parents[2] / ".venv/other/bin/python"
PROGRAM = """
import dataclasses, enum, json, sys, typing, warnings
import distsim

class Kind(enum.Enum):
    ONE = 1

class Pair(typing.NamedTuple):
    a: int = 1

@dataclasses.dataclass(frozen=True)
class Rates:
    low: float = 2.0

    def draw(self, rng):
        return sum([rng.exponential(self.low) for _ in range(2)])

def model(rng, rates: Rates, rule):
    with open("calls", "a") as file:
        file.write(".")
    return {f"x{Kind.ONE.value:d}": rule(rates.draw(rng)) + (lambda: Pair().a)()}

with warnings.catch_warnings(action="ignore"):
    options = {"params": {"rates": Rates(3)}, "sweep": {"rule": [abs, lambda x: 2 * x]}}
    options |= {"replications": int(sys.argv[1]), "crn": False}
    options["verify"] = False  # whose rows would be among the calls that are counted
    result = distsim.run(model, store="s", workers=2, **options)
print(json.dumps([result.samples.x1.values[:, :50].tolist(), result.warnings]))
"""


@pytest.mark.skipif(not OTHER.exists(), reason="it needs micromamba")
def test_a_store_goes_on_under_another_python(site, write, python, tmp_path):
    def there(count):
        return subprocess.run(
            [OTHER, "-B", "p.py", count], cwd=tmp_path, capture_output=True, text=True
        )

    write("p.py", PROGRAM)
    first = json.loads(python("p.py", 50).out)[0]
    done = there("60")
    assert done.returncode == 0, done.stderr
    samples, warnings = json.loads(done.stdout)
    assert samples == first and len((tmp_path / "calls").read_text()) == 120
    versions = (subprocess.check_output([x, "-c", NUMPY]) for x in (OTHER, sys.executable))
    assert any("begun with numpy" in each for each in warnings) == (len({*versions}) == 2)
    assert python("p.py", 70).status == 0 and len((tmp_path / "calls").read_text()) == 140
    write("p.py", PROGRAM.replace("range(2)", "range(3)"))
    assert "holds a different study" in there("80").stderr

"""Plants faults in a copy of the compiler's library, one at a time, and counts those caught.

python experiments/planted_faults.py        # all 30, each of which is compiled anew
python experiments/planted_faults.py 4 17   # only these
"""

import argparse
import ast
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import planted_models

import distsim

ROWS, SEEDS = 50_000, range(1, 4)
OPTIONS = {"replications": ROWS, "workers": 0, "on_error": "skip", "progress": False}
RARE = 1 / 200  # of the rows, at most, are wrong under a fault that counts as rare


class Fault(NamedTuple):
    model: str
    place: str  # a module of the library, and a function or method in it
    right: str  # text that the function has exactly once
    wrong: str


FAULTS = [
    Fault("clinic", "engine:_before", "rank < priority", "rank > priority"),
    Fault("clinic", "engine:_remove_first", "child += _before", "child += not _before"),
    Fault("clinic", "engine:Measure.set", "+= self.value *", "+= value *"),
    Fault("clinic", "engine:Measure.total", "self._area + self.value", "self._area - self.value"),
    Fault("clinic", "engine:Engine._advance", "time > self._until", "time >= self._until"),
    Fault("clinic", "lists:BaseSequence._grow", "self._slot(0)", "0"),
    Fault("clinic", "draws:exponential", "return numpy_float(", "return 2 * numpy_float("),
    Fault("depot", "draws:small_poisson", "count += AHEAD", "count += AHEAD - 1"),
    Fault("depot", "choices:_place_by_weight", "total > uniform", "total > uniform + 1e-4"),
    Fault("depot", "choices:_add_by_floyd", "place = highest", "place = highest - 1"),
    Fault("depot", "streams:Stream._between", "greatest - low", "high - low"),
    Fault("depot", "sorting:_sink", "and not heap._at(child)", "and heap._at(child)"),
    Fault(
        "depot",
        "sorting:stable_order",
        "before(at(keys, order[right]), at(keys, order[left]))",
        "not before(at(keys, order[left]), at(keys, order[right]))",
    ),
    Fault("depot", "sorting:_bisect", "not item < values[middle]", "values[middle] < item"),
    Fault("depot", "hashing:Table.put", "self.values[entry] = value", "self.values[0] = value"),
    Fault("depot", "containers:Counter.__getitem__", "return 0", "return 1"),
    Fault("depot", "deques:Deque.append", "self._size > self.maxlen", "self._size >= self.maxlen"),
    Fault("depot", "deques:Deque.rotate", "integer(n) %", "-integer(n) %"),
    Fault("depot", "folds:Best.result", "self.default[0]", "self.default[0] + 1"),
    Fault("depot", "digits:round_int", "and unit_count & 1", "and not unit_count & 1"),
    Fault("depot", "iterators:Numbered._at", "self.start + place", "place"),
    Fault("insurer", "arrays.reductions:_pairwise", "count - half)", "count - half - 1)"),
    Fault("insurer", "arrays.reductions:var", "a.size - ddof if", "a.size if"),
    Fault("insurer", "arrays.reductions:_quantile_of", "(1 - beyond)", "beyond"),
    Fault("insurer", "arrays.reductions:_accumulate", "range(1, ", "range(2, "),
    Fault("insurer", "arrays.reductions:_place_of_extreme", "(len(line))", "(len(line) - 1)"),
    Fault("insurer", "sequences:_slice_bound", "place += length", "place += length - 1"),
    Fault("insurer", "exact:modulo", "remainder + divisor", "remainder - divisor"),
    Fault("insurer", "draws:normal", "return numpy_float(", "return -numpy_float("),
    Fault("insurer", "streams:Stream.pareto", '"pareto"', '"weibull"'),
]


def planted(package, fault):
    """Return the file that the fault belongs in, and its text with the fault."""
    module, function = fault.place.split(":")
    path = package.joinpath("compiler", "library", *module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8")
    node = ast.parse(text)
    for name in function.split("."):
        found = [child for child in node.body if getattr(child, "name", None) == name]
        if len(found) != 1:
            raise SystemExit(f"The library has no {fault.place}.")
        node = found[0]
    source = ast.get_source_segment(text, node)
    if source.count(fault.right) != 1 or text.count(source) != 1:
        raise SystemExit(f"{fault.place} does not have `{fault.right}` exactly once.")
    return path, text.replace(source, source.replace(fault.right, fault.wrong))


# In a process that has imported the copy.


def is_caught(model, options):
    """Run the study as a user would on new code, but stop it at the check's warning."""
    for record in Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.checked"):
        record.unlink()  # or else later seeds would get the lighter check of code that has passed
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*runs as plain Python")
        try:
            distsim.run(model, **options)
        except distsim.DistsimWarning as warning:
            if "failed a check" not in str(warning):
                raise
            return True
    return False


def measure(model_name, folder):
    """Save each seed's unchecked samples, and print which seeds the check has caught."""
    assert Path(distsim.__file__).is_relative_to(folder)
    warnings.simplefilter("ignore")
    model = getattr(planted_models, model_name)
    caught, samples = [], []
    for seed in SEEDS:
        options = OPTIONS | {"seed": seed}
        caught.append(is_caught(model, options))
        unchecked = distsim.run(model, verify=False, **options).samples
        samples.append(unchecked.reindex(replication=range(ROWS)).to_dataarray().values)
    np.save(folder / "samples.npy", samples)
    print(json.dumps(caught))


# In the first process.


def run_copy(folder, model_name):
    """Return whether each seed's study was caught, and the samples by seed, metric and row."""
    settings = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, __file__, "--measure", model_name, str(folder)]
    printed = subprocess.check_output(command, env=os.environ | settings, timeout=1800)
    return json.loads(printed), np.load(folder / "samples.npy")


def run_with_fault(folder, fault):
    path, text = planted(folder / "distsim", fault)
    original = path.read_bytes()
    path.write_text(text, encoding="utf-8")
    try:
        return run_copy(folder, fault.model)
    finally:
        path.write_bytes(original)


def right_samples(folder, model_name):
    caught, samples = run_copy(folder, model_name)
    if any(caught):
        raise SystemExit(f"The check raised an alarm over {model_name} with no fault planted.")
    return samples


def share_wrong(fault, samples, right):
    """Return the share of the rows that the fault changes, which must be some for every seed."""
    is_wrong = ~np.isclose(samples, right, rtol=0, atol=0, equal_nan=True).all(axis=1)
    if not is_wrong.any(axis=1).all():
        raise SystemExit(f"The fault in {fault.place} changes no row, so it tests nothing.")
    return is_wrong.mean()


def summarise(title, verdicts):
    by_seed = ", ".join(map(str, np.sum(verdicts, axis=0)))
    print(f"Of {len(verdicts)} {title}, the check caught, by seed: {by_seed}.")


def main(numbers, folder):
    package = Path(distsim.__file__).parent
    for fault in FAULTS:
        planted(package, fault)  # so that a place which has gone shows at once
    shutil.copytree(package, folder / "distsim", ignore=shutil.ignore_patterns("__pycache__"))
    right, verdicts, rare_verdicts = {}, [], []
    print("| | Fault in | Model | Wrong rows | Seeds caught |\n|---|---|---|---|---|")
    for number in numbers or range(1, len(FAULTS) + 1):
        fault = FAULTS[number - 1]
        if fault.model not in right:
            right[fault.model] = right_samples(folder, fault.model)
        caught, samples = run_with_fault(folder, fault)
        share = share_wrong(fault, samples, right[fault.model])
        verdicts.append(caught)
        if share <= RARE:
            rare_verdicts.append(caught)
        cells = number, fault.place, fault.model, f"1 in {1 / share:,.0f}", sum(caught)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    summarise("faults", verdicts)
    if rare_verdicts:
        summarise(f"that spoil at most one row in {1 / RARE:.0f}", rare_verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure[0], Path(arguments.measure[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(arguments.numbers, Path(scratch).resolve())

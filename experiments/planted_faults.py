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

ROWS = 50_000
SEEDS = range(1, 4)
OPTIONS = {"replications": ROWS, "workers": 0, "on_error": "skip", "progress": False}
RARE = 1 / 200  # a fault counts as rare if it spoils at most this share of the rows
TIMEOUT = 1800  # seconds for one copy to run all the seeds


class Fault(NamedTuple):
    """A change to one function of the library, and the model that is run to reveal it."""

    model: str  # a function of planted_models.py
    place: str  # a module of the library, and after the colon a function or a method in it
    right: str  # source that the function has exactly once
    wrong: str  # what replaces it


class Outcome(NamedTuple):
    """What one copy of distsim made of a model."""

    caught: list[bool]  # for each seed, whether the check of compiled code raised an alarm
    samples: np.ndarray  # with the check turned off, by seed, metric and row


FAULTS = [
    Fault(
        "clinic", "event_list:_precedes", "entry_priority < priority", "entry_priority > priority"
    ),
    Fault("clinic", "event_list:_remove_first", "child += _precedes", "child += not _precedes"),
    Fault(
        "clinic",
        "engine:Measure.set",
        "self._set_value(value)",
        "self._value = value; self._set_value(value)",
    ),
    Fault(
        "clinic",
        "engine:Measure._get_total",
        "self._integral if",
        "2 * self._area - self._integral if",
    ),
    Fault(
        "clinic",
        "event_list:EventList.__getitem__",
        "_read(as_words(self._address), position)",
        "(_read(as_words(self._address), position)[0] * (1 + 2**-52),)",
    ),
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
    Fault("depot", "deques:Deque.rotate", "as_index(n) %", "-as_index(n) %"),
    Fault("depot", "folds:Best.result", "self.default[0]", "self.default[0] + 1"),
    Fault("depot", "digits:round_int", "and unit_count & 1", "and not unit_count & 1"),
    Fault("depot", "iterators:Numbered._at", "self.start + place", "place"),
    Fault("insurer", "arrays.sums:_pairwise", "count - half)", "count - half - 1)"),
    Fault("insurer", "arrays.sums:_degrees_of_freedom", "count - ddof if", "count if"),
    Fault("insurer", "arrays.quantiles:_quantile_of", "(1 - fraction)", "fraction"),
    Fault("insurer", "arrays.sums:_accumulate", "range(1, ", "range(2, "),
    Fault("insurer", "arrays.extremes:_index_of_extreme", "(len(line))", "(len(line) - 1)"),
    Fault("insurer", "sequences:_slice_bound", "place += length", "place += length - 1"),
    Fault("insurer", "exact:modulo", "remainder + divisor", "remainder - divisor"),
    Fault("insurer", "draws:normal", "return numpy_float(", "return -numpy_float("),
    Fault("insurer", "streams:Stream.pareto", '"pareto"', '"weibull"'),
]


def find_definition(source, place):
    """Return the node of the function or method that a fault's place names, in its module."""
    _, qualified_name = place.split(":")
    node = ast.parse(source)
    for name in qualified_name.split("."):
        matches = [child for child in node.body if getattr(child, "name", None) == name]
        if len(matches) != 1:
            raise SystemExit(f"The library has no {place}.")
        node = matches[0]
    return node


def planted(package, fault):
    """Return the file that the fault belongs in, and its source with the fault. Write nothing."""
    module, _ = fault.place.split(":")
    path = package.joinpath("compiler", "library", *module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8")
    function = ast.get_source_segment(source, find_definition(source, fault.place))
    if function.count(fault.right) != 1 or source.count(function) != 1:
        raise SystemExit(f"{fault.place} does not have `{fault.right}` exactly once.")
    faulty_function = function.replace(fault.right, fault.wrong)
    return path, source.replace(function, faulty_function)


# In a process that has imported the copy.


def is_caught(model, options):
    """Tell whether the check raises an alarm when a study is run as newly compiled code."""
    for record in Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.checked"):
        record.unlink()  # or else later seeds would get the lighter check of code that has passed
    with warnings.catch_warnings():
        # The alarm stops the study, which would otherwise go on slowly as plain Python.
        warnings.filterwarnings("error", ".*runs as plain Python")
        try:
            distsim.run(model, **options)
        except distsim.DistsimWarning as warning:
            if "failed a check" not in str(warning):
                raise
            return True
    return False


def unchecked_samples(model, options):
    """Return a study's samples with the check off, by metric and row. A failed row has NaNs."""
    samples = distsim.run(model, verify=False, **options).samples
    all_rows = samples.reindex(replication=range(ROWS))
    return all_rows.to_dataarray().values


def measure(model_name, folder):
    """Save each seed's unchecked samples in the folder, and print which seeds the check caught."""
    assert Path(distsim.__file__).is_relative_to(folder)
    warnings.simplefilter("ignore")
    model = getattr(planted_models, model_name)
    caught = []
    samples = []
    for seed in SEEDS:
        options = OPTIONS | {"seed": seed}
        caught.append(is_caught(model, options))
        samples.append(unchecked_samples(model, options))
    np.save(folder / "samples.npy", samples)
    print(json.dumps(caught))


# In the first process.


def run_copy(folder, model_name):
    """Return the outcome of a model in a new process, which imports the folder's copy."""
    settings = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, __file__, "--measure", model_name, str(folder)]
    printed = subprocess.check_output(command, env=os.environ | settings, timeout=TIMEOUT)
    return Outcome(caught=json.loads(printed), samples=np.load(folder / "samples.npy"))


def run_with_fault(folder, fault):
    """Plant a fault in the folder's copy, run its model, and take the fault out again."""
    path, faulty_source = planted(folder / "distsim", fault)
    original = path.read_bytes()
    path.write_text(faulty_source, encoding="utf-8")
    try:
        return run_copy(folder, fault.model)
    finally:
        path.write_bytes(original)


def samples_without_fault(folder, model_name):
    """Return a model's right samples. Stop the experiment if the check raises a false alarm."""
    outcome = run_copy(folder, model_name)
    if any(outcome.caught):
        raise SystemExit(f"The check raised an alarm over {model_name} with no fault planted.")
    return outcome.samples


def share_wrong(fault, samples, right_samples):
    """Return the share of the rows that the fault changes, which must be some for every seed."""
    is_same = np.isclose(samples, right_samples, rtol=0, atol=0, equal_nan=True)
    is_wrong_row = ~is_same.all(axis=1)  # by seed and row
    seed_has_wrong_row = is_wrong_row.any(axis=1)
    if not seed_has_wrong_row.all():
        raise SystemExit(f"The fault in {fault.place} changes no row, so it tests nothing.")
    return is_wrong_row.mean()


def print_table_row(number, fault, wrong_share, caught):
    """Print one fault's line of the Markdown table."""
    frequency = f"1 in {1 / wrong_share:,.0f}"
    print(f"| {number} | {fault.place} | {fault.model} | {frequency} | {sum(caught)} |", flush=True)


def summarise(title, verdicts):
    """Print how many faults each seed caught. A verdict tells for one fault which seeds did."""
    counts = np.sum(verdicts, axis=0)
    by_seed = ", ".join(str(count) for count in counts)
    print(f"Of {len(verdicts)} {title}, the check caught, by seed: {by_seed}.")


def main(numbers, folder):
    """Try the faults of these numbers, counted from 1, or else all, on a copy in the folder."""
    package = Path(distsim.__file__).parent
    for fault in FAULTS:
        planted(package, fault)  # so that a place which has gone shows at once
    shutil.copytree(package, folder / "distsim", ignore=shutil.ignore_patterns("__pycache__"))

    right_samples = {}  # by model
    verdicts = []
    rare_verdicts = []
    print("| | Fault in | Model | Wrong rows | Seeds caught |\n|---|---|---|---|---|")
    for number in numbers or range(1, len(FAULTS) + 1):
        fault = FAULTS[number - 1]
        if fault.model not in right_samples:
            right_samples[fault.model] = samples_without_fault(folder, fault.model)
        outcome = run_with_fault(folder, fault)
        wrong_share = share_wrong(fault, outcome.samples, right_samples[fault.model])
        verdicts.append(outcome.caught)
        if wrong_share <= RARE:
            rare_verdicts.append(outcome.caught)
        print_table_row(number, fault, wrong_share, outcome.caught)

    summarise("faults", verdicts)
    if rare_verdicts:
        summarise(f"that spoil at most one row in {1 / RARE:.0f}", rare_verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        model_name, copy_folder = arguments.measure
        measure(model_name, Path(copy_folder))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(arguments.numbers, Path(scratch).resolve())

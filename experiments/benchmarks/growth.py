"""How time and memory grow with the metrics and the factors: ten times as many, against the few.

Each case runs in a fresh process, on one core. Times are the processor's.
"""

import json
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

from timing import in_new_process, row

import distsim

GOAL = 12
TURNS = 3
OPTIONS = {"seed": 1, "workers": 0, "progress": False}
FIXED = {"replications": 40, **OPTIONS}
POLICIES = {"now": {"shift": 0.0}, "planned": {"shift": 1.0}}


def names(count):
    return [f"m{number}" for number in range(count)]


def shares(count):
    return [f"mean(value > {number / count / 2})" for number in range(count)]


def numbers(rng, count, shift=0.0):
    return dict(zip(names(count), (10 + shift + rng.random(count)).tolist(), strict=True))


def array(rng):
    return rng.random(20)


def total(rng, **factors):
    return sum(factors.values()) + rng.random()


def returned(count, folder):
    return distsim.run(numbers, params={"count": count}, **FIXED)


def named_with_targets(count, folder):
    rtol = dict.fromkeys(names(count), 0.05)
    return distsim.run(numbers, params={"count": count}, metrics=list(rtol), rtol=rtol, **OPTIONS)


def expressions(count, folder):
    return distsim.run(array, metrics=shares(count), **FIXED)


def compared(count, folder):
    return distsim.compare(numbers, POLICIES, params={"count": count}, **FIXED)


def stored(count, folder):
    distsim.run(numbers, params={"count": count}, store=folder / "store", **FIXED)
    return distsim.load(folder / "store")


def saved(count, folder):
    returned(count, folder).save(folder / "result.nc")
    return distsim.load(folder / "result.nc")


def factors(count, folder):
    vary = dict.fromkeys(names(count), (0.0, 1.0))
    return distsim.sensitivity(total, vary=vary, replications=600, **OPTIONS)


METRICS = {
    returned: "that a model returns",
    named_with_targets: "that are named, each with a target",
    expressions: "that are expressions",
    compared: "in `compare`",
    stored: "written to a store and loaded",
    saved: "saved as netCDF and loaded",
}


def measure(case, count):
    """In the fresh process: the seconds of a case with its printing, and the peak megabytes."""

    def seconds(count):
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            result = case(count, Path(folder))
            assert str(result) and result.summary.estimate.count() >= count
            return time.process_time() - started

    warnings.simplefilter("ignore")
    seconds(2)  # so that no import is timed
    taken = seconds(count)
    # The peak of `getrusage` would be at least that of the process which started this one.
    status = Path("/proc/self/status").read_text()
    return taken, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def least(case, count, turns):
    """The least seconds and the least megabytes, among some fresh processes."""
    command = [__file__, case.__name__, str(count)]
    outcomes = [json.loads(in_new_process(command)) for _ in range(turns)]
    return [min(figures) for figures in zip(*outcomes, strict=True)]


def main(turns=TURNS):
    for case, words in METRICS.items():
        few, _ = least(case, 1000, turns)
        many, _ = least(case, 10_000, turns)
        work = f"10,000 metrics {words} ({many:.2f} s)"
        figure = f"{many / few:.1f}× their time"
        row(work, f"1,000 ({few:.2f} s)", figure, f"{GOAL}×", many <= GOAL * few)

    few_seconds, few = least(factors, 20, turns)
    many_seconds, many = least(factors, 200, turns)
    work = f"`sensitivity` with 200 factors ({many:.0f} MB, {many_seconds:.1f} s)"
    against = f"20 ({few:.0f} MB, {few_seconds:.1f} s)"
    row(work, against, f"{many / few:.1f}× their memory", f"{GOAL}×", many <= GOAL * few)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(globals()[sys.argv[1]], int(sys.argv[2]))))
    else:
        main()

"""A million points of 100 replications, against the same replications at one point."""

import os
import tempfile

from scale import WARM, measured
from timing import row

SWEEP = (
    "sweep=dict(arrival_rate=numpy.linspace(0.5, 1, 1000), "
    "service_mean=numpy.linspace(0.1, 0.9, 1000)), replications=100"
)
POINT = "sweep=dict(arrival_rate=[1], service_mean=[0.9]), replications=10**8, keep_samples=False"
SETUP = f"""{WARM}
import numpy, matplotlib.pyplot
sys.path.append({os.path.dirname(os.path.abspath(__file__))!r})
from own_models import short_queue
matplotlib.use("agg")
short_queue = distsim.jit(short_queue)
distsim.replay(queue, 0, seed=1, params=dict(arrival_rate=1, service_mean=1, customers=2))
def study(model, **options):
    return distsim.run(model, params=dict(customers=25), seed=1, workers=2, **options)
"""
CASES = {
    "the built-in queue's wait": ("queue, metrics='wait'", "", 4),
    "the same, with its samples": ("queue, metrics='wait'", "keep_samples=True", 4),
    "all six of its metrics": ("queue", "", 4),
    "the same queue as a compiled function": ("short_queue", "", None),
}


def main():
    for name, (model, more, goal) in CASES.items():
        took, peak, _, work = measured(f"study({model}, {SWEEP}, {more}).metadata.work", SETUP)
        alone, _, _, same = measured(f"study({model}, {POINT}).metadata.work", SETUP)
        assert work == same
        figure, met = f"{took / alone:.1f}× its time, in {peak:,.0f} MB", took < 4 * alone
        goals = (f"{goal}×, 1,500 MB", met and peak < 1500) if goal else ()
        row(f"a million points: {name} ({took:.0f} s)", "one point", figure, *goals)
    with tempfile.TemporaryDirectory() as folder:
        made = f"{SETUP}\nstudy(queue, metrics='wait', {SWEEP}).save(path := '{folder}/r.nc')"
        measured("0", made)
        loaded = f"{SETUP}\nresult = distsim.load(path := '{folder}/r.nc')"
        for what, call in {
            "loading": "distsim.load(path).converged",
            "printing": "len(str(result))",
            "plotting": "result.plot().figure.savefig(path + '.png')",
            "saving": "result.save(path)",
            "saving as CSV": "result.save(path + '.csv')",
            "its report": "result.report(path + '.html')",
        }.items():
            row(f"that result: {what}", "", f"{measured(call, loaded)[0]:.1f} s")

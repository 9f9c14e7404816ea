"""How the time and the memory of `select_best` grow with the number of points."""

from timing import in_new_process, row

STUDY = """
import resource, time, distsim

def model(rng, i):
    return rng.normal(-1.0 * (i == 77), 1.5)

def measured(points):
    started = time.perf_counter()
    result = distsim.select_best(
        model, sweep=dict(i=range(points)), indifference=1, crn=False, seed=1, workers=0
    )
    assert result.best == dict(i=77)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3

before = measured(100)[1]
seconds, peak = measured({points})
print(seconds, peak - before)
"""


def main():
    few, many = (
        [*map(float, in_new_process(["-c", STUDY.format(points=points)]).split())]
        for points in (10_000, 100_000)
    )
    for what, unit, a, b in zip(("time", "memory"), ("s", "MB"), few, many, strict=True):
        work = f"`select_best` of 100,000 points: {what} ({b:.0f} {unit})"
        row(work, "10,000 points", f"{b / a:.1f}×", "12×", b <= 12 * a)

"""How the time and the memory of `select_best` grow with the number of points."""

from scale import measured
from timing import row

STUDY = (
    "distsim.select_best(lambda rng, i: rng.normal(-1.0 * (i == 77), 1.5), indifference=1, "
    "sweep=dict(i=range({})), crn=False, seed=1, workers=0).best['i']"
)


def main():
    few, many = (measured(STUDY.format(each), STUDY.format(99)) for each in (10_000, 100_000))
    assert few[3] == many[3] == "77"
    for place, what, unit in (0, "time", "s"), (2, "memory", "MB"):
        work = f"`select_best` of 100,000 points: {what} ({many[place]:.0f} {unit})"
        ratio = many[place] / few[place]
        row(work, "10,000 points", f"{ratio:.1f}×", "12×", ratio <= 12)

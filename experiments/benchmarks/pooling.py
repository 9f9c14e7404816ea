"""Pooled quantiles and curves: speed against the mean, and memory against the length."""

import psutil
from timing import check, contest, in_new_process, row

import distsim
from distsim.execution.cluster import local

MM1 = {"arrival_rate": 0.9, "service_mean": 1}
WAITS = 10**9
PEAK = """
import sys, distsim
sys.path.insert(0, {folder!r})
import pooling
print(*pooling.peaks(lambda: pooling.{call}))
"""


def waits(metric, customers, total=WAITS, workers=2):
    options = {"params": MM1 | {"customers": customers}, "replications": total // customers}
    result = distsim.run(
        distsim.models.queue,
        metrics=[metric],
        seed=1,
        workers=workers,
        keep_samples=False,
        **options,
    )
    return result.summary.estimate.item()


def walk(rng):
    return rng.normal(1, 1, 1000).cumsum()


def curve(replications, workers):
    result = distsim.run(walk, metrics=["curve(value)"], replications=replications, workers=workers)
    check("the end of the walk", result.summary.estimate.item(), 1000, 160 / replications**0.5)


def peaks(work):
    """The most megabytes that this process took, and each of its children."""
    work()
    found = []
    for each in [own := psutil.Process(), *own.children(recursive=True)]:
        with open(f"/proc/{each.pid}/status") as file:
            found += [int(line.split()[1]) / 1024 for line in file if line.startswith("VmHWM")]
    return found


def memory(work, call, small):
    def measured(call):
        code = PEAK.format(folder=__file__.rpartition("/")[0], call=call)
        return max(map(float, in_new_process(["-c", code]).split()))

    peak, against = measured(call), f"a tenth of it, {measured(small):.0f} MB"
    row(work, against, f"{peak:.0f} MB", "500 MB", peak < 500)


def main():
    local.cluster(2)
    for customers in (10**6, 25):
        waits("quantile(waits, 0.95)", customers, 10**7), waits("wait", customers, 10**7)
        entrants = {
            metric: lambda metric=metric, customers=customers: waits(metric, customers)
            for metric in ("wait", "quantile(waits, 0.95)")
        }
        best, values = contest(entrants, 3)
        mean, quantile = best.values()
        if customers > 25:
            check("the quantile", values["quantile(waits, 0.95)"], 28.904, 0.15)
        work = f"p95 of 10⁹ waits, {customers:,} a replication ({quantile:.1f} s)"
        row(work, "their mean", f"{mean / quantile:.0%} of its speed", "33%", 3 * mean > quantile)
    for workers, where in ((0, "in one process"), (2, "the largest process, on two workers")):
        call = "waits('quantile(waits, 0.95)', 10**6, {}, " + f"{workers})"
        memory(f"p95 of 10⁹ waits, {where}", call.format(WAITS), call.format(WAITS // 10))
        call = "curve({}, " + f"{workers})"
        memory(
            f"a curve of 1,000 points × 100,000, {where}", call.format(10**5), call.format(10**4)
        )

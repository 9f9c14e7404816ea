"""How many cores one driver and its scheduler can feed, from a run on as many slots as fit here.

Each slot is a real process, whose model sleeps. Starting hundreds of them on a few cores takes
minutes, so the figures come from a stretch of the run after the last has started.
"""

import os
import time
import warnings
from unittest import mock

import psutil
from timing import check, row

import distsim
from distsim.execution.cluster import local, pool
from distsim.execution.planning import planner as planning

THREADS, PAUSE, STRETCH, CORES = 32, 0.5, 40, 10_000
BYTES_A_SLOT = 40e6


def sleeper(rng):
    time.sleep(PAUSE)
    return rng.exponential()


def join_as_a_node(own, worker):
    """With many threads, heartbeats, and replies that pass through the scheduler.

    Watching a model's memory takes little of its own core, but here hundreds share one.
    """
    options = {"nthreads": THREADS, "host": "127.0.0.1", "memory_limit": 0}
    worker.send(({"scheduler": own.address, "options": options}, own.folder, own.key))


def within(marks, first):
    """Blocks a second, the share of time slept, and the two costs of a block."""
    own = [mark for mark in marks if first <= mark[0] < first + STRETCH]
    costs = [(own[-1][i] - own[0][i]) / len(own) for i in (1, 2)]
    return len(own) / STRETCH, sum(mark[3] for mark in own) * PAUSE / STRETCH, costs


def main():
    nodes = int(psutil.virtual_memory().available / BYTES_A_SLOT / THREADS)
    slots, marks, returned = nodes * THREADS, [], pool.Pool._take_outcome
    start, rate = 0.65 * slots / os.cpu_count(), planning.MOST_A_SECOND

    def note(self, future, reply):
        spent = time.process_time(), sum(scheduler.cpu_times()[:2])
        marks.append((time.monotonic(), *spent, sum(count for count, _ in reply.timings)))
        if marks[-1][0] > first + STRETCH:
            planning._CEILING = 0  # which leaves as many blocks a second as any cluster gets
        returned(self, future, reply)

    with (
        mock.patch.object(local.OwnCluster, "_tell_to_join", join_as_a_node),
        mock.patch.object(pool.Pool, "_take_outcome", note),
        mock.patch.object(planning, "_CEILING", planning._CEILING),
        warnings.catch_warnings(action="ignore"),
    ):
        own = local.cluster(nodes)
        own.client.direct_to_workers = False
        scheduler, first = psutil.Process(own.scheduler.process.pid), time.monotonic() + start
        options = {"rtol": 1e-5, "max_time": start + 2 * STRETCH + 20, "progress": False}
        found = distsim.run(sleeper, seed=1, workers=nodes, **options).summary
    local.close()
    check("sleeping slots", found.estimate.item(), 1, 4 * found.stderr.item())
    (_, busy, costs), (borne, _, _) = (within(marks, first + x) for x in (0, STRETCH + 10))
    row(f"{slots} slots, a model that sleeps {PAUSE} s", "the ideal", f"{busy / slots:.0%}")
    against = f"blocks of {CORES / rate:.0f} s, as planned for {CORES:,} cores"
    for who, cost in zip(("driver", "Dask scheduler"), costs, strict=True):
        work, fed = f"the {who}: {cost * 1e3:.1f} ms a block", CORES / rate / cost
        row(work, against, f"feeds {fed:,.0f} cores", f"{CORES:,}", fed >= CORES)
    against = f"the {rate} a second of {CORES:,} cores"
    row("the same slots, with short blocks", against, f"{borne:.0f} a second")

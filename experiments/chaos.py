"""Kills the processes of stored studies at random moments, and checks that no bit changes.

python experiments/chaos.py --kills 1000
"""

import argparse
import contextlib
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter

import psutil

import distsim
from distsim.events import Simulation

WEIGHTS = {"model": 9, "worker": 7, "scheduler": 2, "driver": 2}


def day(rng, pause, speed=1.0):
    time.sleep(pause)
    waits = rng.exponential(1 / speed, rng.poisson(20))
    return {"cost": rng.gamma(4) * speed, "waits": waits, "stock": rng.normal(9, 1, 5)}


class Walk(Simulation):
    def __init__(self, rng, pause):
        super().__init__()
        self.rng, self.pause, self.x, self.height = rng, pause, 0.0, self.tally("height")
        self.after(1, self.step)

    def step(self):
        if self.now % 200 == 0:
            time.sleep(self.pause)
        self.x = 0.8 * self.x + self.rng.random()
        self.height.add(self.x)
        self.after(1, self.step)


def study(number, pause, **options):
    options |= {"params": {"pause": pause}, "seed": number, "progress": False}
    if number % 3 == 0:
        metrics = ["cost", "quantile(waits, 0.9)", "curve(stock)", "histogram(waits)"]
        policies = {"usual": {}, "fast": {"speed": 1.3}}
        target = {"quantile(waits, 0.9)": 0.03}
        return distsim.compare(
            day, policies, metrics=metrics, rtol=target, keep=["waits"], **options
        )
    if number % 3 == 1:
        return distsim.run(day, sweep={"speed": [1, 2]}, metrics=["cost"], rtol=0.05, **options)
    metrics = ["height", "quantile(height, 0.9)"]
    return distsim.steady_state(Walk, metrics=metrics, replications=4, rtol=0.002, **options)


def victims(driver):
    """Its first Dask process is the scheduler."""
    nodes = [x for x in driver.children() if "cluster.node" in "".join(x.cmdline())]
    nodes.sort(key=lambda each: (each.create_time(), each.pid))
    models = [each for worker in nodes[1:] for each in worker.children()]
    return {"model": models, "worker": nodes[1:], "scheduler": nodes[:1], "driver": [driver]}


def disturb(number, store, chance, kills, most, pause):
    """Start the study again whenever it fails, until it has finished."""
    for _ in range(200):
        command = [sys.executable, __file__, "--study", str(number), store, str(pause)]
        driver = psutil.Popen(command, stderr=subprocess.PIPE, text=True)
        while driver.poll() is None and kills.total() < most:
            time.sleep(chance.uniform(0, 0.7 if chance.random() < 0.93 else 5))  # some lulls
            kind = chance.choices([*WEIGHTS], [*WEIGHTS.values()])[0]
            with contextlib.suppress(psutil.Error):
                # Most wait until a model runs, so that the study gets on between them.
                if (found := victims(driver))[kind] and (found["model"] or chance.random() < 0.15):
                    chance.choice(found[kind]).kill()
                    kills[kind] += 1
        errors = driver.communicate(timeout=1800)[1]
        if not driver.returncode:
            return
        if driver.returncode > 0 and "distsim.errors." not in errors:
            raise SystemExit(f"study {number} ended with no message of ours:\n{errors}")
    raise SystemExit(f"study {number} never finished:\n{errors}")


def same(a, b):
    parts = "summary", "samples", "details"
    alike = all(getattr(a, part).equals(getattr(b, part)) for part in parts)
    named = [(getattr(a, part), getattr(b, part)) for part in ("curves", "tables")]
    return alike and all(x[name].equals(y[name]) for x, y in named for name in y)


def main(most, seed, pause):
    chance, kills, number = random.Random(seed), Counter(), seed
    while kills.total() < most:
        with tempfile.TemporaryDirectory() as store:
            disturb(number, store, chance, kills, min(most, kills.total() + 60), pause)
            if not same(distsim.load(store), study(number, 0, workers=0)):
                raise SystemExit(f"study {number} differs from an undisturbed one")
        print(f"study {number}: the same, with {kills.total()} kills so far", flush=True)
        number += 1
    print(f"{number - seed} studies ended with the same bits, after these kills: {dict(kills)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", distsim.DistsimWarning)
    parser = argparse.ArgumentParser()
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pause", type=float, default=0.02, help="seconds in each replication")
    parser.add_argument("--study", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.study:
        study(int(given.study[0]), float(given.study[2]), workers=2, store=given.study[1])
    else:
        main(given.kills, given.seed, given.pause)

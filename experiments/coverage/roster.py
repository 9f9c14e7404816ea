"""From many logs of one call centre to a roster: how often the chosen one is good enough."""

import sys
import tomllib
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from trials import Table, count

import distsim
from distsim.models import queue

CENTRE = Path(__file__).resolve().parent.parent / "call_centre"
sys.path.append(str(CENTRE))
import make_log  # noqa: E402

STUDY = tomllib.loads((CENTRE / "roster.toml").read_text(encoding="utf-8"))
ROSTERS = STUDY["sweep"]["servers"]
LIMIT = 0.05 + STUDY["tolerance"]
TRUTH_DAYS = 3000
QUIET = {"workers": 0, "progress": False}


def true_abandonment(name):
    """A roster's mean share of lost calls, in the simulation that made the logs."""
    rng = np.random.default_rng(10**9)
    agents = ROSTERS[name][make_log.OPENS :][: len(make_log.CALLS_BY_HOUR)]
    factors = make_log.DAY_FACTOR.rvs(TRUTH_DAYS, rng)
    return np.mean([make_log.one_day(rng, one, agents).answered.isna().mean() for one in factors])


def trial(seed):
    """The roster that a new log leads to, with assurance and with its fits taken as exact."""
    rng = np.random.default_rng(seed)
    log = make_log.make_log(rng, make_log.DAY_FACTOR.rvs(len(make_log.DAYS), rng))
    options = {name: STUDY[name] for name in ("require", "tolerance", "cost", "sweep")}
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        inputs = {
            "arrival_rate": distsim.fit_arrivals(log.arrived),
            "service": distsim.fit(log.ended - log.answered),
            "patience": distsim.fit(log.ended - log.arrived, censored=log.answered - log.arrived),
        }
        ways = (
            {"params": STUDY["params"], "uncertain": inputs, "assurance": STUDY["assurance"]},
            {"params": STUDY["params"] | inputs},
        )
        chosen = [
            distsim.select_cheapest(queue, seed=seed, **way, **options, **QUIET) for way in ways
        ]
    return [list(ROSTERS)[list(ROSTERS.values()).index(one.best["servers"])] for one in chosen]


if __name__ == "__main__":
    trials = count(60)
    table = Table("Roster", "True abandonment", "Chosen with assurance", "Chosen without")
    with ProcessPoolExecutor() as pool:
        truths = np.array(list(pool.map(true_abandonment, ROSTERS)))
        chosen = np.array(list(pool.map(trial, range(trials))))
    shares = np.array([(chosen == name).mean(axis=0) for name in ROSTERS])
    is_kept = shares[truths <= LIMIT, 0].sum() >= STUDY["assurance"]
    for name, truth, (assured, plain) in zip(ROSTERS, truths, shares, strict=True):
        table.row(name, f"{truth:.3f}", f"{assured:.2f}", f"{plain:.2f}", good=is_kept)
    table.close()

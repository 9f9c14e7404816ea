"""From a call centre's log to a roster. docs/roster-tutorial.md explains each step."""

from pathlib import Path

import distsim
from distsim.models import queue

HERE = Path(__file__).parent
AGENTS = {  # in each hour from 8 to 18
    "today": [2, 3, 4, 4, 3, 3, 3, 3, 3, 2],
    "mornings": [2, 4, 5, 5, 3, 3, 3, 3, 3, 2],
    "peaks": [3, 4, 5, 5, 3, 3, 4, 4, 3, 2],
    "ample": [3, 4, 5, 5, 4, 4, 4, 4, 4, 3],
    "flat": [5, 5, 5, 5, 5, 5, 5, 5, 5, 5],
}
ROSTERS = {name: [0] * 8 + agents + [0] * 6 for name, agents in AGENTS.items()}

log = distsim.read_log(HERE / "calls.csv")
arrivals = distsim.fit_arrivals(log.arrived)
service = distsim.fit(log.ended - log.answered)
patience = distsim.fit(log.ended - log.arrived, censored=log.answered - log.arrived)
inputs = {"arrival_rate": arrivals, "service": service, "patience": patience}
today = {**inputs, "servers": ROSTERS["today"], "horizon": 1440}
print(distsim.validate(queue, observed=HERE / "days.csv", params=today, seed=1))
print(distsim.run(queue, params=today, metrics="mean(visits.wait, by=visits.interval)", seed=1))
choice = {"params": {"horizon": 1440}, "sweep": {"servers": ROSTERS}, "cost": "sum(servers)"}
goal = {"require": "abandonment <= 0.05", "tolerance": 0.002, "assurance": 0.9}
print(distsim.select_cheapest(queue, uncertain=inputs, **choice, **goal, seed=1))

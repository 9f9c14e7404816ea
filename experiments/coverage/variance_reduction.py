"""Coverage with antithetic pairs and controls, on the first 100 waits of M/M/1 at load 0.9."""

from functools import partial

from trials import Table, count, measure

import distsim

PARAMS = {"arrival_rate": 1, "service_mean": 0.9, "customers": 100}
BOTH_INPUTS = ["input_service", "input_interarrival"]
CASES = {
    "none": {},
    "antithetic pairs": {"antithetic": True},
    "one control": {"controls": ["input_service"]},
    "two controls": {"controls": BOTH_INPUTS},
    "two controls, from a pilot": {"controls": BOTH_INPUTS, "coefficient": "pilot"},
    "pairs and two controls": {"antithetic": True, "controls": BOTH_INPUTS},
}

if __name__ == "__main__":
    trials, table = (
        count(1000),
        Table("Method", "Coverage at ±5%", "Mean n", "Coverage at ±2%", "Mean n"),
    )
    for name, options in CASES.items():
        study = partial(distsim.run, distsim.models.queue, params=PARAMS, metrics="wait", **options)
        both = [measure(partial(study, rtol=rtol), 4.134185, trials) for rtol in (0.05, 0.02)]
        cells = [cell for coverage, n in both for cell in (f"{coverage:.3f}", f"{n:,.0f}")]
        table.row(name, *cells, good=min(each[0] for each in both) >= 0.93)
    table.close()

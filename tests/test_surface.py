"""The public names are permanent, so a new one must be meant, and be in the manual."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

MANUAL = "".join(
    page.read_text(encoding="utf-8") for page in Path(__file__).parent.parent.glob("docs/*.md")
)
NAMES = {
    "distsim": """REGENERATION DistsimError DistsimWarning Fit InputError ModelError Result Weighted
        command compare events fit jit load models optimize replay report restart run select_best
        select_cheapest sensitivity stats steady_state
        ArrivalProfile fit_arrivals read_log validate""",
    "distsim.events": "Event Simulation Tally TimeAverage",
    "distsim.models": "exact network parallel_queues queue",
    "distsim.models.exact": "cobham erlang_a erlang_b erlang_c jackson mg1 mm1 mm1_first mmc mmck",
    "distsim.stats": """Interval antithetic_interval autocorrelation batch_means
        controlled_interval correlated_interval deletion_curve effective_sample_size mean_interval
        moving_average paired_difference ratio_interval replication_deletion required_replications
        warmup_length""",
}


@pytest.mark.parametrize("name", NAMES)
def test_a_module_offers_these_names_and_the_manual_has_each(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(NAMES[name].split())
    for each in module.__all__:
        assert inspect.getdoc(getattr(module, each)) or each == "REGENERATION"
        assert re.search(rf"`[^`\n]*\b{each}\b[^`\n]*`", MANUAL), each

"""A dict of numbers and arrays is read in a quick way, which must agree with that of any output."""

from collections import OrderedDict

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from distsim.adapters.outputs.collecting import Collector
from distsim.adapters.outputs.recorder import Recorder
from distsim.expressions.formulas import formula
from distsim.expressions.reduction import Reducer, Reduction

NUMBERS = st.one_of(st.floats(-9, 9), st.integers(-9, 9), st.booleans(), st.just(np.float64(2)))
LISTS = st.lists(st.one_of(NUMBERS, NUMBERS, NUMBERS, st.none(), st.just("text")), max_size=3)
ARRAYS = st.lists(NUMBERS, max_size=3).map(np.array)
OUTPUTS = st.dictionaries(st.sampled_from(["a", "b", "c", 1]), st.one_of(NUMBERS, LISTS, ARRAYS))
REDUCER = Reducer([formula("mean(a)"), formula("std(b)"), formula("sum(value)")])


def recorded(recorder, outputs):
    for output in outputs:
        recorder.add(output)
    pieces = [(rows.start, rows.names, rows.values, rows.failures) for rows in recorder.rows()]
    return pieces, recorder.left_out, recorder.offered


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.lists(OUTPUTS, max_size=3))
def test_a_dict_is_recorded_as_any_other_mapping_is(outputs):
    outputs = [output for output in outputs for _ in range(2)]
    for new_recorder in (
        lambda: Recorder(0, 0),
        lambda: Collector(0, 0, REDUCER, Reduction(REDUCER, 0)),
    ):
        quick = recorded(new_recorder(), outputs)
        np.testing.assert_equal(quick, recorded(new_recorder(), map(OrderedDict, outputs)))

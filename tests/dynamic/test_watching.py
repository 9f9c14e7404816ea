import functools
import gc
import json

import pytest

from distsim.compiler.dynamic.host import watching


def leave_a_paused_generator_as_garbage():
    def process(circle):
        try:
            yield
        finally:
            circle.clear()

    circle = []
    circle.append(process(circle))
    next(circle[0])


def test_a_collection_within_a_watched_call_is_no_call_back(monkeypatch):
    monkeypatch.setattr(watching, "_catch_up", pytest.fail)
    gc.collect()
    leave_a_paused_generator_as_garbage()
    many_lists = functools.partial(json.loads, json.dumps([[]] * 50_000))
    assert len(watching._watched(many_lists, (), {}, has_objects=False)) == 50_000
    assert gc.isenabled()

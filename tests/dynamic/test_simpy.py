"""SimPy under the dynamic compiler leaves just what SimPy itself does."""

import contextlib
import gc
import importlib
import random

import psutil
import pytest
import simpy

from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host import simpy_sources
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.simpy_runs import compiled_runs

pytestmark = pytest.mark.slow


@pytest.fixture
def tools(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "experiments/random_programs")
    return importlib.import_module


def queue(until, keeps_waits=True):
    generator = random.Random(3)
    env = simpy.Environment()
    server = simpy.Resource(env, 2)
    waits = []

    def customer(name):
        came = env.now
        with server.request() as turn:
            yield turn
            if keeps_waits:
                waits.append((name, env.now - came))
            yield env.timeout(generator.randrange(4))

    def arrivals():
        while True:
            yield env.timeout(generator.randrange(3))
            env.process(customer(f"at {env.now}"))

    env.process(arrivals())
    env.run(until)
    return waits, server.count, env.peek()


def compiled(model, *arguments):
    with compiled_runs():
        return model(*arguments)


def test_random_models_leave_what_simpy_does(tools):
    verdicts = tools("simpy_models").compare(0, process_count=12, model_count=200)
    assert {verdict for verdict, _ in verdicts} <= {"same", "error"}
    assert verdicts["same", ""] > 150


def test_the_comparison_of_random_models_sees_another_order_of_events(tools, monkeypatch):
    @contextlib.contextmanager
    def with_late_starts():
        with monkeypatch.context() as patches:
            patches.setattr(simpy.events, "URGENT", 1)
            yield

    monkeypatch.setattr(tools("simpy_models"), "compiled_runs", with_late_starts)
    verdicts = tools("simpy_models").compare(0, process_count=12, model_count=20)
    assert "different" in {verdict for verdict, _ in verdicts}


def test_random_programs_give_pythons_results(tools):
    verdicts = tools("dynamic_programs").compare(range(60))
    assert [detail for verdict, detail in verdicts if verdict == "different"] == []
    assert verdicts["same", ""] > 0.8 * verdicts.total()


def test_the_installed_simpy_has_shortcuts_and_a_queue_needs_no_python():
    assert simpy_sources.unchanged_classes()
    before = running.python_call_count()
    assert compiled(queue, 2000) == queue(2000)
    assert running.python_call_count() - before < 5


@pytest.mark.parametrize(
    ("owner", "name"),
    [(simpy.Event, "succeed"), (simpy.Resource, "_do_put"), (simpy.Timeout, "__init__")],
)
def test_a_patched_method_of_simpys_is_still_called(monkeypatch, owner, name):
    original = getattr(owner, name)
    calls = []

    def patched(self, *arguments):
        calls.append(len(arguments))
        return original(self, *arguments)

    monkeypatch.setattr(owner, name, patched)
    expected = queue(50), calls.copy()
    calls.clear()
    assert (compiled(queue, 50), calls) == expected


def test_a_patched_priority_is_still_used(monkeypatch):
    usual = queue(300)
    monkeypatch.setattr(simpy.events, "URGENT", 2)
    assert compiled(queue, 300) == queue(300) != usual


def test_python_cannot_step_a_process_that_was_compiled():
    def ticks(env):
        while True:
            yield env.timeout(1)

    def model():
        env = simpy.Environment()
        env.process(ticks(env))
        env.run(3)
        for _ in range(5):
            env.step()

    with pytest.raises(Abandoned, match="go on with a generator"):
        compiled(model)


def test_a_long_run_that_keeps_nothing_takes_no_more_memory():
    class Gauge(list):
        def read(self, env):
            while True:
                yield env.timeout(500_000)
                self.append(psutil.Process().memory_info().rss)

    def visit(env, server, name):
        with server.request() as turn:
            yield turn | env.timeout(1)
            name.upper()  # which needs its characters
            yield env.timeout(0.5)

    def arrivals(env, server):
        while True:
            yield env.timeout(1)
            env.process(visit(env, server, f"at {env.now}"))

    def model(gauge):
        env = simpy.Environment()
        env.process(arrivals(env, simpy.Resource(env)))
        env.process(gauge.read(env))
        env.run(2_000_001)

    gauge = Gauge()
    gc.collect()
    compiled(model, gauge)
    assert gauge[-1] - gauge[1] < 2_000_000


def test_the_shortcuts_for_random_draw_as_its_source_does(same):
    class Halved(random.Random):
        def random(self):
            return super().random() / 2

    def draws(generator):
        rates = [1, 0.3, -2.0, True, 2**60, float("inf")] * 200
        drawn = [(generator.expovariate(rate), generator.normalvariate(rate, 2)) for rate in rates]
        return drawn, generator.normalvariate(sigma=3), random.expovariate(lambd=2)

    same(lambda: draws(random))
    same(lambda: draws(random.Random(5)))
    halved = Halved()
    same(lambda: halved.seed(2) or draws(halved))
    same(lambda: random.expovariate(0))

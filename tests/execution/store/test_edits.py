"""A store never serves the rows of a model or a scenario that differs, and reuses all others."""

import collections
import dataclasses
import decimal
import functools
import itertools
import sys
import textwrap
import types
import warnings
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distsim
from distsim import DistsimWarning, InputError
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.execution.store.folder import LOG

PRELUDE = """
import abc, collections, contextvars, dataclasses, enum, functools, itertools, math, operator
import threading, types, typing, weakref
import attrs, ciw, networkx as nx, numpy as np, pandas as pd, pydantic, scipy.sparse, scipy.stats
"""

# Each is the top of a module, and an expression. An edit changes <the first|to the second>.
HIDING_PLACES = {
    "a pydantic default": ("class C(pydantic.BaseModel):\n x: int = <2|9>", "C().x"),
    "its factory": (
        "class C(pydantic.BaseModel):\n x: int = pydantic.Field(default_factory=lambda: <2|9>)",
        "C().x",
    ),
    "its private attribute": ("class C(pydantic.BaseModel):\n _x: int = <2|9>", "C()._x"),
    "a model within it": (
        "class A(pydantic.BaseModel):\n x: int = <2|9>\nclass C(pydantic.BaseModel):\n a: A | None",
        "C(a={}).a.x",
    ),
    "its validator": (
        "class C(pydantic.BaseModel):\n"
        " x: typing.Annotated[int, pydantic.AfterValidator(lambda x: x * <2|9>)]",
        "C(x=1).x",
    ),
    "create_model": ("C = pydantic.create_model('C', x=(int, <2|9>))", "C().x"),
    "a pydantic dataclass": (
        "@pydantic.dataclasses.dataclass\nclass C:\n x: int = pydantic.Field(<2|9>)",
        "C().x",
    ),
    "validate_call": ("@pydantic.validate_call\ndef f(x: int = <2|9>): return x", "f()"),
    "an attrs default": ("@attrs.define\nclass C:\n x: int = <2|9>", "C().x"),
    "its converter": (
        "@attrs.frozen\nclass C:\n x: int = attrs.field(default=1, converter=lambda x: x * <2|9>)",
        "C().x",
    ),
    "its Factory": ("@attrs.define\nclass C:\n x: int = attrs.Factory(lambda: <2|9>)", "C().x"),
    "a dataclass factory": (
        "@dataclasses.dataclass(slots=True)\nclass C:\n"
        " x: list = dataclasses.field(default_factory=lambda: [<2|9>])",
        "C().x[0]",
    ),
    "its metadata": (
        "@dataclasses.dataclass\nclass C:\n x: int = dataclasses.field(metadata={'a': <2|9>})",
        "dataclasses.fields(C)[0].metadata['a']",
    ),
    "make_dataclass": ("C = dataclasses.make_dataclass('C', [('x', int, <2|9>)])", "C().x"),
    "a named tuple": ("C = collections.namedtuple('C', 'x', defaults=[<2|9>])", "C().x"),
    "an enum's order": ("class C(enum.Enum):\n <A = 2; B = 9|B = 9; A = 2>", "[*C][0].value"),
    "a member's attribute": ("C = enum.Enum('C', 'A')\nC.A.x = <2|9>", "C.A.x"),
    "a flag": ("class C(enum.Flag):\n A = 1; B = <2|8>", "(C.A | C.B).value"),
    "a metaclass": ("class M(type):\n x = <2|9>\nclass C(metaclass=M): pass", "C.x"),
    "__new__": ("class C:\n def __new__(cls): return <2|9>", "C()"),
    "a cached __call__": (
        "class C:\n @functools.cache\n def __call__(self): return <2|9>\nc = C()",
        "c()",
    ),
    "a descriptor": (
        "class D:\n def __init__(self): self.of = weakref.WeakKeyDictionary()\n"
        " def __get__(self, owner, kind): return self.of[owner]\n"
        " def __set__(self, owner, value): self.of[owner] = value\n"
        "class C:\n x = D()\nc = C()\nc.x = <2|9>",
        "c.x",
    ),
    "a cached property": (
        "class C:\n @functools.cached_property\n def x(self): return <2|9>\nc = C()",
        "c.x",
    ),
    "one that is assigned": (
        "class C:\n @functools.cached_property\n def x(self): return 1\nc = C()\nc.x = <2|9>",
        "c.x",
    ),
    "a partial": ("f = functools.partial(operator.mul, <2|9>)", "f(1)"),
    "a partial's order": (
        "f = functools.partial(lambda **k: [*k.values()][0], <a=2, b=9|b=9, a=2>)",
        "f()",
    ),
    "a cached function": ("@functools.lru_cache\ndef f(): return <2|9>", "f()"),
    "singledispatch": (
        "@functools.singledispatch\ndef f(x): pass\n@f.register\ndef _(x: int): return <2|9>",
        "f(1)",
    ),
    "a read-only mapping": ("M = types.MappingProxyType({'x': <2|9>})", "M['x']"),
    "a dict's view": ("V = {'x': <2|9>}.values()", "sum(V)"),
    "a context variable": ("V = contextvars.ContextVar('v', default=<2|9>)", "V.get()"),
    "a thread's local": ("L = threading.local()\nL.x = <2|9>", "L.x"),
    "a weak reference": ("class C: pass\nc = C()\nc.x = <2|9>\nR = weakref.ref(c)", "R().x"),
    "frompyfunc": ("f = np.frompyfunc(lambda x: x * <2|9>, 1, 1)", "f(1)"),
    "vectorize": ("f = np.vectorize(lambda x: x * <2|9>)", "f(1)"),
    "a private global": ("__x = <2|9>", "__x"),
    "a global by its name": ("X = <2|9>", "globals()['X']"),
    "which sentinel": ("A, B = object(), object()\nX = <A|B>", "(X is A) + (X is B) * 2"),
    "an alias": ("A = [1]\nB = <A|[1]>", "A is B"),
    "a dict's order": ("W = <{'a': 2, 'b': 9}|{'b': 9, 'a': 2}>", "[*W.values()][0]"),
    "a number's type": ("X = <3|3.0>", "np.full(1, X).dtype.kind == 'i'"),
    "a library's function": ("f = <np.linalg.norm|scipy.linalg.norm>", "len(f.__module__)"),
    "a library's setting": ("nx.MY_RATE = <2|9>", "nx.MY_RATE"),
    "a generator's kind": ("G = np.random.Generator(np.random.<PCG64|SFC64>(1))", "G.random()"),
    "a frame": ("F = pd.DataFrame({'x': [<2|9>], 'y': ['a']})", "F.x.sum() + len(F.values)"),
    "a sparse matrix": ("M = scipy.sparse.csr_array([[<2|9>]])", "M.max() + M.sum()"),
    "a distribution": ("D = scipy.stats.expon(scale=<2|9>)", "D.rvs() + D.mean()"),
    "a graph": ("G = nx.path_graph(<2|9>)", "len(G.nodes) + len(G.edges) + G.degree[0]"),
    "a graph's weight": (
        "G = nx.DiGraph()\nG.add_edge('a', 'b', weight=<2|9>)",
        "nx.shortest_path_length(G, 'a', 'b', 'weight') + G.in_degree['a']",
    ),
    "a Ciw network": (
        "N = ciw.create_network(arrival_distributions=[ciw.dists.Exponential(<2|9>)],"
        " service_distributions=[ciw.dists.Exponential(9)],"
        " number_of_servers=[ciw.Schedule([1, 2], [1, 2])])\n"
        "def f():\n s = ciw.Simulation(N)\n s.simulate_until_max_time(3)\n"
        " return len(s.get_all_records())",
        "f()",
    ),
    "settings beside a cache": ("S = {'x': <2|9>}", "S.setdefault('twice', 2 * S['x'])"),
    "a list that is sorted": ("L = [<2|9>, 1]", "L.sort() or L[1]"),
    "a log": ("L = [<2|9>]", "L.append(0) or L[0]"),
    "a log that another function reads": (
        "L = [<2|9>]\ndef first(): return L[0]",
        "L.append(0) or first()",
    ),
    "a log under another name": ("L = M = [<2|9>]", "L.append(0) or M[0]"),
    "a default as a cache": (
        "def f(memo={'x': <2|9>}): return memo.setdefault(1, memo['x'])",
        "f()",
    ),
}


def version(text, number):
    """Return the text as it is before the edit (0) or after it (1)."""
    head, _, rest = text.partition("<")
    choices, _, tail = rest.rpartition(">")
    return head + choices.split("|")[number] + tail


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Runs a model's module afresh, as a new process would."""
    numbers = itertools.count()

    def load(top, expression):
        module = types.ModuleType("edited")
        path = tmp_path / f"edited{next(numbers)}.py"
        path.write_text(f"{PRELUDE}{top}\ndef model(rng): return rng.random() + ({expression})\n")
        module.__file__ = str(path)
        monkeypatch.setitem(sys.modules, "edited", module)
        exec(compile(path.read_text(), path, "exec"), vars(module))
        return module.model

    return load


def run(model, study=distsim.run, **options):
    usual = {"seed": 1, "workers": 0, "replications": 4, "verify": False}
    with warnings.catch_warnings(action="ignore", category=DistsimWarning):
        return study(model, **usual | options)


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_an_edit_is_noticed_and_an_unchanged_model_keeps_its_rows(place, load, tmp_path):
    top, expression = HIDING_PLACES[place]
    store = tmp_path / "store"
    model = load(version(top, 0), expression)
    first = run(model, store=store)
    rows = (store / LOG).read_bytes()
    assert run(model, store=store).samples.equals(first.samples)
    assert run(load(version(top, 0), expression), store=store).samples.equals(first.samples)
    assert (store / LOG).read_bytes() == rows

    try:
        second = run(load(version(top, 1), expression), store=store)
    except InputError as error:
        assert "has changed" in str(error) and (store / LOG).read_bytes() == rows
    else:
        assert any("set aside" in warning for warning in second.warnings)
        assert second.samples.equals(run(load(version(top, 1), expression)).samples)
        assert distsim.load(store).samples.equals(second.samples)
        rows = (store / LOG).read_bytes()
    assert not run(load(version(top, 1), expression)).samples.equals(first.samples)
    assert run(load(version(top, 0), expression), store=store).samples.equals(first.samples)
    assert (store / LOG).read_bytes() == rows


@pytest.mark.parametrize("place", ["a graph", "a graph's weight", "a Ciw network", "a frame"])
def test_a_librarys_caches_neither_count_nor_excuse(place, load, tmp_path):
    top, expression = HIDING_PLACES[place]
    store = tmp_path / "store"
    model = load(version(top, 0), expression)
    model(np.random.default_rng())
    run(model, store=store)
    rows = (store / LOG).read_bytes()
    run(model, seed=2)
    for unchanged in (model, load(version(top, 0), expression)):
        run(unchanged, store=store)
    assert (store / LOG).read_bytes() == rows
    with pytest.raises(InputError, match='"[GNF]", which the model uses, has changed'):
        run(load(version(top, 1), expression), store=store)


def test_a_list_that_the_model_only_adds_to_does_not_count(tmp_path):
    calls = ["from an earlier study"]

    def model(rng):
        calls.append(rng.replication)
        return rng.random()

    run(model, store=tmp_path)
    calls.clear()
    run(model, store=tmp_path, replications=6)
    assert calls == [4, 5]


def test_a_pydantic_default_is_named(load, tmp_path):
    top, expression = HIDING_PLACES["a pydantic default"]
    run(load(version(top, 0), expression), store=tmp_path / "store")
    with pytest.raises(InputError, match='"C.x", which the model uses, has changed'):
        run(load(version(top, 1), expression), store=tmp_path / "store")


def test_a_graph_among_the_parameters_may_be_looked_at(tmp_path):
    import networkx

    def model(rng, graph):
        return rng.random() + len(graph)

    graph = networkx.path_graph(3)
    run(model, params={"graph": graph}, store=tmp_path)
    rows = (tmp_path / LOG).read_bytes()
    assert len(graph.edges) == 2
    run(model, params={"graph": graph}, store=tmp_path)
    assert (tmp_path / LOG).read_bytes() == rows


def test_the_class_that_an_annotation_makes_counts(tmp_path):
    def model_with(stay):
        Ward = dataclasses.make_dataclass("Ward", [("beds", int, 1), ("stay", int, stay)])

        def model(rng, ward: Ward):
            return ward.beds * ward.stay + rng.random() / 10

        return model

    for stay in (2, 9):
        result = run(model_with(stay), sweep={"ward.beds": [1, 2]}, store=tmp_path)
        assert result.summary.estimate.round().values.ravel().tolist() == [stay, 2 * stay]


def script_over_all_places():
    """A script that prints each model's digests, and those of its source."""
    cases = [(version(top, 0), expression) for top, expression in HIDING_PLACES.values()]
    cases.append(("class C(enum.Enum):\n A = 1; B = 2\nS = {C.A, C.B, 'a', 'b', (1, 'c')}", "S"))
    return textwrap.dedent(f"""
        import importlib, pathlib
        from distsim.adapters.adapter import Adapter
        for number, (top, expression) in enumerate({cases!r}):
            text = {PRELUDE!r} + top + "\\ndef model(): return " + expression
            pathlib.Path(f"m{{number}}.py").write_text(text)
            importlib.invalidate_caches()
            adapter = Adapter(importlib.import_module(f"m{{number}}").model)
            print(number, adapter.fingerprint(), adapter.portable_fingerprint())
    """)


@pytest.mark.slow
def test_digests_are_the_same_in_every_process(python, write):
    script = write("digests.py", script_over_all_places())
    first, second = (python("-B", script, env={"PYTHONHASHSEED": seed}) for seed in "12")
    assert (first.status, first.err) == (0, "")
    assert first.out.splitlines() == second.out.splitlines() and "None" not in first.out


def sight(value):
    """Return a number that depends on all that a model can see of a value."""
    if isinstance(value, np.ndarray):
        text = repr([value.dtype, value.ravel("K").tolist()])
    elif isinstance(value, list) and len(value) == 2 and value[0] is value[1]:
        text = "twice"
    else:
        text = repr([type(value), value])
    return zlib.crc32(text.encode()) % 1009


SHARED = []
LOOKALIKES = {
    "a dict's order": ({"A": 8, "B": 7}, {"B": 7, "A": 8}),
    "a nested one": ([{"w": {"A": 8, "B": 7}}], [{"w": {"B": 7, "A": 8}}]),
    "a counter's": (collections.Counter("ab"), collections.Counter("ba")),
    "a namespace's": (types.SimpleNamespace(a=1, b=2), types.SimpleNamespace(b=2, a=1)),
    "int and float": (2, 2.0),
    "within a list": ([2], [2.0]),
    "as a key": ({2: 1}, {2.0: 1}),
    "zeros": (0.0, -0.0),
    "NumPy's float": (0.5, np.float32(0.5)),
    "NumPy's int": (100, np.int8(100)),
    "NumPy's bool": (True, np.True_),
    "list and tuple": ([1], (1,)),
    "set and frozenset": ({1}, frozenset({1})),
    "a set's order": ({0, 8}, set([8, 0])),  # noqa: C405
    "bytes": (b"a", bytearray(b"a")),
    "decimals": (decimal.Decimal("1.0"), decimal.Decimal("1.00")),
    "an array's order": (np.arange(4).reshape(2, 2), np.asfortranarray([[0, 1], [2, 3]])),
    "an array's dtype": (np.zeros(2, "i8"), np.zeros(2, "f8")),
    "a column's": (pd.Series([1], dtype="i4"), pd.Series([1], dtype="i8")),
    "one object or two": ([SHARED, SHARED], [[], []]),
}


def seeing(rng, value=None):
    return sight(value) + rng.random()


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("name", LOOKALIKES)
def test_values_that_a_model_can_tell_apart_have_their_own_rows(name, crn, tmp_path):
    first, second = LOOKALIKES[name]
    assert sight(first) != sight(second)
    policies = {"a": {"value": first}, "b": {"value": second}}
    studies = [
        {"study": functools.partial(distsim.compare, policies=policies)},
        {"sweep": {"value": {"a": first, "b": second}}},
    ]
    for number, options in enumerate(studies):
        store = tmp_path / str(number)
        fresh = run(seeing, crn=crn, **options)
        for _ in range(2):
            assert run(seeing, crn=crn, store=store, **options).samples.equals(fresh.samples)
        assert distsim.load(store).samples.equals(fresh.samples)
    for value in (first, second):
        options = {"sweep": [{"value": value}], "crn": crn}
        stored = run(seeing, store=tmp_path / "in turn", **options)
        assert (stored.samples.value.values == run(seeing, **options).samples.value.values).all()


def test_the_order_of_keyword_arguments_counts(tmp_path):
    def model(rng, **weights):
        return sum(rng.exponential(weight) for weight in weights.values())

    policies = {"a": {"A": 8, "B": 7}, "b": {"B": 7, "A": 8}}
    study = functools.partial(distsim.compare, policies=policies)
    first, second = (run(model, study, store=tmp_path) for _ in range(2))
    assert first.differences.estimate != 0
    assert first.differences.equals(second.differences)
    assert first.differences.equals(distsim.load(tmp_path).differences)


def test_an_integer_beside_a_default_of_its_value_has_its_own_rows(tmp_path):
    def model(rng, value=1.0):
        return seeing(rng, value)

    study = functools.partial(distsim.compare, policies={"a": {}, "b": {"value": 1}})
    first, second = (run(model, study, store=tmp_path) for _ in range(2))
    assert first.differences.estimate != 0 and first.samples.equals(second.samples)


def test_factors_that_only_look_alike_have_their_own_rows(tmp_path):
    def model(rng, x=1):
        return x + rng.random()

    for ends in ((0, 1), (0.0, 1.0)):
        study = functools.partial(distsim.sensitivity, vary={"x": ends})
        assert run(model, study, store=tmp_path).samples.equals(run(model, study).samples)


def test_a_chain_longer_than_the_stack_has_a_digest():
    def digest(end):
        chain = end
        for _ in range(5 * sys.getrecursionlimit()):
            chain = types.SimpleNamespace(next=chain)
        return ExactFingerprinter().fingerprint(chain)

    assert digest(1) == digest(1) != digest(2)


ATOMS = st.sampled_from([0, 1, 1.0, True, "1", None, np.int64(1), -0.0, 0.0, b"1"])
NESTS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.lists(inner, max_size=2),
        st.lists(inner, max_size=2).map(tuple),
        st.dictionaries(ATOMS, inner, max_size=2),
    ),
    max_leaves=4,
)


@settings(max_examples=40)
@given(st.lists(NESTS, min_size=20, max_size=20))
def test_nested_values_share_a_digest_exactly_if_they_print_alike(values):
    texts = [repr(value) for value in values]
    digests = [ExactFingerprinter().fingerprint(eval(text)) for text in texts]
    assert len(set(texts)) == len(set(digests)) == len(set(zip(texts, digests, strict=True)))

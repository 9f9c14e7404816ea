from fractions import Fraction

import numpy as np
import pytest

from distsim import InputError
from distsim.models import exact


@pytest.mark.parametrize(("customers", "wait"), [(1, 0), (25, 2.124489), (100, 4.134185)])
def test_the_first_customers_waits(customers, wait):
    assert exact.mm1_first(1, 0.9, customers)["wait"] == pytest.approx(wait, abs=5e-7)


@pytest.mark.parametrize("load", [0.01, 0.5, 1.0, 1.3, 20])
def test_the_first_customers_agree_with_the_markov_chain_at_any_load(load):
    count, p = 400, load / (1 + load)
    gone = np.subtract.outer(np.arange(count) + 1, np.arange(count))
    step = np.where(gone >= 0, p * (1 - p) ** np.abs(gone), 0)
    step[:, 0] /= p
    found, total = np.eye(count)[0], 0
    for _ in range(count):
        total, found = total + found @ np.arange(count), found @ step
    assert exact.mm1_first(1, load, count)["wait"] == pytest.approx(load * total / count, rel=1e-9)


def test_a_long_run_reaches_the_steady_state():
    assert exact.mm1_first(0.9, 1, 10**12)["wait"] == pytest.approx(9, rel=1e-8)
    assert exact.mm1(0.9, 1) == pytest.approx(exact.mmc(0.9, 1, 1))


@pytest.mark.parametrize(("load", "servers"), [(2, 3), (950, 1000), (3000, 2000), (4000, 5000)])
def test_erlang_b_is_sound_for_thousands_of_servers(load, servers):
    inverse = Fraction(1)
    for k in range(1, servers + 1):
        inverse = 1 + inverse * k / load
    assert exact.erlang_b(load, servers) == pytest.approx(float(1 / inverse), rel=1e-11, abs=0)


def test_textbook_values():
    assert exact.erlang_c(2, 3) == pytest.approx(4 / 9)
    assert exact.mmc(0.2, 10, 3)["wait"] == pytest.approx(40 / 9)
    assert exact.mg1(0.8, 1, 0)["wait"] == pytest.approx(2)
    assert exact.mmck(0.5, 1, 1, 30)["time_blocking"] == pytest.approx(
        0.5**31 / (1 - 0.5**31), abs=0, rel=1e-12
    )
    assert exact.mmck(1, 1, 1, 4)["in_system"] == pytest.approx(2)
    assert exact.erlang_b(0, 2) == 0 and exact.erlang_b(3, 0) == 1


def test_a_large_capacity_approaches_none_and_overload_does_not_overflow():
    assert exact.mmck(4900, 1, 5000, 9000)["wait"] == pytest.approx(
        exact.mmc(4900, 1, 5000)["wait"]
    )
    assert exact.mmck(10_000, 1, 5000, 50_000)["blocking"] == pytest.approx(0.5)


def test_jackson_solves_the_traffic_equations():
    means = exact.jackson([1, 0, 0], [0.25, 0.2, 1], [[0, 1, 0], [0.5, 0, 0], [0, 0, 0]])
    assert (means["in_system_0"], means["in_system_1"], means["in_system_2"]) == pytest.approx(
        (1, 2 / 3, 0)
    )
    assert means["sojourn"] == pytest.approx(5 / 3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: exact.mm1(1, 1),
        lambda: exact.erlang_c(3, 3),
        lambda: exact.jackson([1], [0.6], [[0.5]]),
    ],
)
def test_overload_has_no_steady_state(call):
    with pytest.raises(InputError, match="no steady state"):
        call()

"""Models with few draws and known answers, on which quasi-Monte Carlo is measured."""

import math

import distsim

KEISTER = -2.327303729
ASIAN_CALL = 13.12198  # ± 0.00002, by 32 × 2¹⁹ of SciPy's Sobol' points and principal components
FIRST_25 = 1.5352043384
FIRST_100 = 2.4800430394


@distsim.jit
def keister(rng):
    """Keister's integral in six dimensions."""
    squares = 0.0
    for _ in range(6):
        normal = rng.standard_normal()
        squares += normal * normal
    return math.pi**3 * math.cos(math.sqrt(squares / 2))


@distsim.jit
def asian_call(rng, dates=12, strike=100.0, rate=0.05, volatility=0.5):
    """The price of a call on the mean of a share's prices over a year, which start at 100."""
    drift = (rate - volatility**2 / 2) / dates
    spread = volatility / math.sqrt(dates)
    price = 100.0
    total = 0.0
    for _ in range(dates):
        price *= math.exp(drift + spread * rng.standard_normal())
        total += price
    return math.exp(-rate) * max(total / dates - strike, 0.0)


@distsim.jit
def first_waits(rng, customers=25, load=0.8):
    """The mean wait of the first customers of an M/M/1 queue that starts empty."""
    gaps, services = rng.stream("gaps"), rng.stream("services")
    wait = total = 0.0
    for _ in range(customers - 1):
        wait = max(wait + services.exponential(load) - gaps.exponential(1.0), 0.0)
        total += wait
    return {"wait": total / customers}

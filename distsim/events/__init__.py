"""A small event-scheduling engine, whose simulations can be copied and continued."""

from distsim.events.simulation import Event, Simulation
from distsim.events.tallies import Tally, TimeAverage

__all__ = ["Event", "Simulation", "Tally", "TimeAverage"]

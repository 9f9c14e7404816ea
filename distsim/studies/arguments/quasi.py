"""What cannot go with `qmc=True`."""

from __future__ import annotations

from distsim.adapters.adapter import Adapter
from distsim.errors import InputError


def check_qmc(adapter: Adapter, *, antithetic: bool, controls: bool = False) -> None:
    """Raise `InputError` if the model or the other options rule out quasi-Monte Carlo."""
    if not adapter.draws_from_rng:
        raise InputError(
            f"{adapter.signature.name}() cannot run with qmc=True: it must take rng, and draw from "
            "that. The numbers of a seed, of a global generator or of another program cannot be "
            "spread evenly."
        )
    if antithetic:
        raise InputError(
            "qmc=True cannot go with antithetic pairs: its points are balanced already, and their "
            "mirror images would only double the work."
        )
    if controls:
        raise InputError(
            "qmc=True cannot go with controls: it removes most of what they explain, so that their "
            "usual coefficients would add to the variance. To use one anyway, subtract it in the "
            "model."
        )

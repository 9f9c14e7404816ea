"""Chooses, while compiling, how a stream draws: as NumPy does, or by one of two kinds of inversion.

A binary has only the way of its recipe, so plain replications pay nothing for the others.
"""

from __future__ import annotations

from distsim.compiler.cache.recipes import Draws
from distsim.compiler.codegen import calls, constants
from distsim.compiler.codegen.emitter import Emitter, computed
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library import draws, mirrored_draws, quasi_draws
from distsim.compiler.library.aliases import Function, Words
from distsim.compiler.library.memory import STATE, as_words
from distsim.compiler.runtime.protocol import SEEN, SOURCE, STAMP
from distsim.streams.quasi import laws


@computed
def IS_QUASI(emitter: Emitter) -> Value:
    """Tell whether the draws are those of quasi-Monte Carlo."""
    return emitter.literal(emitter.program.recipe.draws is Draws.QUASI)


@computed
def IS_PAIRED(emitter: Emitter) -> Value:
    """Tell whether the draws are those of antithetic pairs."""
    return emitter.literal(emitter.program.recipe.draws is Draws.PAIRED)


def open_stream(address: int) -> Words:
    """Return the stream at an address, rewound if this is its first use in the replication."""
    stream = as_words(address)
    if IS_QUASI:
        if stream[SEEN] != STATE[STAMP]:
            quasi_draws.open_lane(stream)
    elif IS_PAIRED:
        draws.open_stream(stream[SOURCE])
    return draws.open_stream(address)


def write_draw(
    emitter: Emitter, method: Function, rng: Value, parameters: list[Value], *, in_array: bool
) -> Value:
    """Write one draw, of what a stream's plain `method` draws."""
    name = method.__name__
    way = emitter.program.recipe.draws
    if way is Draws.QUASI and name in laws.LAWS:
        law = laws.LAWS[name]
        draw: Function = quasi_draws.draw
        standard_of = quasi_draws.STANDARD_OF[law.standard]
        parts = [method, standard_of, int(law.standard), law.holds, law.formula]
    elif way is Draws.PAIRED and name in mirrored_draws.QUANTILES:
        draw = mirrored_draws.draw
        parts = [method, mirrored_draws.QUANTILES[name]]
        if in_array and name == "weibull":
            parts[1] = mirrored_draws.weibull_in_array
    else:
        return calls.call(emitter, constants.constant(emitter, method), [rng, *parameters])
    compiled = [constants.constant(emitter, part) for part in parts]
    return calls.run(emitter, draw, *compiled, rng, *parameters)


def check_array_parameters(emitter: Emitter, method: Function) -> None:
    """Raise `Unproven` if a draw is not known to have Python's bits, given arrays of parameters."""
    if emitter.program.recipe.draws is Draws.PAIRED and method.__name__ == "weibull":
        raise Unproven(
            "In an antithetic pair, weibull() is compiled only for a single shape.",
            "Draw for one shape at a time.",
        )


def uniform(stream: Words) -> float:
    """Draw what `rng.random()` does."""
    if IS_QUASI:
        if quasi_draws.has_coordinate(stream):
            return quasi_draws.uniform(stream)
    elif IS_PAIRED:
        draws.uniform(stream)
        return mirrored_draws.uniform(stream)
    return draws.uniform(stream)


def up_to(stream: Words, greatest: int, are_bounds_small: bool) -> int:
    """Draw an int from 0 to `greatest`, as `rng.integers` does. Only small bounds are inverted."""
    if IS_QUASI:
        if are_bounds_small and quasi_draws.has_coordinate(stream):
            return laws.integer(quasi_draws.uniform(stream), 0, greatest + 1)
    elif IS_PAIRED:  # noqa: SIM102, as this test is made while compiling
        if are_bounds_small:
            draws.up_to(stream, greatest)
            return laws.integer(mirrored_draws.uniform(stream), 0, greatest + 1)
    return draws.up_to(stream, greatest)

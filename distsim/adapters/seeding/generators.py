"""Saves, seeds and restores the generators that a model uses without being given them.

Those are the global ones of Python, NumPy, Ciw and Numba, and any that the model itself holds.
"""

from __future__ import annotations

import ctypes
import functools
import pickle
import random
import sys
from collections.abc import Callable, Container, Iterable
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.seeding import interference
from distsim.streams import Family

# Importing these makes or reseeds a global generator, so it must not happen within a replication.
IMPORT_FIRST = ("ciw", "numba", "salabim")
_TWISTER_BYTES = 625 * 4  # a Mersenne Twister's 624 words and its position

Untyped = Any  # a generator, a state or a module of some library, whose types share no interface
States = dict[str, Untyped]  # by generator's name, something that changes whenever it moves


def global_generator(name: str) -> Untyped:
    """Return the global generator of "random" or "numpy".

    Pickles refer to those through this function, since a copy of one would escape reseeding.
    """
    if name == "random":
        return random._inst
    return np.random.mtrand._rand


def is_global(generator: object) -> bool:
    """Return whether this is the very generator behind the functions of `random` or of NumPy's."""
    return generator is global_generator("random") or generator is global_generator("numpy")


def is_numbas(name: str) -> bool:
    """Return whether this is the name that `Generators` gives to one of Numba's."""
    return name.startswith("numba")


def copy_state(source: object, target: object) -> None:
    """Make one generator go on as another of its type would."""
    if source is not target:
        state = _control_of(source).get()
        _control_of(target).set(state)


class _Control(NamedTuple):
    """The functions that work one generator, whatever library it comes from."""

    get: Callable[[], Untyped]  # returns its state
    set: Callable[[Untyped], object]  # takes such a state
    seed: Callable[[bytes], object]
    peek: Callable[[], object] | None = None  # enough to tell a change by, if quicker than `get`


def _call_with_integer(function: Callable[[int], Untyped], entropy: bytes) -> Untyped:
    """Call a function that takes an integer seed, with these bytes read as one."""
    return function(int.from_bytes(entropy, "little"))


def _twister_reader(address: int) -> Callable[[], bytes]:
    """Return a function that reads a Mersenne Twister's memory, in 1% of `get_state`'s time."""
    return functools.partial(ctypes.string_at, address, _TWISTER_BYTES)


def _control_of(generator: Untyped) -> _Control:
    """Return the control of a `random.Random`, a `RandomState` or a NumPy bit generator."""
    if isinstance(generator, random.Random):
        return _Control(
            get=generator.getstate,
            set=generator.setstate,
            seed=functools.partial(_call_with_integer, generator.seed),
            peek=generator.getstate,
        )
    if isinstance(generator, np.random.RandomState):
        return _random_state_control(generator)
    return _bit_generator_control(generator)


def _random_state_control(generator: np.random.RandomState) -> _Control:
    """Return the control of a `RandomState`, which may run on any bit generator."""
    bits = generator._bit_generator

    def seed(entropy: bytes) -> None:
        if isinstance(bits, np.random.MT19937):
            generator.seed(np.frombuffer(entropy, "<u4"))
        else:  # its own `seed` works only for a Mersenne Twister
            seeded_bits = _call_with_integer(type(bits), entropy)
            generator.set_state(seeded_bits.state)

    get = functools.partial(generator.get_state, legacy=False)
    peek = None
    if isinstance(bits, np.random.MT19937):
        peek = _twister_reader(bits.ctypes.state_address)
    return _Control(get, generator.set_state, seed, peek)


def _bit_generator_control(bits: Untyped) -> _Control:
    """Return the control of a NumPy bit generator.

    It goes by the pickled state, which includes the seed sequence from which `spawn` makes others.
    """
    set_state = bits.__setstate__
    bits_class = type(bits)

    def seed(entropy: bytes) -> None:
        seeded_bits = _call_with_integer(bits_class, entropy)
        set_state(seeded_bits.__getstate__())

    return _Control(bits.__getstate__, set_state, seed)


def _ciw_control(ciw: Untyped) -> _Control:
    """Return the control of `ciw.rng`. Seeding replaces that object, so it is part of the state."""

    def get() -> tuple[object, object]:
        return ciw.rng, ciw.rng.bit_generator.state

    def restore(saved: tuple[object, object]) -> None:
        generator, state = saved
        ciw.rng = generator
        ciw.rng.bit_generator.state = state

    def seed(entropy: bytes) -> None:
        ciw.rng = _call_with_integer(np.random.default_rng, entropy)

    def peek() -> str:
        return repr(ciw.rng.bit_generator.state)

    return _Control(get, restore, seed, peek)


def _numba_control(helpers: Untyped, address: int) -> _Control:
    """Return the control of the generator at an address, given Numba's module of C helpers."""
    return _Control(
        get=functools.partial(helpers.rnd_get_state, address),
        set=functools.partial(helpers.rnd_set_state, address),
        seed=functools.partial(helpers.rnd_seed, address),
        peek=_twister_reader(address),
    )


def _global_controls() -> dict[str, _Control]:
    """Return the controls of the global generators of all the libraries imported so far.

    A generator's seeds are derived from its name here, so no name may change.
    """
    controls = {
        "random": _control_of(global_generator("random")),
        "numpy": _control_of(global_generator("numpy")),
    }
    ciw = sys.modules.get("ciw")
    if hasattr(ciw, "rng"):
        controls["ciw"] = _ciw_control(ciw)
    helpers: Untyped = sys.modules.get("numba._helperlib")
    if hasattr(helpers, "rnd_seed"):  # jitted code has its own `random` and `numpy.random`
        controls["numba/py"] = _numba_control(helpers, helpers.rnd_get_py_state_ptr())
        controls["numba/np"] = _numba_control(helpers, helpers.rnd_get_np_state_ptr())
    return controls


class Generators:
    """The global generators and some `held` ones, to be seeded, saved and compared together.

    As a context manager it puts them back as they were on leaving.
    """

    def __init__(self, held: Iterable[object] = ()) -> None:
        self._controls = _global_controls()
        # Numba has generators for each thread. Those of the other libraries are shared by all.
        self._shared_names = [name for name in self._controls if not is_numbas(name)]
        self._watch = interference.current.get()
        self._shared_as_set: States = {}  # as they were left here, while there is a watch
        not_global = [generator for generator in held if not is_global(generator)]
        for number, generator in enumerate(not_global):
            self._controls[f"held/{number}"] = _control_of(generator)

    def __enter__(self) -> Generators:
        self._states_on_entry = self.get()
        self._remember_shared()
        return self

    def __exit__(self, *error: object) -> None:
        self.set(self._states_on_entry)

    @property
    def names(self) -> Iterable[str]:
        """The name of each generator, such as "numpy" or "held/0"."""
        return self._controls.keys()

    def get(self) -> list[object]:
        """Return the whole state of every generator, in the form that `set` takes."""
        return [control.get() for control in self._controls.values()]

    def set(self, states: list[object]) -> None:
        """Put the generators into states that `get` has returned."""
        self._report_shared_moves()
        for control, state in zip(self._controls.values(), states, strict=False):
            control.set(state)
        self._remember_shared()

    def seed(self, family: Family, replication: int, only: Container[str] | None = None) -> None:
        """Seed every generator for a replication, or `only` those with some names."""
        self._report_shared_moves()
        for name, control in self._controls.items():
            if only is None or name in only:
                control.seed(family.entropy(name, replication))
        self._remember_shared()

    def snapshot(self, only: Container[str] | None = None) -> States:
        """Return values by which to tell whether each generator, or `only` some, has moved."""
        states: States = {}
        for name, control in self._controls.items():
            if only is None or name in only:
                states[name] = control.peek() if control.peek else pickle.dumps(control.get())
        return states

    def changed_since(self, snapshot: States) -> list[str]:
        """Return the names of the generators that have moved since a snapshot of them all."""
        return [name for name, state in self.snapshot().items() if state != snapshot[name]]

    def _remember_shared(self) -> None:
        """Note the states of the generators that threads share, if a watch still needs them."""
        if self._watch and not self._watch.moved:
            self._shared_as_set = self.snapshot(self._shared_names)

    def _report_shared_moves(self) -> None:
        """Tell the watch, if any, whether a shared generator has moved since it was set."""
        if self._watch and not self._watch.moved and self._shared_as_set:
            self._watch.moved = self.snapshot(self._shared_names) != self._shared_as_set

"""Runs a compiled model: gives it memory and streams, answers it, and reads its errors."""

from __future__ import annotations

import ctypes
import hashlib
import pickle
import struct
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.cache import binaries as cache
from distsim.compiler.cache.recipes import Binary
from distsim.compiler.errors import Site
from distsim.compiler.inference.promotion import DTYPES, Dtype
from distsim.compiler.reading.forms import Form, Tape
from distsim.compiler.runtime import layout, native
from distsim.errors import DistsimError
from distsim.rows import Failure
from distsim.streams import Family, path_of
from distsim.util.arrays import Floats, Integers

_ASK = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64)
_WORD = 2**64 - 1
_FIRST_HEAP, _MOST_TEXTS, _LOOSE_TEXTS = 1 << 14, 2_000_000, 1 << 12


class Fault(Exception):
    """A row has failed. `sites` lead from the line at fault out to the model."""

    def __init__(self, reason: str, sites: Sequence[Site] = ()) -> None:
        self.reason, self.sites = reason, sites


class Halted(Exception):
    pass


class Outgrown(Exception):
    """The heap had to move, which spoils the copies of it. It is now larger."""


class Output(NamedTuple):
    codes: Integers  # of its leaves, with `ROW_END` after each row
    numbers: Floats
    values: Floats  # of its arrays, one after another


def _signed(word: int) -> int:
    return word - (word >> 63 << 64)


def _sort_as_numpy(dtype: Dtype, items_at: int, order_at: int) -> int:
    """Write NumPy's order of some items. Their number is where that order is to begin."""
    count = ctypes.c_int64.from_address(order_at).value
    items = np.frombuffer(ctypes.string_at(items_at, count * dtype.itemsize), dtype)
    order = np.argsort(items).astype(np.int64)
    ctypes.memmove(order_at, order.ctypes.data, order.nbytes)
    return 0


class Space:
    """The heap, streams and remembered answers of one run, or of one block after another."""

    def __init__(self, *, fixed: bool = False) -> None:
        self.fixed = fixed  # whether the heap is copied, and so must be in one piece
        self.words = np.zeros(layout.OWN, np.int64)
        self.family: Family | None = None
        self.heaps: list[Any] = []
        self.streams: dict[str, Any] = {}
        self.paths: dict[int, str] = {}
        self.table, self.answers = np.zeros((0, 4), np.int64), dict[tuple[int, int, int], int]()

    def grow(self, state: Integers, least: int) -> None:
        size = max(2 * least, 4 * len(self.heaps[-1]) if self.heaps else _FIRST_HEAP)
        self.heaps.append(heap := np.empty(size, np.uint8))
        state[layout.TOP] = state[layout.BASE] = heap.ctypes.data
        state[layout.END] = heap.ctypes.data + size

    def remember(self, state: Integers, answers: Mapping[tuple[int, int, int], int]) -> None:
        self.answers |= answers
        if 2 * len(self.answers) >= len(self.table):
            self.table = np.zeros((max(4 * len(self.table), 32), 4), np.int64)
            state[layout.TABLE], state[layout.MASK] = self.table.ctypes.data, len(self.table) - 1
            answers = self.answers
        table, mask = self.table, len(self.table) - 1
        for (question, a, b), answer in answers.items():
            place = (((a * layout.MIX + b) * layout.MIX + question) * layout.MIX & _WORD) >> 32
            while table[place & mask, 0]:
                place += 1
            table[place & mask] = question, a, b, answer


class Machine:
    """One loaded copy of a binary. `watched` names the measures that keep their observations."""

    def __init__(
        self, binary: Binary, sites: Sequence[Site], watched: Collection[str] = ()
    ) -> None:
        code = binary.code
        if binary.processor != native.processor():
            key = hashlib.sha256(binary.portable + native.processor().encode()).hexdigest()[:32]
            code = cache.remembered(key, lambda: native.machine_code(binary.portable))
        self._engine, self._sites, self.watched = (
            native.loaded(code, binary.symbols),
            sites,
            watched,
        )
        address = self._engine.get_global_value_address("distsim_state")
        self.state = np.ctypeslib.as_array((ctypes.c_int64 * layout.SIZE).from_address(address))
        self.texts = [*binary.texts]
        self._numbers = {text: i for i, text in enumerate(self.texts)}
        self._loose, self._loosened = [""] * _LOOSE_TEXTS, 0
        self._data: Tape = pickle.loads(pickle.dumps(binary.data))
        self._callback, self._error = _ASK(self._ask), list[BaseException]()
        self._entries: dict[str, Any] = {}
        self._buffers: list[Any] = []  # for output and for copies of the heap
        names = "word", "half", "uniform", "word"
        self._bit_generator = [self._engine.get_function_address(f"distsim_{x}") for x in names]
        self.state[layout.ASK] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.state[layout.DATA], self.space = self._data.address, Space()

    # Text.

    def number(self, text: str) -> int:
        if text not in self._numbers:
            if len(self.texts) >= _MOST_TEXTS:
                raise DistsimError(
                    f"the compiled model has made {_MOST_TEXTS:,} different texts, which is the "
                    "most. Tell customers apart by number."
                )
            self._numbers[text] = len(self.texts)
            self.texts.append(text)
        return self._numbers[text]

    def _text(self, number: int) -> str:
        return self.texts[number] if number >= 0 else self._loose[number]

    def _loosen(self, text: str) -> int:
        """Messages are many and short-lived, so only the latest are kept."""
        self._loosened = self._loosened % _LOOSE_TEXTS + 1
        self._loose[-self._loosened] = text
        return -self._loosened

    # Questions.

    def _stream(self, path: str) -> int:
        space = self.space
        if path not in space.streams:
            words = space.streams[path] = np.zeros(layout.STREAM_SIZE, np.int64)
            words[: layout.KEY] = words.ctypes.data, *self._bit_generator
            space.paths[int(words[0])] = path
            self._key(path)
        return int(space.streams[path][0])

    def _key(self, path: str) -> None:
        assert self.space.family
        key = self.space.family.key(path)
        self.space.streams[path][layout.KEY : layout.KEY + 2] = _signed(key[0]), _signed(key[1])

    def _answer(self, question: int, kind: int, a: int, b: int) -> int | str:
        space = self.space
        if question == layout.MEMORY:
            self._buffers.append(buffer := np.empty(a, np.uint8))
            return buffer.ctypes.data
        if question == layout.HEAP:
            space.grow(self.state, a)
            if space.fixed:
                raise Outgrown
            return 0
        if question in (layout.STREAM, layout.NUMBERED):
            name = self.texts[b] if question == layout.STREAM else str(b)
            return self._stream(path_of(space.paths[a], name))
        if question == layout.SEED:
            return space.family.integer_seed(a) if space.family else 0
        if question == layout.WATCHED:
            return self.texts[a] in self.watched
        if question == layout.ARGSORT:
            return _sort_as_numpy(DTYPES[kind], a, b)
        if question == layout.FORMAT:
            real = struct.unpack("d", struct.pack("q", b))[0]
            value = self._text(b) if kind == layout.TEXT else (real, b, bool(b))[kind]
            return self.texts[a].format(value)
        first, second = self._text(a), self._text(b)
        if question == layout.PRINT:
            print(first, end=second)
        return (first > second) - (first < second) if question == layout.ORDER else first + second

    def _ask(self, code: int, a: int, b: int) -> int:
        try:
            question, loose = code & layout.LOOSE - 1, code & layout.LOOSE
            answer = self._answer(question, code >> 8, a, b)
            if isinstance(answer, str):
                answer = self._loosen(answer) if loose else self.number(answer)
            if not loose and question not in (layout.MEMORY, layout.HEAP):
                self.space.remember(self.state, {(code, a, b): answer})
            return answer
        except BaseException as error:
            self._error.append(error)
            return layout.NO_ANSWER

    # Calls.

    def enter(self, space: Space, family: Family, *, lasting: bool) -> None:
        """Unless the heap is `lasting`, nothing is left in the pieces that it has outgrown."""
        if space is not self.space:
            self.space.words[:] = self.state[: layout.OWN]
            self.space, self.state[: layout.OWN] = space, space.words
        del space.heaps[: 0 if lasting else -1]
        if not space.heaps:
            space.grow(self.state, 0)
            space.remember(self.state, {})
            self.state[layout.WATCHING] = bool(self.watched)
        if family != space.family:
            space.family = family
            for path in space.streams:
                self._key(path)
            self.state[layout.RNG] = self._stream("")

    def tape(self, form: Form, value: object) -> Tape:
        (tape := Tape()).add(form, value, self.number)
        return tape

    def ready(self, *, hurried: bool) -> None:
        self.state[layout.HALT : layout.DEPTH + 1] = 0, hurried, 0, 0, 0

    def hurry(self) -> None:
        """From any thread: end the call after this row."""
        self.state[layout.LATE] = 1

    def halt(self) -> None:
        """From any thread: end it at once."""
        self.state[layout.HALT] = 1

    @property
    def done(self) -> int:
        """The rows that the last call has finished."""
        return int(self.state[layout.DONE])

    @done.setter
    def done(self, count: int) -> None:
        self.state[layout.DONE] = count

    def call(self, name: str, arguments: Tape, parameters: Tape | list[Tape]) -> None:
        """`parameters` serve all rows, or one each."""
        state = self.state
        if name not in self._entries:
            self._entries[name] = _ENTRY(self._engine.get_function_address(name))
        if isinstance(parameters, list):
            each = np.array([*(x.address for x in parameters), 0], np.int64)
            state[layout.EACH] = each.ctypes.data
        else:
            state[layout.EACH], state[layout.PARAMETERS] = 0, parameters.address
        state[layout.ARGUMENTS] = arguments.address
        state[layout.LEAVES + 1] = state[layout.VALUES + 1] = 0
        if not (status := self._entries[name]()):
            return
        sites = [self._sites[i] for i in state[layout.SITES :][: state[layout.DEPTH]]]
        if state[layout.HALT]:
            raise Halted(sites)
        if self._error:
            error = self._error.pop()
            if isinstance(error, Outgrown | KeyboardInterrupt):
                raise error
            raise Fault(Failure.of(error, traced=False).reason, sites)
        raise Fault(
            self._text(int(state[layout.FAULT])).removesuffix(": ")
            if status == 1
            else _numbas(status),
            sites,
        )

    def output(self) -> Output:
        """Good until the next call."""
        leaves, values = (self._words(tape) for tape in (layout.LEAVES, layout.VALUES))
        if len(leaves) and leaves[-2] != layout.ROW_END:  # the last row failed midway
            leaves = leaves[: 2 * np.flatnonzero(leaves[::2] == layout.ROW_END).max(initial=-1) + 2]
        return Output(leaves[::2], leaves[1::2].view(float), values.view(float))

    def _words(self, tape: int) -> Integers:
        address, used = self.state[tape : tape + 2].tolist()
        return (
            np.frombuffer((ctypes.c_int64 * used).from_address(address), np.int64)
            if used
            else np.empty(0, np.int64)
        )


def _numbas(address: int) -> str:
    """One of Numba's errors is a pickle of its class and its arguments."""
    start, size = struct.unpack("Pi", ctypes.string_at(address, 12))
    cls, arguments, *_ = pickle.loads(ctypes.string_at(start, size))
    return f"{cls.__name__}: {' '.join(x for x in arguments or () if isinstance(x, str))}"

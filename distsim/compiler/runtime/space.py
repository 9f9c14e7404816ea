"""The memory that a compiled model runs in: its heap, its streams and Python's answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from distsim.compiler.runtime import protocol
from distsim.streams import Family
from distsim.util.arrays import Integers

Memory = NDArray[np.uint8]
Question = tuple[int, int, int]  # its code, and its two words

_FIRST_HEAP_BYTES = 1 << 14
_GROWTH = 4  # of the heap, and of the table of answers
_FIRST_TABLE_ROWS = 32
_TABLE_COLUMNS = 4  # a question's three words, and its answer
_WORD_MASK = 2**64 - 1


class Space:
    """The heap, streams and remembered answers of one run, or of one block after another.

    A `fixed` heap is one that the model copies, and which must therefore be in one piece.
    """

    def __init__(self, *, fixed: bool = False) -> None:
        self.fixed = fixed
        # Its part of the state, while it is not in use.
        self.words = np.zeros(protocol.SPACE_WORDS, np.int64)
        self.heaps: list[Memory] = []  # new objects go into the last
        self.family: Family | None = None
        self.streams: dict[str, Integers] = {}  # by path
        self.paths: dict[int, str] = {}  # of the streams, by address
        self._answers: dict[Question, int] = {}
        self._table = np.zeros((0, _TABLE_COLUMNS), np.int64)  # the same, for compiled code

    def grow(self, state: Integers, least_bytes: int) -> None:
        """Add a larger heap with room for so many bytes, and point a model's state at it."""
        usual_size = _GROWTH * len(self.heaps[-1]) if self.heaps else _FIRST_HEAP_BYTES
        size = max(2 * least_bytes, usual_size)
        heap = np.empty(size, np.uint8)
        self.heaps.append(heap)
        address = heap.ctypes.data
        state[protocol.BASE] = address
        state[protocol.TOP] = address
        state[protocol.END] = address + size

    def remember(self, state: Integers, answers: Mapping[Question, int]) -> None:
        """Put answers in the hash table where compiled code looks before it asks Python.

        A table that is half full is replaced by a larger one, and the model's state pointed at it.
        """
        self._answers |= answers
        if 2 * len(self._answers) >= len(self._table):
            row_count = max(_GROWTH * len(self._table), _FIRST_TABLE_ROWS)
            self._table = np.zeros((row_count, _TABLE_COLUMNS), np.int64)
            state[protocol.TABLE] = self._table.ctypes.data
            state[protocol.MASK] = row_count - 1
            answers = self._answers

        table = self._table
        mask = len(table) - 1
        for (code, a, b), answer in answers.items():
            # `ask_once`, in library/memory.py, must compute the same hash.
            mixed = ((a * protocol.MIX + b) * protocol.MIX + code) * protocol.MIX
            row = (mixed & _WORD_MASK) >> 32
            while table[row & mask, 0]:  # the row is taken
                row += 1
            table[row & mask] = code, a, b, answer

    def stream_address(self, path: str, bit_generator: Sequence[int]) -> int:
        """Return the address of the stream at a path, which is made when first asked for.

        `bit_generator` has the addresses of the functions through which NumPy draws from it.
        """
        if path not in self.streams:
            stream = np.zeros(protocol.STREAM_SIZE, np.int64)
            address = stream.ctypes.data
            stream[: protocol.KEY] = address, *bit_generator  # NumPy's `bitgen_t`
            self.streams[path] = stream
            self.paths[address] = path
            self._write_key(path)
        return int(self.streams[path][0])

    def change_family(self, family: Family) -> None:
        """Give every stream the key that it has in another family."""
        self.family = family
        for path in self.streams:
            self._write_key(path)

    def _write_key(self, path: str) -> None:
        """Give the stream at a path the key that it has in the present family."""
        assert self.family
        key = self.family.key(path)
        stream = self.streams[path]
        stream[protocol.KEY] = _signed(key[0])
        stream[protocol.KEY + 1] = _signed(key[1])


def _signed(word: int) -> int:
    """Return the int64 that has the same bits as an unsigned word."""
    return word - 2**64 if word >= 2**63 else word

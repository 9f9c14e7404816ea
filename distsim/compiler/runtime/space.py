"""The memory that a compiled model runs in: its heap, its streams and Python's answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from distsim.compiler.runtime import protocol
from distsim.streams import Family
from distsim.streams.quasi import quantiles
from distsim.streams.quasi.lanes import lanes_for
from distsim.streams.quasi.points import Points, points_of
from distsim.util.arrays import Integers

Memory = NDArray[np.uint8]
Question = tuple[int, int, int]  # its code, and its two words

_FIRST_HEAP_BYTES = 1 << 14
_GROWTH = 4  # of the heap, and of the table of answers
_FIRST_TABLE_ROWS = 32
_TABLE_COLUMNS = 4  # a question's three words, and its answer
_WORD_MASK = 2**64 - 1
_DESCRIPTION_WORDS = 4  # of a lane's points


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
        # These serve draws by inversion.
        self._work: Integers | None = None
        self._sources: dict[str, Integers] = {}  # of the twins' uniforms, by path
        self._descriptions: dict[int, Integers] = {}  # of the points, by lane
        self._points: dict[int, Points] = {}  # held, since the descriptions point into them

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

    def points_address(self, lane: int) -> int:
        """Return the address of the description of a lane's points."""
        if lane not in self._descriptions:
            self._descriptions[lane] = np.zeros(_DESCRIPTION_WORDS, np.int64)
            self._describe_points(lane)
        return self._descriptions[lane].ctypes.data

    def _describe_points(self, lane: int) -> None:
        """Point a lane's description at the present family's points, if the lane has any."""
        assert self.family and self.family.listed is not None
        if lanes_for(self.family.listed).length(lane):
            self._points[lane] = points_of(self.family, lane)
            self._descriptions[lane][:] = [_signed(word) for word in self._points[lane].description]

    def change_family(self, state: Integers, family: Family) -> None:
        """Give every stream the key, and every lane the points, that it has in another family."""
        if self.family is None and (family.paired or family.listed is not None):
            self._prepare_inversion(state, family)
        self.family = family
        for path in self.streams:
            self._write_key(path)
        for lane in self._descriptions:
            self._describe_points(lane)

    def _prepare_inversion(self, state: Integers, family: Family) -> None:
        """Tell a model's state of what inverted draws need. Unused pages of it cost nothing."""
        kept_words = protocol.KEPT_SERIES * protocol.SERIES_WORDS
        self._work = np.zeros(protocol.WORK_WORDS + kept_words, np.int64)
        state[protocol.WORK] = self._work.ctypes.data
        state[protocol.NORMAL_TABLE] = quantiles.normal_table().ctypes.data
        if family.listed is not None:
            lanes = lanes_for(family.listed)
            state[protocol.FIRST_SPARE_LANE] = lanes.first_spare
            state[protocol.LANE_COUNT] = lanes.count

    def _write_key(self, path: str) -> None:
        """Give the stream at a path the key that it has in the present family."""
        family = self.family
        assert family
        stream = self.streams[path]
        if family.listed is not None:
            stream[protocol.LANE] = lanes_for(family.listed).by_path.get(path, -1)
        if not family.paired:
            _set_key(stream, family.key(path))
            return
        if path not in self._sources:
            self._sources[path] = np.zeros(protocol.STREAM_SIZE, np.int64)
        _set_key(self._sources[path], family.key(path))
        _set_key(stream, family.unshared_key(path))
        stream[protocol.SOURCE] = self._sources[path].ctypes.data
        stream[protocol.MIRRORED] = family.mirrored


def _set_key(stream: Integers, key: tuple[int, int]) -> None:
    stream[protocol.KEY] = _signed(key[0])
    stream[protocol.KEY + 1] = _signed(key[1])


def _signed(word: int) -> int:
    """Return the int64 that has the same bits as an unsigned word."""
    return word - 2**64 if word >= 2**63 else word

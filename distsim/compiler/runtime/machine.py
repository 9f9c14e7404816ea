"""Runs a compiled model: gives it memory and streams, answers it, and reads its errors."""

from __future__ import annotations

import ctypes
import hashlib
import pickle
import struct
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from distsim.compiler.cache import binaries
from distsim.compiler.cache.recipes import KEY_LENGTH, Binary
from distsim.compiler.errors import Site
from distsim.compiler.inference.promotion import DTYPES, Dtype
from distsim.compiler.reading.forms import Form
from distsim.compiler.reading.tape import Tape
from distsim.compiler.runtime import answers, fusing, native, protocol
from distsim.compiler.runtime.space import Memory, Space
from distsim.errors import DistsimError
from distsim.rows import Failure
from distsim.streams import Family, path_of
from distsim.util.arrays import Floats, Integers

_Word = ctypes.c_int64
_AskFunction = ctypes.CFUNCTYPE(_Word, _Word, _Word, _Word)
_EntryFunction = ctypes.CFUNCTYPE(_Word)

# An entry returns one of these, or else the address of an error that Numba's code has raised.
_SUCCEEDED = 0
_RAISED = 1
_NUMBA_ERROR_HEAD = struct.Struct("Pi")  # the address and the size of its pickle

# The functions of NumPy's `bitgen_t`, which give 64 bits, 32 bits, a float and a raw word.
_BIT_GENERATOR = "distsim_word", "distsim_half", "distsim_uniform", "distsim_word"
_QUESTION_BITS = protocol.LOOSE - 1
_MOST_STRINGS = 2_000_000
_MOST_LOOSE_STRINGS = 1 << 12


class Fault(Exception):
    """A row has failed. `sites` lead from the line at fault out to the model."""

    def __init__(self, reason: str, sites: Sequence[Site] = ()) -> None:
        self.reason = reason
        self.sites = sites


class Halted(Exception):
    """`Machine.halt` has ended a call. The one argument is the sites at which the model was."""


class Outgrown(Exception):
    """The heap had to move, which spoils the copies of it. It is now larger."""


class Output(NamedTuple):
    """What some rows have returned, as leaves: one for each number, string or array."""

    codes: Integers  # each leaf's name and kind, with `ROW_END` after each row
    numbers: Floats  # each leaf's value, or an array's length
    values: Floats  # the items of the arrays, one after another


class Machine:
    """One loaded copy of a binary. `watched` names the measures that keep their observations."""

    def __init__(
        self, binary: Binary, sites: Sequence[Site], watched: Collection[str] = ()
    ) -> None:
        self._engine = native.load(_code_for_this_processor(binary), binary.symbols)
        self._sites = sites
        self.watched = watched
        self._entries: dict[str, Callable[[], int]] = {}
        self._bit_generator = [self._engine.get_function_address(name) for name in _BIT_GENERATOR]
        self._buffers: list[Memory] = []  # for output and for copies of the heap
        self.space = Space()

        self.strings = list(binary.strings)  # the strings, by their numbers
        self._string_numbers = {string: number for number, string in enumerate(self.strings)}
        self._loose_strings = [""] * _MOST_LOOSE_STRINGS
        self._latest_loose = 0

        # The model may write to its globals' tape, so each machine needs a copy.
        self._globals: Tape = pickle.loads(pickle.dumps(binary.globals))
        self._callback = _AskFunction(self._ask)
        self._callback_errors: list[BaseException] = []

        state_address = self._engine.get_global_value_address("distsim_state")
        state_words = (_Word * protocol.SIZE).from_address(state_address)
        self.state = np.ctypeslib.as_array(state_words)
        self.state[protocol.ASK] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.state[protocol.GLOBALS] = self._globals.address
        self.state[protocol.FUSED] = fusing.fused_functions()

    # Strings.

    def string_number(self, string: str) -> int:
        """Return the number that stands for a string in compiled code. A new one gets the next."""
        if string not in self._string_numbers:
            if len(self.strings) >= _MOST_STRINGS:
                raise DistsimError(
                    f"the compiled model has made {_MOST_STRINGS:,} different texts, which is the "
                    "most. Tell customers apart by number."
                )
            self._string_numbers[string] = len(self.strings)
            self.strings.append(string)
        return self._string_numbers[string]

    def _loose_number(self, string: str) -> int:
        """Return a negative number that stands for a string until it is reused for a later one.

        It is for messages, which are many and short-lived.
        """
        self._latest_loose = self._latest_loose % _MOST_LOOSE_STRINGS + 1
        number = -self._latest_loose
        self._loose_strings[number] = string
        return number

    def _string(self, number: int) -> str:
        """Return the string for which a number stands. Loose strings have negative numbers."""
        return self.strings[number] if number >= 0 else self._loose_strings[number]

    # The model's questions.

    def _ask(self, code: int, a: int, b: int) -> int:
        """Answer compiled code, which calls this with a question of `protocol` and two words.

        An error cannot pass through compiled code, so it is kept for `call` to raise.
        """
        try:
            question = code & _QUESTION_BITS
            is_loose = code & protocol.LOOSE
            detail = code >> protocol.DETAIL_SHIFT
            answer = self._answer(question, detail, a, b)
            if isinstance(answer, str):
                answer = self._loose_number(answer) if is_loose else self.string_number(answer)
            if not is_loose and question not in (protocol.MEMORY, protocol.HEAP):
                self.space.remember(self.state, {(code, a, b): answer})
            return answer
        except BaseException as error:
            self._callback_errors.append(error)
            return protocol.NO_ANSWER

    def _answer(self, question: int, detail: int, a: int, b: int) -> int | str:
        """Do what a question asks. `protocol` says what its words, `a` and `b`, mean for each."""
        space = self.space
        if question == protocol.MEMORY:
            buffer = np.empty(a, np.uint8)
            self._buffers.append(buffer)
            return buffer.ctypes.data
        if question == protocol.HEAP:
            space.grow(self.state, a)
            if space.fixed:
                raise Outgrown
            return 0
        if question in (protocol.STREAM, protocol.NUMBERED):
            name = self.strings[b] if question == protocol.STREAM else str(b)
            path = path_of(space.paths[a], name)
            return space.stream_address(path, self._bit_generator)
        if question == protocol.POINTS:
            return space.points_address(a)
        if question == protocol.SEED:
            return space.family.integer_seed(a) if space.family else 0
        if question == protocol.WATCHED:
            return self.strings[a] in self.watched
        if question == protocol.ARGSORT:
            _write_numpys_order(DTYPES[detail], items_address=a, order_address=b)
            return 0
        if question == protocol.STRING_FUNCTION:
            return answers.apply_string_function(detail, (a, b), self.strings)
        if question == protocol.ARRAY_FUNCTION:
            answers.apply_array_function(detail, address=a, count=b)
            return 0
        if question == protocol.FORMAT:
            return self.strings[a].format(self._value_in_word(b, detail))

        first = self._string(a)
        second = self._string(b)
        if question == protocol.ORDER:
            return (first > second) - (first < second)
        if question == protocol.PRINT:
            print(first, end=second)
        return first + second

    def _value_in_word(self, word: int, value_kind: int) -> str | float:
        """Return the string, float, bool or int that a word holds, by its kind in `protocol`."""
        if value_kind == protocol.STRING:
            return self._string(word)
        if value_kind == protocol.FLOAT:
            return struct.unpack("d", struct.pack("q", word))[0]
        if value_kind == protocol.BOOL:
            return bool(word)
        return word

    # Calls.

    def enter(self, space: Space, family: Family, *, lasting: bool) -> None:
        """Have the next calls use a space's heap, and draw from a family's streams.

        Unless its objects are `lasting` from call to call, the heaps that it outgrew are freed.
        """
        if space is not self.space:
            self.space.words[:] = self.state[: protocol.SPACE_WORDS]
            self.state[: protocol.SPACE_WORDS] = space.words
            self.space = space
        if not lasting:
            del space.heaps[:-1]
        if not space.heaps:  # the space is new
            space.grow(self.state, 0)
            space.remember(self.state, {})
            self.state[protocol.WATCHING] = bool(self.watched)
        if family != space.family:
            space.change_family(self.state, family)
            self.state[protocol.RNG] = space.stream_address("", self._bit_generator)

    def tape(self, form: Form, value: object) -> Tape:
        """Return a value of this form as words that this machine's model can read."""
        tape = Tape()
        tape.add(form, value, self.string_number)
        return tape

    def reset(self, *, hurried: bool) -> None:
        """Clear the flags and the error of the last call. A `hurried` call does only one row."""
        self.state[protocol.HALT : protocol.DEPTH + 1] = 0
        self.state[protocol.HURRY] = hurried

    def hurry(self) -> None:
        """End the running call after its present row. Any thread may ask this."""
        self.state[protocol.HURRY] = 1

    def halt(self) -> None:
        """End the running call at once. Any thread may ask this."""
        self.state[protocol.HALT] = 1

    @property
    def done(self) -> int:
        """How many rows the last call has finished."""
        return int(self.state[protocol.DONE])

    @done.setter
    def done(self, count: int) -> None:
        self.state[protocol.DONE] = count

    def call(self, name: str, arguments: Tape, parameters: Tape | list[Tape]) -> None:
        """Call the binary's entry of this name, and raise its error if it fails.

        The model's `parameters` are one tape for all rows, or a list with a tape for each row.
        """
        state = self.state
        if name not in self._entries:
            self._entries[name] = _EntryFunction(self._engine.get_function_address(name))
        if isinstance(parameters, list):
            addresses = [tape.address for tape in parameters]
            address_array = np.array([*addresses, 0], np.int64)  # must outlive the call below
            state[protocol.ROW_PARAMETERS] = address_array.ctypes.data
        else:
            state[protocol.ROW_PARAMETERS] = 0
            state[protocol.PARAMETERS] = parameters.address
        state[protocol.ARGUMENTS] = arguments.address
        # The second word of each tape of output counts the words in use.
        state[protocol.LEAVES + 1] = 0
        state[protocol.VALUES + 1] = 0

        status = self._entries[name]()
        if status != _SUCCEEDED:
            raise self._error_of_call(status)

    def _error_of_call(self, status: int) -> BaseException:
        """Return the exception to raise for a call that has failed with this status."""
        state = self.state
        site_indices = state[protocol.SITES :][: state[protocol.DEPTH]]
        sites = [self._sites[index] for index in site_indices]
        if state[protocol.HALT]:
            return Halted(sites)
        if self._callback_errors:
            error = self._callback_errors.pop()
            if isinstance(error, Outgrown | KeyboardInterrupt):
                return error
            return Fault(Failure.of(error, traced=False).reason, sites)
        if status == _RAISED:
            reason = self._string(int(state[protocol.FAULT]))
            return Fault(reason.removesuffix(": "), sites)  # the error may have had no message
        return Fault(_describe_numba_error(status), sites)

    def output(self) -> Output:
        """Return what the last call's finished rows returned. The next call overwrites it."""
        leaves = self._words_written(protocol.LEAVES)
        values = self._words_written(protocol.VALUES)
        codes = leaves[::2]
        numbers = leaves[1::2]
        if len(codes) and codes[-1] != protocol.ROW_END:  # the last row failed midway
            row_ends = np.flatnonzero(codes == protocol.ROW_END)
            count = row_ends.max(initial=-1) + 1
            codes = codes[:count]
            numbers = numbers[:count]
        return Output(codes, numbers.view(float), values.view(float))

    def _words_written(self, tape_index: int) -> Integers:
        """Return a view of the words in use on the tape of output at this index of the state."""
        address, used = self.state[tape_index : tape_index + 2].tolist()
        if not used:
            return np.empty(0, np.int64)
        words = (_Word * used).from_address(address)
        return np.frombuffer(words, np.int64)


def _code_for_this_processor(binary: Binary) -> bytes:
    """Return a binary's machine code, made anew if it was compiled for another processor."""
    processor = native.processor()
    if binary.processor == processor:
        return binary.code
    digest = hashlib.sha256(binary.bitcode + processor.encode()).hexdigest()
    return binaries.get_or_make(digest[:KEY_LENGTH], lambda: native.machine_code(binary.bitcode))


def _write_numpys_order(dtype: Dtype, items_address: int, order_address: int) -> None:
    """Write `np.argsort` of some items to an address, whose first word holds their count."""
    count = _Word.from_address(order_address).value
    item_bytes = ctypes.string_at(items_address, count * dtype.itemsize)
    items = np.frombuffer(item_bytes, dtype)
    order = np.argsort(items).astype(np.int64)
    ctypes.memmove(order_address, order.ctypes.data, order.nbytes)


def _describe_numba_error(address: int) -> str:
    """Return the class and message of an error of Numba's, which it keeps pickled at an address."""
    head = ctypes.string_at(address, _NUMBA_ERROR_HEAD.size)
    pickle_address, pickle_size = _NUMBA_ERROR_HEAD.unpack(head)
    cls, arguments, *_ = pickle.loads(ctypes.string_at(pickle_address, pickle_size))
    strings = [argument for argument in arguments or () if isinstance(argument, str)]
    return f"{cls.__name__}: {' '.join(strings)}"

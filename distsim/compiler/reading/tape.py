"""Writes Python's values as 64-bit words, from which `library/inputs.py` builds them again."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distsim.compiler.reading.forms import Form, attributes

Parts = Iterable[tuple[Form, object]]  # the values within a container, each with its form

_FLOAT_CLASSES = float, np.float64, np.float32


class Tape:
    """A row of words that holds values. Arrays stay where they are, and it has their addresses."""

    def __init__(self) -> None:
        self.words: list[int] = []
        self.arrays: dict[int, NDArray[Any]] = {}  # by the index of the word for their address
        self._starts: dict[int, int] = {}  # the index of each shared value's first word, by its id

    def add(self, form: Form, value: Any, number_of_string: Callable[[str], int]) -> None:
        """Append the words of a value that has this form. None and constants need no words."""
        words = self.words
        category = form.category
        if form.shared and category != "array":
            # It begins with the distance back to where it was first written, which then is 0.
            start = self._starts.setdefault(id(value), len(words))
            distance = start - len(words)
            words.append(distance)
            if distance:
                return

        if category == "number":
            if form.detail.isdisjoint(_FLOAT_CLASSES):
                words.append(int(value))
            else:
                words += struct.unpack("q", struct.pack("d", value))
        elif category == "str":
            words.append(number_of_string(str(value)))
        elif category == "range":
            words += value.start, value.stop, value.step
        elif category == "enum":
            members = list(form.detail)
            words.append(members.index(value))
        elif category == "array":
            self._add_array(form, value)
        elif form.parts:
            for part_form, part in self._open_container(form, value):
                self.add(part_form, part, number_of_string)

    def _add_array(self, form: Form, array: NDArray[Any]) -> None:
        """Append a word for an array's address, and its shape.

        Compiled code reads it row by row, so one that lies by columns is given as its transpose.
        """
        if form.detail.is_transposed:
            array = array.T
        array = np.require(array, form.detail.dtype_name, ["C_CONTIGUOUS", "ALIGNED"])
        self.arrays[len(self.words)] = array
        self.words += [0, *array.shape]

    def _open_container(self, form: Form, value: Any) -> Parts:
        """Return the parts of a container, after appending their count if its form lacks that."""
        if form.category == "tuple":
            return zip(form.parts, value, strict=True)
        if form.category in ("record", "object"):
            fields = value if form.category == "record" else attributes(value)
            field_values = [fields[name] for name in form.names]
            return zip(form.parts, field_values, strict=True)
        if form.category == "dict":
            self.words.append(len(value))
            return _keys_and_values(form, value)

        items = value
        if form.category == "maybe":  # written as a list of one item or none
            items = [] if value is None else [value]
        self.words.append(len(items))
        item_form = form.parts[0]
        return ((item_form, item) for item in items)

    @functools.cached_property
    def address(self) -> int:
        """The address of the words in memory. It holds for as long as the tape lives."""
        for index, array in self.arrays.items():
            self.words[index] = array.ctypes.data
        self._memory = np.array([*self.words, 0], np.int64)
        return self._memory.ctypes.data


def _keys_and_values(form: Form, container: Any) -> Parts:
    """Yield a dict's keys and values in turn, or just a set's keys, each with its form."""
    key_form, value_form = form.parts
    if form.detail is dict:
        for key, value in container.items():
            yield key_form, key
            yield value_form, value
    else:
        for key in container:
            yield key_form, key

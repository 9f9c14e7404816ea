"""Digests that differ wherever a model could tell two values apart. Stores rest on them.

The digests of `coarse.py` cannot serve. They take 2 for 2.0 and ignore the order of a dict, and
they must stay so, because streams are derived from them.

A digest here has two halves, "contents/arrangement". The arrangement is what can differ although
nobody has edited anything: the order of a dict that was built from a set, and whether a
`cached_property` has been computed yet.
"""

from __future__ import annotations

import collections
import hashlib
import inspect
import os
import pathlib
from collections.abc import Iterable, Iterator, Mapping, Set
from types import CodeType, FunctionType
from typing import Any

from distsim.adapters.fingerprints import definitions, insides
from distsim.adapters.fingerprints.attributes import attributes
from distsim.adapters.fingerprints.bytecode import instructions
from distsim.adapters.fingerprints.coarse import DIGEST_LENGTH, Variable
from distsim.adapters.fingerprints.insides import plain_text
from distsim.adapters.fingerprints.portable import exact_source

_PLAIN_TYPES = {bool, int, float, str, type(None)}
_SORTING_DEPTH = 3  # the levels of a set's members that are looked at to sort them
_VARIADIC_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS


def contents_of(digest: str) -> str:
    """Return the first half of a digest "contents/arrangement", which only an edit changes."""
    contents, _, _ = digest.partition("/")
    return contents


def _hash(*texts: str) -> str:
    """Return a digest of these texts, in their order."""
    data = ascii(texts).encode()
    return hashlib.sha256(data).hexdigest()[:DIGEST_LENGTH]


def _combine(digests: Mapping[str, str]) -> str:
    """Return one digest "contents/arrangement" of several named ones.

    One without contents, such as a cache's, counts only in the arrangement.
    """
    contents = []
    arrangement = []
    for name in sorted(digests):
        digest = digests[name]
        if contents_of(digest):
            contents.append(name + contents_of(digest))
        arrangement.append(name + digest)
    return f"{_hash(*contents)}/{_hash(*arrangement)}"


def _has_fixed_hash(value: object) -> bool:
    """Return whether this is a number or a tuple of them, whose hash is alike in every process."""
    if type(value) is tuple:
        return all(map(_has_fixed_hash, value))
    if type(value) not in (bool, int, float):
        return False
    return value == value  # a NaN is hashed by its address


def _outline(value: object, depth: int = _SORTING_DEPTH) -> str:
    """Return a text by which the members of a set can be sorted, alike in every process.

    It reflects what the value holds, down to `depth` levels.
    """
    text = plain_text(value)
    if text is not None:
        return text
    if isinstance(value, type | FunctionType):
        return value.__qualname__
    type_name = type(value).__name__
    if not depth:
        return type_name
    if isinstance(value, dict):
        outlines = sorted(_outline(entry, depth) for entry in value.items())
    elif isinstance(value, set | frozenset):
        outlines = sorted(_outline(member, depth - 1) for member in value)
    elif isinstance(value, list | tuple):
        outlines = [_outline(item, depth - 1) for item in value]
    else:
        outlines = [_outline(attributes(value), depth)]
    return _hash(type_name, *outlines)


class _Walk:
    """The state of a walk over one variable: what is yet to be visited, and the digest so far."""

    def __init__(self, name: str, value: object) -> None:
        self.name = name
        self.waiting = collections.deque([value])
        self.unsorted_sets: collections.deque[Set[object]] = collections.deque()
        self.contents = hashlib.sha256()
        self.arrangement = hashlib.sha256()
        self._labels_given = 0

    def write(self, text: str) -> None:
        """Add a line of text to the digest of the contents."""
        self.contents.update(text.encode("utf-8", "backslashreplace") + b"\n")

    def new_label(self) -> str:
        """Return a label for the next object: the variable's name, and a running number."""
        label = f"{self.name} {self._labels_given}"
        self._labels_given += 1
        return label

    def digest(self) -> str:
        """Return the digest "contents/arrangement" of all that has been visited."""
        contents = self.contents.hexdigest()[:DIGEST_LENGTH]
        arrangement = self.arrangement.hexdigest()[:DIGEST_LENGTH]
        return f"{contents}/{arrangement}"


class ExactFingerprinter:
    """Walks over values, and over the variables that their code refers to, to make digests.

    Each object gets a label when it is first met, and counts by that label from then on. So two
    references to one object differ from two equal objects.

    With `by_source`, code counts by its text, which is the same under any version of Python, and
    `NoSource` is raised if that cannot be read. With `relative_paths`, a path within the working
    folder counts from there. The objects in `ignored` count only by their place among them.
    """

    def __init__(
        self,
        *,
        by_source: bool = False,
        relative_paths: bool = False,
        ignored: Iterable[object] = (),
    ) -> None:
        self.parts: dict[str, str] = {}  # a digest of each variable, by its name
        self._by_source = by_source
        self._relative_paths = relative_paths
        self._labels: dict[int, str] = {}  # by the ids of the objects
        self._labelled: list[object] = []  # which are held, so that no others get their ids
        for index, value in enumerate(ignored):
            self._give_label(value, str(index))
        self._known_variables: set[tuple[int, str]] = set()  # by their owners' ids and names
        self._waiting_variables: collections.deque[Variable] = collections.deque()
        self._waiting_caches: collections.deque[Variable] = collections.deque()

    def digest(self, value: object) -> str:
        """Return the digest of the value itself. Those of its code's variables go to `parts`."""
        digest = self._walk_over("", value)
        while self._waiting_variables:
            variable = self._waiting_variables.popleft()
            self._add_part(variable.name, self._walk_over(variable.name, variable.value))
        # Caches come last, so that all else has the same labels with them and without them. They,
        # and the variables that only they lead to, count as arrangement and have no contents.
        while self._waiting_caches or self._waiting_variables:
            queue = self._waiting_caches or self._waiting_variables
            variable = queue.popleft()
            arrangement = self._walk_over(variable.name, variable.value)
            self._add_part(variable.name, f"/{arrangement}")
        return digest

    def fingerprint(self, value: object) -> str:
        """Return one digest of a value and of all the variables that its code refers to."""
        text = plain_text(value)
        if text is not None:
            return _hash(text)
        digest = self.digest(value)
        return _combine({**self.parts, "": digest})

    def _add_part(self, name: str, digest: str) -> None:
        """Put a variable's digest in `parts`, combined with those of earlier ones of that name."""
        earlier = self.parts.get(name, "")
        contents = contents_of(earlier)
        if contents_of(digest):
            contents = _hash(contents, contents_of(digest))
        arrangement = _hash(earlier, digest)
        self.parts[name] = f"{contents}/{arrangement}"

    def _give_label(self, value: object, label: str) -> None:
        """Let an object count by this label wherever it is met from now on."""
        self._labels[id(value)] = label
        self._labelled.append(value)

    def _walk_over(self, name: str, value: object) -> str:
        """Visit all that the variable of this name holds, and return its digest.

        The walk is breadth first, since a chain of objects may be longer than Python's stack.
        """
        walk = _Walk(name, value)
        while walk.waiting or walk.unsorted_sets:
            if walk.waiting:
                self._visit(walk, walk.waiting.popleft())
            else:
                # By now most members have a label, which sorts even those that look alike.
                members = walk.unsorted_sets.popleft()
                walk.waiting.extend(sorted(members, key=self._sort_key))
        return walk.digest()

    def _sort_key(self, member: object) -> str:
        """Return the text by which a member of a set is sorted: its label, or else its outline."""
        if id(member) in self._labels:
            return self._labels[id(member)]
        return _outline(member)

    def _visit(self, walk: _Walk, value: object) -> None:
        """Add one value to a walk's digest, and queue the values and variables that it holds."""
        text = self._leaf_text(value)
        if text is not None:
            walk.write(text)
            return
        if id(value) in self._labels:
            walk.write(f"again {self._labels[id(value)]}")
            return
        if insides.has_identity(value):
            self._give_label(value, walk.new_label())
        count = 0
        for item in self._unpack(walk, value):
            if isinstance(item, Variable):
                self._queue_variable(item)
            else:
                walk.waiting.append(item)
                count += 1
        walk.write(f"items {count}")

    def _leaf_text(self, value: Any) -> str | None:
        """Return the text that stands for a value that leads to no other, and None for all else.

        Such are paths, code objects, numbers, strings, and installed functions, classes or modules.
        """
        if isinstance(value, pathlib.PurePath):
            return self._path_text(value)
        if self._relative_paths and type(value) is str and os.path.isabs(value):
            return self._path_text(value)
        if type(value) is CodeType:
            return _hash(*self._describe_code(value))
        return plain_text(value) or definitions.installed_name(value)

    def _path_text(self, value: pathlib.PurePath | str) -> str:
        """Return a path's type and text. With `relative_paths` it may start from "here"."""
        type_name = type(value).__name__
        path = pathlib.PurePath(value)
        if self._relative_paths and path.is_relative_to(os.getcwd()):
            relative = path.relative_to(os.getcwd())
            return f"{type_name} here {relative.as_posix()!a}"
        return f"{type_name} {str(value)!a}"

    def _describe_code(self, code: CodeType) -> list[str]:
        """Return the texts that stand for the body of a function: its source, or its bytecode."""
        if self._by_source:
            return exact_source(code)
        not_in_instructions = (
            code.co_kwonlyargcount,
            code.co_flags & _VARIADIC_FLAGS,
            code.co_exceptiontable,
        )
        return [*instructions(code).steps, repr(not_in_instructions)]

    def _queue_variable(self, variable: Variable) -> None:
        """Let a variable wait for a walk of its own, unless it has been met before."""
        key = id(variable.owner), variable.name
        if key in self._known_variables:
            return
        self._known_variables.add(key)
        if variable.is_cache:
            self._waiting_caches.append(variable)
        else:
            self._waiting_variables.append(variable)

    def _unpack(self, walk: _Walk, value: Any) -> Iterable[object]:
        """Write a value's type into a walk, and return the values and variables to visit in it.

        A list of plain values is written at once, and a set that must be sorted is put off.
        """
        value_type = type(value)
        if value_type in (list, tuple):
            walk.write(value_type.__name__)
            # With `relative_paths` each string is visited, since it may be a path.
            if not self._relative_paths and _PLAIN_TYPES.issuperset(map(type, value)):
                walk.write(ascii(value))
                return ()
            return value
        if value_type is dict:
            walk.write("dict")
            return _keys_and_values(walk, value)
        if value_type in (set, frozenset):
            walk.write(f"{value_type.__name__} {len(value)}")
            if all(map(_has_fixed_hash, value)):  # then its order is the same in every process
                return value
            walk.unsorted_sets.append(value)
            return ()
        walk.write("object")
        return definitions.items_of(value) or insides.items_of(value)


def _keys_and_values(walk: _Walk, mapping: dict[object, object]) -> Iterator[object]:
    """Yield each key of a dict and then its value, sorted by key if all the keys are simple.

    The order in which the dict has them goes into the arrangement of the walk's digest.
    """
    entries = list(mapping.items())
    key_texts = [insides.key_text(key) for key, _ in entries]
    order = list(range(len(entries)))
    if None not in key_texts:
        order.sort(key=lambda index: key_texts[index] or "")
    walk.arrangement.update(repr(order).encode())
    for index in order:
        yield from entries[index]

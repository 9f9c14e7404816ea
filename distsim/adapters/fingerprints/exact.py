"""Digests that differ wherever a model could tell two values apart. Stores rest on them.

The digests of `fingerprint.py` cannot serve. They take 2 for 2.0 and ignore the order of a dict,
and they must stay so, because streams are derived from them.

A digest here has two halves, "contents/arrangement". The arrangement is what can differ although
nobody has edited anything: the order of a dict that was built from a set, and whether a
`cached_property` has been computed yet.
"""

from __future__ import annotations

import collections
import hashlib
import os
import pathlib
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

from distsim.adapters.fingerprints import definitions, insides
from distsim.adapters.fingerprints.coarse import instructions
from distsim.adapters.fingerprints.definitions import Variable
from distsim.adapters.fingerprints.insides import plain_text
from distsim.adapters.fingerprints.portable import exact_source

_PLAIN_TYPES = {bool, int, float, str, type(None)}
_SORTING_DEPTH = 3
_VARIADIC = 0x04 | 0x08  # the flags of code that takes *args and **kwargs


def contents_of(digest: str) -> str:
    """Return the half of a digest that only an edit changes."""
    return digest.partition("/")[0]


def _hash(*texts: str) -> str:
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:32]


def _joined(digests: Mapping[str, str]) -> str:
    names = sorted(digests)
    contents = [name + contents_of(digests[name]) for name in names if contents_of(digests[name])]
    return f"{_hash(*contents)}/{_hash(*(name + digests[name] for name in names))}"


def _has_fixed_hash(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_has_fixed_hash, value))
    return type(value) in (bool, int, float) and value == value


def _outline(value: Any, depth: int = _SORTING_DEPTH) -> str:
    """Return a text by which the members of a set can be sorted, alike in every process."""
    text = plain_text(value)
    if text is not None:
        return text
    if isinstance(value, type | FunctionType):
        return value.__qualname__
    if not depth:
        return type(value).__name__
    if isinstance(value, dict):
        inner = sorted(_outline(item, depth) for item in value.items())
    elif isinstance(value, set | frozenset):
        inner = sorted(_outline(member, depth - 1) for member in value)
    elif isinstance(value, list | tuple):
        inner = [_outline(item, depth - 1) for item in value]
    else:
        inner = [_outline(insides.attributes(value), depth)]
    return _hash(type(value).__name__, *inner)


class _Part:
    """The digest of one variable, while it is being made."""

    def __init__(self, name: str, value: Any) -> None:
        self.name = name
        self.waiting = collections.deque([value])
        self.sets: collections.deque[Any] = collections.deque()
        self.contents = hashlib.sha256()
        self.arrangement = hashlib.sha256()
        self.objects = 0

    def write(self, text: str) -> None:
        self.contents.update(text.encode("utf-8", "backslashreplace") + b"\n")


class ExactFingerprinter:
    """Walks over values, and over the variables that their code refers to.

    With `by_source`, code counts by its text, which is the same under any version of Python, and
    `NoSource` is raised if that cannot be read. With `relative_paths`, a path within the working
    folder counts from there. The objects in `ignored` count only by their place among them.
    """

    def __init__(
        self, *, by_source: bool = False, relative_paths: bool = False, ignored: Iterable[Any] = ()
    ) -> None:
        self.parts: dict[str, str] = {}  # a digest of each variable, by its name
        self._by_source = by_source
        self._relative_paths = relative_paths
        # Each object is held, so that no other gets its id.
        self._labels = {id(value): (str(place), value) for place, value in enumerate(ignored)}
        self._met: set[tuple[int, str]] = set()
        self._variables: collections.deque[Variable] = collections.deque()
        self._caches: collections.deque[Variable] = collections.deque()

    def digest(self, value: Any) -> str:
        """Return the digest of the value itself. Those of its variables go to `parts`."""
        digest = self._walk("", value)
        while self._variables:
            variable = self._variables.popleft()
            self._add(variable.name, self._walk(variable.name, variable.value))
        # These come last, so that all else has the same labels with them and without them.
        while self._caches or self._variables:
            variable = (self._caches or self._variables).popleft()
            self._add(variable.name, "/" + self._walk(variable.name, variable.value))
        return digest

    def fingerprint(self, value: Any) -> str:
        """Return one digest of a value and of all the variables that it refers to."""
        text = plain_text(value)
        if text is not None:
            return _hash(text)
        digest = self.digest(value)
        return _joined({**self.parts, "": digest})

    def _add(self, name: str, digest: str) -> None:
        """Several variables may have one name."""
        earlier = self.parts.get(name, "")
        contents = contents_of(earlier)
        if contents_of(digest):
            contents = _hash(contents, contents_of(digest))
        self.parts[name] = f"{contents}/{_hash(earlier, digest)}"

    def _walk(self, name: str, value: Any) -> str:
        """Go breadth first, since a chain of objects may be longer than Python's stack."""
        part = _Part(name, value)
        while part.waiting or part.sets:
            if part.waiting:
                self._visit(part, part.waiting.popleft())
            else:
                # By now most members have a label, which sorts even those that look alike.
                part.waiting.extend(sorted(part.sets.popleft(), key=self._rank))
        return f"{part.contents.hexdigest()[:32]}/{part.arrangement.hexdigest()[:32]}"

    def _rank(self, member: Any) -> str:
        if id(member) in self._labels:
            return self._labels[id(member)][0]
        return _outline(member)

    def _visit(self, part: _Part, value: Any) -> None:
        text = self._text(value)
        if text is not None:
            part.write(text)
            return
        if id(value) in self._labels:
            part.write(f"again {self._labels[id(value)][0]}")
            return
        if insides.has_identity(value):
            self._labels[id(value)] = f"{part.name} {part.objects}", value
            part.objects += 1
        count = 0
        for item in self._items(part, value):
            if isinstance(item, Variable):
                self._meet(item)
            else:
                part.waiting.append(item)
                count += 1
        part.write(f"items {count}")

    def _text(self, value: Any) -> str | None:
        """Return the whole of a value that leads to no other."""
        is_path = isinstance(value, pathlib.PurePath)
        if is_path or (self._relative_paths and type(value) is str and os.path.isabs(value)):
            path = pathlib.PurePath(value)
            if self._relative_paths and path.is_relative_to(os.getcwd()):
                return f"{type(value).__name__} here {path.relative_to(os.getcwd()).as_posix()!a}"
            return f"{type(value).__name__} {str(value)!a}"
        if type(value) is CodeType:
            return _hash(*self._steps(value))
        return plain_text(value) or definitions.installed_name(value)

    def _steps(self, code: CodeType) -> list[str]:
        if self._by_source:
            return exact_source(code)
        rest = code.co_kwonlyargcount, code.co_flags & _VARIADIC, code.co_exceptiontable
        return [*instructions(code)[0], repr(rest)]

    def _meet(self, variable: Variable) -> None:
        place = id(variable.owner), variable.name
        if place not in self._met:
            self._met.add(place)
            queue = self._caches if variable.is_cache else self._variables
            queue.append(variable)

    def _items(self, part: _Part, value: Any) -> Iterator[Any]:
        kind = type(value)
        if kind in (list, tuple):
            part.write(kind.__name__)
            if not self._relative_paths and _PLAIN_TYPES.issuperset(map(type, value)):
                part.write(ascii(value))
            else:
                yield from value
        elif kind is dict:
            part.write("dict")
            yield from self._entries(part, value)
        elif kind in (set, frozenset):
            part.write(f"{kind.__name__} {len(value)}")
            if all(map(_has_fixed_hash, value)):  # then its order is the same in every process
                yield from value
            else:
                part.sets.append(value)
        else:
            part.write("object")
            yield from definitions.items_of(value) or insides.items_of(value)

    def _entries(self, part: _Part, mapping: dict[Any, Any]) -> Iterator[Any]:
        entries = list(mapping.items())
        texts = [insides.key_text(key) for key, _ in entries]
        order = list(range(len(entries)))
        if None not in texts:
            order.sort(key=lambda place: texts[place] or "")
        part.arrangement.update(repr(order).encode())
        for place in order:
            yield from entries[place]

"""What a deque has that a list has not, such as a `maxlen`."""

from __future__ import annotations

from collections import deque

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.lowlevel.language import inline, known, native
from distsim.compiler.dynamic.runtime import classes, containers, cpython, errors, iteration, lists
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    NONE,
    NOTHING,
    Class,
    List,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import fits_int, int_of, is_int, new_int

_DEQUE = known(deque)
_LIMIT_NAME = known("maxlen")


class Deque(List):
    """A deque. Its limit lies where a new list has its first item."""

    limit: int  # one more than its `maxlen`, or 0 if it has none


@native
def new_deque(cls: Class) -> Deque:
    """Return an empty deque of some class."""
    made = Deque(lists.new_list())
    made.shape = cls.root
    made.capacity = 0
    return made


@native
def load_limit(owner: Deque) -> None:
    """Give a deque the `maxlen` of its origin."""
    limit = cpython.generic_get_attribute(owner.origin, _LIMIT_NAME)
    owner.limit = 0 if limit == cpython.PYTHON_NONE else cpython.long_as_word(limit) + 1
    cpython.decref(limit)


@inline
def _is_deque(value: Value) -> bool:
    """Tell whether any value is a deque."""
    return lists.is_list(value) and lists.is_deque(value)


@primitive(deque)
def _deque(iterable: Value = NOTHING, maxlen: Value = NOTHING) -> Value:
    """Stand in for `deque`."""
    made = new_deque(classes.class_for(_DEQUE))
    result = _initialise(made, iterable, maxlen)
    return made if result == NONE else result


@primitive(deque.__init__)
def _initialise(owner: Value, /, iterable: Value = NOTHING, maxlen: Value = NOTHING) -> Value:
    """Stand in for a deque's `__init__`."""
    is_bounded = maxlen != NOTHING and maxlen != NONE
    if not _is_deque(owner) or (is_bounded and (not is_int(maxlen) or int_of(maxlen) < 0)):
        return DECLINED
    lists.empty(List(owner))
    Deque(owner).limit = int_of(maxlen) + 1 if is_bounded else 0
    return _extend(owner, iterable) if iterable else NONE


@primitive(deque.append)
def _append(owner: Value, item: Value, /) -> Value:
    """Stand in for `append`."""
    if not _is_deque(owner):
        return DECLINED
    lists.append(List(owner), item)
    if Deque(owner).length == Deque(owner).limit:
        lists.remove_at(List(owner), 0)
    return NONE


@primitive(deque.appendleft)
def _append_left(owner: Value, item: Value, /) -> Value:
    """Stand in for `appendleft`."""
    if not _is_deque(owner):
        return DECLINED
    lists.insert_at(List(owner), 0, item)
    if Deque(owner).length == Deque(owner).limit:
        lists.remove_at(List(owner), Deque(owner).length - 1)
    return NONE


@native
def _add_all(owner: Value, iterable: Value, is_at_left: bool) -> Value:
    """Add the items of an iterable at one end, one by one."""
    if not _is_deque(owner):
        return DECLINED
    source = lists.of_iterable(owner) if iterable == owner else iterable
    iterator = iteration.iterate(source) if source else NOTHING
    while iterator and errors.tick():
        item = iteration.advance(iterator)
        if item == ABSENT or not item:
            return NONE if item else NOTHING
        if (_append_left(owner, item) if is_at_left else _append(owner, item)) == DECLINED:
            return errors.doubt("extends a deque that a library has kept")
    return NOTHING


@primitive(deque.extend)
def _extend(owner: Value, iterable: Value, /) -> Value:
    """Stand in for `extend`."""
    return _add_all(owner, iterable, False)


@primitive(deque.extendleft)
def _extend_left(owner: Value, iterable: Value, /) -> Value:
    """Stand in for `extendleft`."""
    return _add_all(owner, iterable, True)


@primitive(deque.insert)
def _insert(owner: Value, index: Value, item: Value, /) -> Value:
    """Stand in for `insert`, which is an error if the deque is full."""
    if not _is_deque(owner) or not is_int(index) or Deque(owner).length + 1 == Deque(owner).limit:
        return DECLINED
    lists.insert_at(List(owner), containers.clamped(int_of(index), List(owner).length), item)
    return NONE


@primitive(deque.rotate)
def _rotate(owner: Value, steps: Value = NOTHING, /) -> Value:
    """Stand in for `rotate`."""
    if not _is_deque(owner) or (steps and not is_int(steps)):
        return DECLINED
    length = List(owner).length
    rightwards = int_of(steps) if steps else 1
    for _ in range((length - rightwards % length) % length if length else 0):
        lists.append(List(owner), lists.remove_at(List(owner), 0))
    return NONE


@primitive(inquiries.limit_of)
def limit_of(owner: Value, /) -> Value:
    """Stand in for `limit_of`."""
    if not _is_deque(owner) or not fits_int(Deque(owner).limit):
        return DECLINED
    return new_int(Deque(owner).limit - 1) if Deque(owner).limit else NONE

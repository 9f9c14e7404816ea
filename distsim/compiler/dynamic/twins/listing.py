"""Lets a library go over a compiled iterator, as `statistics.mean(x for x in waits)` does.

Python cannot run one, so it is given a generator of the items. That is the same to the library if
it takes them all before it returns, and the run is abandoned if it does not.
"""

from __future__ import annotations

import types
from collections.abc import Callable, Iterator
from typing import Any

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import is_listable
from distsim.compiler.dynamic.host.libraries import is_users
from distsim.compiler.dynamic.host.paused import call_with_generators

_MOST_ITEMS = 5_000_000  # since the iterator may have no end


def is_plain_code(code: types.CodeType, namespace: dict[str, object]) -> bool:
    """Tell whether a generator's code is that of an expression, or of a twin."""
    return code.co_name == "<genexpr>" or not is_users(namespace.get("__name__"))


def _all_items(iterator: Iterator[object]) -> tuple[object, ...]:
    """Return all that an iterator has to give."""
    items = []
    try:
        for item in iterator:
            items.append(item)
            if len(items) > _MOST_ITEMS:
                doubt("gives a library an iterator that seems to have no end")
    except Exception:  # which the library might have caught
        doubt("gives a library an iterator that raises an exception")
    return tuple(items)


def call_with_items(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Have Python make a call, after going over each compiled iterator among its arguments."""
    values = [*arguments, *keywords.values()]
    places = tuple([place for place, value in enumerate(values) if is_listable(value)])
    for place in places:
        values[place] = _all_items(values[place])
    return in_python(call_with_generators, function, tuple(values), tuple(keywords), places)

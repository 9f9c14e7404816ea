"""What `rng.choice` and `rng.permutation` draw from, and the types of what they give back.

NumPy first makes an array of the population. That is avoided here where it can be, but an item must
still come out as it would from that array.
"""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen import calls, classes, scalars
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    INT,
    EnumMember,
    FunctionValue,
    Instance,
    String,
    Type,
    Value,
    class_of,
    is_number,
    is_tuple,
    is_twin,
    number_type,
    without_none,
)
from distsim.compiler.library.aliases import Container
from distsim.compiler.library.arrays.conversion import (
    as_array,
    copy,
    depth,
    dtypes_of_number,
    natural_dtype,
)
from distsim.compiler.library.arrays.views import is_array, lengths_of, shape_of, with_shape
from distsim.compiler.library.exact import checked_product
from distsim.compiler.library.lists import BaseSequence, ObjectArray
from distsim.compiler.library.sequences import ITEM, as_index, at, members_of


def _is_kept_as_object(emitter: Emitter, item_type: Type) -> bool:
    """Tell whether NumPy keeps a list's items of this type whole, as objects or as strings."""
    item_type = without_none(item_type)
    if isinstance(item_type, EnumMember):
        # NumPy converts a member that is also a string or a float.
        return not issubclass(item_type.enum_class, str | float)
    if isinstance(item_type, Instance) and not is_twin(item_type):
        item = Value(item_type, None)
        if classes.is_mixed(item):
            possible_classes = classes.mixed_classes(emitter, item)
        else:
            possible_classes = [item_type.cls]
        # NumPy would take an object that can be subscripted for a row of the array.
        return not any(hasattr(cls, "__getitem__") for cls in possible_classes)
    return isinstance(item_type, String | FunctionValue)


def _item_types(emitter: Emitter, items: Value) -> list[Type]:
    """Return the types of a tuple's or a list's items. Anything else counts as holding ints."""
    if is_tuple(items.type):
        return list(items.type)
    if issubclass(class_of(items.type) or object, BaseSequence):
        item_type = emitter.read_fact(items.type.facts, ITEM)
        return [item_type] if item_type else []
    return [INT]


@macro
def _holds_objects(emitter: Emitter, items: Value) -> Value:
    """Tell whether NumPy would make these items an array of objects or strings."""
    item_types = _item_types(emitter, items)
    are_objects = all(_is_kept_as_object(emitter, item_type) for item_type in item_types)
    return emitter.literal(bool(item_types) and are_objects)


@macro
def population_of(emitter: Emitter, source: Value) -> Value:
    """Return the sequence to choose from.

    A number `n` stands for `range(n)`, and an enum for its members. A list of rows becomes an
    array. A flat sequence is read where it is.
    """
    source = members_of(emitter, emitter.require_not_none(source))
    if is_number(source.type):
        return calls.run(emitter, range, source)
    if calls.run(emitter, _holds_objects, source).known:
        return source
    if calls.run(emitter, depth, source).known == 1:
        return source
    return as_array(emitter, source)


@macro
def as_array_item(emitter: Emitter, population: Value, item: Value) -> Value:
    """Return an item as it would come out of the array that NumPy makes of its population.

    A row is copied, and a number takes the array's dtype.
    """
    if is_array(item):
        return calls.run(emitter, copy, item)
    if not is_number(item.type) or is_array(population):
        return item

    dtype = natural_dtype(emitter, population)
    classes = {dtype.type}
    if not is_tuple(population.type):
        # If a list's items may have several classes, its dtype depends on those that it does hold.
        item_dtypes = dtypes_of_number(item.type)
        if len(item_dtypes) != 1:
            classes.update(item_dtype.type for item_dtype in item_dtypes)
    converted = scalars.to_dtype(emitter, item, dtype)
    return converted._replace(type=number_type(classes))


def items_at(population: Container, places: list[int]) -> Container:
    """Return an array of a population's items at these places."""
    if _holds_objects(population):
        return ObjectArray([at(population, place) for place in places])
    if isinstance(population, range):  # which may be too long to make an array of
        return np.array([at(population, place) for place in places])
    return np.asarray(population)[places]


def count_of_shape(shape: tuple[int, ...]) -> int:
    """Return how many items an array of this shape has."""
    count = 1
    for length in shape:
        if length < 0:
            raise ValueError("negative dimensions are not allowed")
        count = checked_product(count, as_index(length))
    return count


@macro
def in_shape(emitter: Emitter, drawn: Value, shape: Value) -> Value:
    """Return a new array of drawn items, or of drawn rows, with this shape for its first axis."""
    lengths = lengths_of(emitter, shape)
    if len(lengths) == 1:
        return drawn
    if not is_array(drawn):
        raise Unproven(
            "An array of text or objects is compiled only with one dimension.",
            "Choose among numbers, or draw each row by itself.",
        )
    row_shape = shape_of(emitter, drawn)[1:]
    return calls.run(emitter, with_shape, drawn, emitter.pack(lengths + row_shape))

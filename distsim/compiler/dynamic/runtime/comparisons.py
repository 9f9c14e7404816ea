"""Comparisons of values of any type, and `is`."""

from __future__ import annotations

import operator

from distsim.compiler.dynamic.lowlevel.language import inline, known, native
from distsim.compiler.dynamic.runtime import (
    classes,
    containers,
    cpython,
    deferring,
    errors,
    identities,
    numbers,
    operators,
    python,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    BY_IDENTITY,
    DECLINED,
    DICT,
    FALSE,
    FOREIGN,
    HAS_LIBRARY_HOOK,
    IS_LIKE_BASE,
    LIST,
    METHOD,
    METHOD_SHAPE,
    NOT_IMPLEMENTED,
    NOTHING,
    NUMBER,
    RANGE,
    TEXT,
    TEXT_SHAPE,
    TRUE,
    TUPLE,
    TUPLE_SHAPE,
    VIEW,
    List,
    Method,
    Object,
    Text,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.symbols import symbols_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    float_of,
    has_shape,
    int_of,
    is_float,
    is_number,
    is_object,
    kind_of,
    new_bool,
)

NAMES = ["lt", "le", "eq", "ne", "gt", "ge"]
LESS = 0
LESS_OR_EQUAL = 1
EQUAL = 2
UNEQUAL = 3
GREATER = 4
GREATER_OR_EQUAL = 5

_LEAST_SHARED_INT = -5  # Python has one object for each int from this to the next
_GREATEST_SHARED_INT = 256

_METHODS = symbols_named([f"__{name}__" for name in NAMES])
_REFLECTED = symbols_named([f"__{name}__" for name in ["gt", "ge", "eq", "ne", "lt", "le"]])
_IN_PYTHON = known(tuple(getattr(operator, name) for name in NAMES))


@inline
def holds(relation: int, left: float, right: float) -> bool:
    """Tell whether a relation holds between two floats."""
    if relation == LESS:
        return left < right
    if relation == LESS_OR_EQUAL:
        return left <= right
    if relation == EQUAL:
        return left == right
    if relation == UNEQUAL:
        return left != right
    return left > right if relation == GREATER else left >= right


@inline
def compare(relation: int, left: Value, right: Value) -> Value:
    """Return the result of a comparison, which need not be a bool."""
    if is_number(left) and is_number(right):
        return new_bool(holds(relation, float_of(left), float_of(right)))
    return _compare_other(relation, left, right)


@inline
def _is_equality(relation: int) -> bool:
    """Tell whether a relation is `==` or `!=`."""
    return relation in (EQUAL, UNEQUAL)


@inline
def _as_result(relation: int, are_equal: bool) -> Value:
    """Return the result of `==` or `!=`."""
    return new_bool(are_equal if relation == EQUAL else not are_equal)


@inline
def _identity(value: Value) -> int:
    """Return a word that two values share if they are one object."""
    is_pythons = kind_of(value) == FOREIGN and Object(value).origin != deferring.PROMISED
    return Object(value).origin if is_pythons else value


@native
def _compare_other(relation: int, left: Value, right: Value) -> Value:
    """Compare two values that are not both plain numbers."""
    if has_shape(left, TEXT_SHAPE) and has_shape(right, TEXT_SHAPE):
        return texts.compare(relation, Text(left), Text(right))
    are_methods = has_shape(left, METHOD_SHAPE) and has_shape(right, METHOD_SHAPE)
    if are_methods and _is_equality(relation):
        return _compare_methods(relation, Method(left), Method(right))
    left_class = class_of(left)
    right_class = class_of(right)
    if left_class.flags & right_class.flags & BY_IDENTITY and _is_equality(relation):
        return _as_result(relation, _identity(left) == _identity(right))
    if (left_class.flags | right_class.flags) & IS_LIKE_BASE:
        plain_left = identities.as_base(left)
        plain_right = identities.as_base(right)
        are_texts = has_shape(plain_left, TEXT_SHAPE) and has_shape(plain_right, TEXT_SHAPE)
        if are_texts or (is_number(plain_left) and is_number(plain_right)):
            return compare(relation, plain_left, plain_right)
    if has_shape(left, TUPLE_SHAPE) and has_shape(right, TUPLE_SHAPE):
        return _compare_sequences(relation, left, right)
    if numbers.is_numeric(left) and numbers.is_numeric(right):
        truth = holds(relation, numbers.number_in(left), numbers.number_in(right))
        is_numpys = numbers.is_numpys(left) or numbers.is_numpys(right)
        return numbers.numpy_bool(truth) if is_numpys else new_bool(truth)

    if left_class != right_class and classes.is_subclass(right_class, left_class):
        result = operators.try_both(_REFLECTED[relation], _METHODS[relation], right, left)
    else:
        result = operators.try_both(_METHODS[relation], _REFLECTED[relation], left, right)
    if result == NOT_IMPLEMENTED:
        result = _compare_built_in(relation, left, right)
    if result == DECLINED:
        return python.call_2(cpython.tuple_get(_IN_PYTHON, relation), left, right)
    return result


@native
def _compare_built_in(relation: int, left: Value, right: Value) -> Value:
    """Compare two values whose compiled methods gave no answer, or return `DECLINED`."""
    if (class_of(left).flags | class_of(right).flags) & HAS_LIBRARY_HOOK:
        return DECLINED
    kind = kind_of(left)
    if kind == kind_of(right):
        if kind == TUPLE or (kind == LIST and class_of(left).base == class_of(right).base):
            return _compare_sequences(relation, left, right)
        if kind == DICT:
            return DECLINED
    if not _is_equality(relation) or _may_equal_others(left) or _may_equal_others(right):
        return DECLINED
    return _as_result(relation, _identity(left) == _identity(right))


@native
def _may_equal_others(value: Value) -> bool:
    """Tell whether only Python knows what a value is equal to."""
    kind = kind_of(value)
    if kind == FOREIGN:
        return not class_of(value).flags & BY_IDENTITY
    return kind in (RANGE, VIEW) or (kind == NUMBER and numbers.is_numpys(value))


@native
def _compare_methods(relation: int, left: Method, right: Method) -> Value:
    """Return whether two bound methods are equal, or unequal."""
    is_same_function = _identity(left.function) == _identity(right.function)
    is_same_receiver = _identity(left.receiver) == _identity(right.receiver)
    return _as_result(relation, is_same_function and is_same_receiver)


@inline
def _length(sequence: Value) -> int:
    """Return the length of a tuple or a list."""
    return Tuple(sequence).length if kind_of(sequence) == TUPLE else List(sequence).length


@inline
def _item(sequence: Value, index: int) -> Value:
    """Return an item of a tuple or a list."""
    items = Tuple(sequence).items if kind_of(sequence) == TUPLE else List(sequence).items
    return items[index]


@native
def _compare_sequences(relation: int, left: Value, right: Value) -> Value:
    """Compare two tuples or two lists, by their first items that differ."""
    if not errors.go_deeper():
        return NOTHING
    if _is_equality(relation) and kind_of(left) == LIST and _length(left) != _length(right):
        return _as_result(relation, False)
    index = 0
    while index < _length(left) and index < _length(right):
        left_item = _item(left, index)
        right_item = _item(right, index)
        same = is_same(left_item, right_item)
        if not same:
            return NOTHING
        if same == FALSE:
            if _is_equality(relation):
                return _as_result(relation, False)
            return compare(relation, left_item, right_item)
        index += 1
    return new_bool(holds(relation, float(_length(left)), float(_length(right))))


@inline
def is_same(left: Value, right: Value) -> Value:
    """Return whether two values are one object or are equal, as a container decides it."""
    if left == right and not is_float(left):
        return TRUE
    return _is_same_otherwise(left, right)


@native
def _is_same_otherwise(left: Value, right: Value) -> Value:
    """Return `is_same` for values that are different words, or are floats."""
    if is_number(left) and is_number(right):
        if float_of(left) != float_of(left) and float_of(right) != float_of(right):
            return errors.doubt("looks for a NaN among NaNs")
        return new_bool(float_of(left) == float_of(right))
    if _share_origin(left, right):
        return TRUE
    return containers.truth(_compare_other(EQUAL, left, right))


@inline
def _share_origin(left: Value, right: Value) -> bool:
    """Tell whether two values stand for one object of Python's."""
    if is_object(left) and is_object(right):
        return Object(left).origin != 0 and Object(left).origin == Object(right).origin
    return False


@inline
def is_constant(value: Value, constant: Value) -> Value:
    """Return `value is constant`, where that is `None`, `True` or `False`."""
    return new_bool(value == constant)


@inline
def is_identical(left: Value, right: Value) -> Value:
    """Return `left is right`."""
    if left != right:
        if not is_object(left) or not is_object(right) or Object(left).shape != Object(right).shape:
            return FALSE
    elif not is_number(left):
        return TRUE
    return _is_identical_if_alike(left, right)


@native
def _is_identical_if_alike(left: Value, right: Value) -> Value:
    """Return `is` for two values of one shape. Python may have two equal strings, or share one."""
    if left == right:
        is_shared = _LEAST_SHARED_INT <= int_of(left) <= _GREATEST_SHARED_INT
        return TRUE if is_shared else errors.doubt("compares equal numbers with `is`")
    kind = kind_of(left)
    if kind == FOREIGN and not (
        deferring.keep_promise(Object(left)) and deferring.keep_promise(Object(right))
    ):
        return NOTHING
    was_made_here = kind == TEXT and (Text(left).recipe or Text(right).recipe)
    if _share_origin(left, right) and not was_made_here:
        return TRUE
    if kind in (TEXT, TUPLE, METHOD, RANGE, VIEW):
        return (
            FALSE
            if is_same(left, right) == FALSE
            else errors.doubt("compares equal values with `is`")
        )
    return FALSE

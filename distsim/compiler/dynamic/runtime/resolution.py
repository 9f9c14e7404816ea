"""Python's rules for where an attribute is found, which `attributes.py` applies once to a shape."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, inline, known, native
from distsim.compiler.dynamic.runtime import (
    attributes,
    caches,
    calls,
    classes,
    cpython,
    errors,
    fields,
    shapes,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    ALL_IN_CLASS,
    BINDS,
    CLASS,
    FOREIGN,
    FUNCTION,
    FUNCTION_SHAPE,
    IS_DATA_DESCRIPTOR,
    IS_DESCRIPTOR,
    IS_LIBRARY,
    MODULE,
    PROPERTY,
    TUPLE,
    Cell,
    Class,
    Descriptor,
    Function,
    Object,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_fields,
    has_shape,
    is_object,
    kind_of,
    shape_of,
)

_DICT = symbol_named("__dict__")
_GET = symbol_named("__get__")
_GETATTR = symbol_named("__getattr__")
_TWO_UNDERSCORES = known("__")


@native
def has_flag(value: Value, flag: int) -> bool:
    """Tell whether a value's class has a flag. A twin has those of what it stands in for."""
    if not is_object(value):
        return False
    if Object(value).shape == FUNCTION_SHAPE and not Function(value).binds:
        return False
    return class_of(value).flags & flag != 0


@native
def is_member(cls: Class, symbol: int) -> bool:
    """Tell whether a name is that of a field which is not kept in an instance's `__dict__`."""
    return cpython.contains(cls.members, shapes.name_of(symbol)) == 1


@native
def is_special(symbol: int) -> bool:
    """Tell whether a name begins and ends with two underscores."""
    name = shapes.name_of(symbol)
    length = cpython.unicode_length(name)
    starts = cpython.unicode_tail_match(name, _TWO_UNDERSCORES, 0, length, -1)
    return starts == 1 and cpython.unicode_tail_match(name, _TWO_UNDERSCORES, 0, length, 1) == 1


@native
def resolve(owner: Value, symbol: int) -> int:
    """Return the `Access.read` of an attribute, or 0 if the run has been abandoned."""
    kind = kind_of(owner)
    if symbol == _DICT and has_fields(kind):
        return fields.how_to_read_dict(owner)
    if symbol == _DICT and kind == MODULE:
        return errors.doubt("uses the __dict__ of a module")
    if kind == CLASS:
        read = _on_class(Class(owner), symbol)
    elif kind == MODULE:
        cell = variables.of_module(Object(owner), symbol)
        read = cell + attributes.SHARED if cell else attributes.ASKED
    elif has_fields(kind) or kind == TUPLE:
        read = _on_instance(owner, symbol)
    else:
        read = _on_other(owner, symbol)
    return 0 if state.is_abandoned else read


@native
def _through_descriptor(descriptor: Value) -> int:
    """Return how to read through a descriptor that is not a function."""
    kind = kind_of(descriptor)
    if kind == PROPERTY and kind_of(Descriptor(descriptor).getter) != FUNCTION:
        return attributes.ASKED
    if kind == FOREIGN and not classes.compiled_method(descriptor, _GET):
        return attributes.ASKED
    return descriptor + attributes.DESCRIBED


@native
def _on_instance(owner: Value, symbol: int) -> int:
    """Return how to read an attribute of an object whose fields are all known."""
    cls = class_of(owner)
    found = ABSENT if is_member(cls, symbol) else classes.look_up(cls, symbol)
    offset = shapes.offset_of(Object(owner).shape, symbol)
    if offset >= 0 and not has_flag(found, IS_DATA_DESCRIPTOR):
        return offset + attributes.FIELD
    if found == ABSENT:
        return attributes.MISSING
    if has_flag(found, BINDS):
        return found + attributes.BOUND
    if not has_flag(found, IS_DESCRIPTOR):
        return classes.cell_of(cls, symbol) + attributes.SHARED
    read = _through_descriptor(found)
    is_simple = kind_of(found) == PROPERTY and classes.look_up(cls, _GETATTR) == ABSENT
    if is_simple and read != attributes.ASKED:
        return _through_getter(owner, Function(Descriptor(found).getter))
    return read


@native
def _through_getter(owner: Value, getter: Function) -> int:
    """Return how to read a property. One that only returns a field, as `env.now` does, is that."""
    symbol = getter.unit.returned_attribute
    if symbol and getter.unit.positional and shapes.offset_of(Object(owner).shape, symbol) >= 0:
        is_plain = not has_flag(classes.look_up(class_of(owner), symbol), IS_DATA_DESCRIPTOR)
        if is_plain:
            return shapes.offset_of(Object(owner).shape, symbol) + attributes.FIELD
    return getter + attributes.COMPUTED


@native
def _on_other(owner: Value, symbol: int) -> int:
    """Return how to read an attribute of a value that Python may keep attributes for."""
    cls = class_of(owner)
    found = classes.look_up(cls, symbol)
    is_all_in_class = cls.flags & ALL_IN_CLASS != 0
    if found == ABSENT:
        # The twin of a library's `__getattr__` answers for the instance's `__dict__` too.
        has_twin = cls.flags & IS_LIBRARY != 0 and classes.compiled_method(owner, _GETATTR) != 0
        return attributes.MISSING if is_all_in_class or has_twin else attributes.ASKED
    if has_flag(found, BINDS) and (is_all_in_class or kind_of(found) == FUNCTION):
        return found + attributes.BOUND
    if kind_of(found) == PROPERTY and kind_of(Descriptor(found).getter) == FUNCTION:
        return Descriptor(found).getter + attributes.COMPUTED
    return attributes.ASKED


@native
def _on_class(cls: Class, symbol: int) -> int:
    """Return how to read an attribute of a class itself."""
    in_metaclass = classes.look_up(class_of(cls), symbol)
    cell = classes.cell_of(cls, symbol)
    if cell == ABSENT or has_flag(in_metaclass, IS_DATA_DESCRIPTOR):
        if has_flag(in_metaclass, BINDS):
            return in_metaclass + attributes.BOUND
        if kind_of(in_metaclass) == PROPERTY and has_shape(
            Descriptor(in_metaclass).getter, FUNCTION_SHAPE
        ):
            return Descriptor(in_metaclass).getter + attributes.COMPUTED
        return attributes.ASKED
    found = Cell(cell).value
    if has_flag(found, BINDS) or not has_flag(found, IS_DESCRIPTOR):
        return cell + attributes.SHARED
    return _through_descriptor(found)


@inline
def load_inherited(place: int, after: Class, owner: Value, symbol: int) -> int:
    """Return `super(after, owner).name` as `load_method` would.

    `place` is a symbol for this call in the code. Its table has the method for each shape of owner,
    and the class after which that was found.
    """
    if is_object(owner):
        entry = shapes.access(place, Object(owner).shape)
        if entry.write == after:
            return entry.read
    return _find_inherited(place, after, owner, symbol)


@native
def _find_inherited(place: int, after: Class, owner: Value, symbol: int) -> int:
    """Search for what `super(after, owner).name` is."""
    if kind_of(after) != CLASS:
        return errors.doubt("calls super() with what is not a class")
    is_instance = classes.is_subclass(class_of(owner), after)
    if not is_instance and kind_of(owner) != CLASS:
        return errors.doubt("calls super() with an object of another class")
    cls = class_of(owner) if is_instance else Class(owner)
    cell = classes.search(cls, symbol, after.origin)
    if cell == ABSENT:
        return errors.doubt("asks super() for an attribute that it lacks")

    found = Cell(cell).value
    if has_flag(found, BINDS):
        if not is_instance:
            return found
        entry = shapes.access(place, shape_of(owner))
        if not entry.read:
            caches.remember_lookup(entry, found + attributes.BOUND)
            caches.remember_lookup(entry + WORD, after)
        return found + attributes.BOUND
    if not has_flag(found, IS_DESCRIPTOR):
        return found
    if _through_descriptor(found) == attributes.ASKED:
        return errors.doubt("asks super() for an attribute of a library's class")
    return attributes.through_descriptor(found, owner)


@native
def get_inherited(place: int, after: Class, owner: Value, symbol: int) -> Value:
    """Return `super(after, owner).name`."""
    found = load_inherited(place, after, owner, symbol)
    if is_object(found) and found & attributes.BOUND:
        return calls.new_method(found - attributes.BOUND, owner)
    return found

"""An object's fields taken together, as its `__dict__` shows them: see `twins/namespaces.py`."""

from __future__ import annotations

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.lowlevel.language import WORD, CInt, Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    attributes,
    calls,
    classes,
    cpython,
    dicts,
    errors,
    inward,
    lists,
    outward,
    pairs,
    resolution,
    shapes,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    HAS_DICT,
    NONE,
    NOTHING,
    Class,
    Crossing,
    Dict,
    Instance,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_fields,
    kind_of,
    new_bool,
    shape_record,
)
from distsim.compiler.dynamic.twins import namespaces

_ATTRIBUTE_DICT = known(namespaces.AttributeDict)
_ATTRIBUTES_OF = known(namespaces.attributes_of)
_DICT = known(dict)
_OWNER = symbol_named("_owner")
_DELATTR = symbol_named("__delattr__")
_delete_key = cpython.api("PyDict_DelItem", CInt)


@inline
def is_attribute_dict(value: Value) -> bool:
    """Tell whether a value stands for the `__dict__` of a copied object."""
    return class_of(value).origin == _ATTRIBUTE_DICT


@native
def apparent_class(value: Value) -> Class:
    """Return the class that a value has in the model's eyes."""
    return classes.class_for(_DICT) if is_attribute_dict(value) else class_of(value)


@native
def how_to_read_dict(owner: Value) -> int:
    """Return the `Access.read` of a copied object's `__dict__`."""
    if not class_of(owner).flags & HAS_DICT:
        return attributes.MISSING
    getter = inward.value_of(_ATTRIBUTES_OF)
    return getter + attributes.COMPUTED if getter else 0


@native
def real_dict(crossing: Crossing, attribute_dict: Instance) -> PyObject:
    """Return a new reference to the `__dict__` that a value stands for, whose owner is lent."""
    owner = outward.to_python(crossing, Words(attribute_dict.fields)[0])
    if not owner:
        return 0
    real = cpython.generic_get_dict(owner, 0)
    cpython.decref(owner)
    if not state.is_leaving:
        dicts.set_by_address(state.pairs, real, attribute_dict)
    return real


@native
def share_dict(owner: Instance, real: PyObject) -> None:
    """See that whatever else refers to an arriving object's `__dict__` gets what stands for it."""
    partner = pairs.partner_of(real)
    if partner:
        if not is_attribute_dict(partner) or Words(Instance(partner).fields)[0] != owner:
            errors.doubt("keeps the __dict__ of an object")
        return
    cls = classes.class_for(_ATTRIBUTE_DICT)
    if cls:
        attribute_dict = classes.new_instance(cls)
        shapes.add_field(attribute_dict, _OWNER, owner)
        dicts.set_by_address(state.pairs, real, attribute_dict)
        lists.append(state.kept, inward.foreign(owner.origin, class_of(owner)))


@primitive(inquiries.has_copied_fields)
def _has_copied_fields(value: Value, /) -> Value:
    """Stand in for `has_copied_fields`."""
    return new_bool(has_fields(kind_of(value)) and class_of(value).flags & HAS_DICT != 0)


@native
def _add_fields(made: Dict, owner: Instance, shape: int) -> None:
    """Add the fields of a shape to a dict, in order, but for those that are members."""
    record = shape_record(shape)
    if record.size:
        _add_fields(made, owner, record.parent)
        if not resolution.is_member(record.cls, record.symbol):
            value = Words(owner.fields + record.size)[-1]
            dicts.set_item(made, texts.of_symbol(record.symbol), value)


@primitive(inquiries.copy_of_fields)
def _copy_of_fields(owner: Value, /) -> Value:
    """Stand in for `copy_of_fields`."""
    if not has_fields(kind_of(owner)):
        return DECLINED
    made = dicts.new_dict()
    _add_fields(made, Instance(owner), Object(owner).shape)
    return made


@native
def _symbol_in_dict(owner: Value, name: Value) -> int:
    """Return the symbol of a name that a copied object's `__dict__` could have, or else 0."""
    symbol = texts.symbol_of(name) if has_fields(kind_of(owner)) else 0
    return 0 if symbol and resolution.is_member(class_of(owner), symbol) else symbol


@primitive(inquiries.put_field)
def _put_field(owner: Value, name: Value, value: Value, /) -> Value:
    """Stand in for `put_field`."""
    symbol = _symbol_in_dict(owner, name)
    if not symbol:
        return errors.doubt("puts in an object's __dict__ what cannot be one of its attributes")
    offset = shapes.offset_of(Object(owner).shape, symbol)
    if offset < 0:
        return shapes.add_field(Instance(owner), symbol, value)
    Words(Instance(owner).fields + offset)[0] = value
    return NONE


@native
def _without(shape: int, symbol: int) -> int:
    """Return the shape that lacks one of another's fields, or 0 if the run has been abandoned."""
    record = shape_record(shape)
    if record.symbol == symbol:
        return record.parent
    parent = _without(record.parent, symbol)
    return shapes.with_field(parent, record.symbol) if parent else 0


@native
def _remove(owner: Instance, symbol: int) -> Value:
    """Take a field that is no member from an object and from its origin, if it has that field."""
    offset = shapes.offset_of(owner.shape, symbol)
    if offset < 0:
        return NONE
    shape = _without(owner.shape, symbol)
    if not shape:
        return NOTHING
    size = shape_record(shape).size
    cpython.memmove(owner.fields + offset, owner.fields + offset + WORD, size - offset)
    Words(owner.fields + size)[0] = NOTHING
    owner.shape = shape

    if owner.origin:  # since storing only ever adds to its `__dict__`
        real = cpython.generic_get_dict(owner.origin, 0)
        if _delete_key(real, shapes.name_of(symbol)):
            cpython.error_clear()
        cpython.decref(real)
    return NONE


@primitive(inquiries.take_field)
def _take_field(owner: Value, name: Value, /) -> Value:
    """Stand in for `take_field`."""
    symbol = _symbol_in_dict(owner, name)
    return _remove(Instance(owner), symbol) if symbol else NONE


@primitive(object.__delattr__)
def _delete_plainly(owner: Value, name: Value, /) -> Value:
    """Stand in for `object.__delattr__`."""
    symbol = _symbol_in_dict(owner, name)
    if not symbol or attributes.how_to_read(owner, symbol) & attributes.HOW != attributes.FIELD:
        return DECLINED
    return _remove(Instance(owner), symbol)


@native
def delete(owner: Value, name: Value) -> Value:
    """Delete an attribute of a copied object, or return `DECLINED`."""
    hook = classes.compiled_method(owner, _DELATTR)
    if hook and hook.source:
        return calls.call_2(hook, owner, name)
    return _delete_plainly(owner, name)

"""Brings values from Python.

The model's instances, lists, dicts and closures are copied, each once. All else stays foreign.
"""

from __future__ import annotations

import sys
import types

import numpy as np

from distsim.compiler.dynamic.host import paused, stand_ins
from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, load_int32, magnitude, stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    arrays,
    calls,
    classes,
    cpython,
    dicts,
    errors,
    functions,
    generators,
    heap,
    holders,
    lists,
    loading,
    numbers,
    pairs,
    ranges,
    shapes,
    texts,
    tuples,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    BINDS,
    CELL,
    CLASS,
    GENERATOR_SHAPE,
    HAS_DICT,
    INT_SHAPE,
    MAY_HAVE_TWIN,
    METHOD,
    MODULE,
    NONE,
    NOT_IMPLEMENTED,
    NOTHING,
    NUMBER,
    NUMPY_BOOL_SHAPE,
    NUMPY_INT_SHAPE,
    PROPERTY,
    RANGE,
    STATIC_METHOD,
    TUPLE,
    VIEW,
    Class,
    Crossing,
    Descriptor,
    Function,
    Object,
    PyObject,
    Tuple,
    Unit,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    fits_int,
    has_fields,
    kind_of,
    new_bool,
    new_float,
    new_int,
)

_FLOAT = known(float)
_INT = known(int)
_STRING = known(str)
_TUPLE = known(tuple)
_DICT = known(dict)
_MODULE = known(types.ModuleType)
_MODULES = known(sys.modules)
_MODULE_NAME = known("__name__")
_NUMPY_TRUE = known(np.True_)
_STAND_IN = known(stand_ins.stand_in)
_CONSTRUCTOR = known(stand_ins.constructor)
_GENERATOR_PARTS = known(paused.take_generator)
_FRAME_PARTS = known(paused.parts_of)
_DICT_BEHIND = known(paused.dict_behind)
_PAUSED = known(paused.Paused)
_GETTER_NAME = known("fget")
_SETTER_NAME = known("fset")
_FUNCTION_NAME = known("__func__")
_QUIET_NAN = 0x7FF8 << 48


@native
def value_of(python_object: PyObject) -> Value:
    """Return the value for an object of Python's, with all that it refers to."""
    return _whole_value(python_object, True)


@native
def _whole_value(python_object: PyObject, was_there_before: bool) -> Value:
    """Do `value_of`. An object that has just been made holds nothing of the model's."""
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    crossing.finds_holders = int(was_there_before)
    value = from_python(crossing, python_object)
    if not value or not loading.load_all(crossing):
        return NOTHING
    return value if not crossing.holders or holders.look_into(crossing.holders) else NOTHING


@native
def take_value(python_object: PyObject) -> Value:
    """Return the value for what a C function has returned, and drop that reference."""
    if not python_object:
        return errors.abandon()
    value = _whole_value(python_object, cpython.reference_count(python_object) > 1)
    cpython.decref(python_object)
    return value


@inline
def plain_number(python_object: PyObject) -> Value:
    """Return the value for an int or a float that a word can hold, and else `NOTHING`."""
    python_class = cpython.type_of(python_object)
    if python_class == _FLOAT:
        number = cpython.Scalar(python_object).number
        if number == number:
            return new_float(number)
    elif python_class == _INT:
        overflow = stack_words(1)
        whole = cpython.long_as_word_or_overflow(python_object, overflow)
        if not load_int32(overflow) and fits_int(whole):
            return new_int(whole)
    return NOTHING


@native
def from_python(crossing: Crossing, python_object: PyObject) -> Value:
    """Return the value for an object of Python's. `load_all` fills in the mutable ones."""
    number = plain_number(python_object)
    if number:
        return number
    python_class = cpython.type_of(python_object)
    if python_class == _STRING:
        return texts.take_string(cpython.new_reference(python_object))
    if python_object == cpython.PYTHON_NONE:
        return NONE
    if python_object == cpython.PYTHON_TRUE or python_object == cpython.PYTHON_FALSE:
        return new_bool(python_object == cpython.PYTHON_TRUE)
    if python_object == cpython.PYTHON_NOT_IMPLEMENTED:
        return NOT_IMPLEMENTED

    partner = pairs.partner_of(python_object)
    if partner:
        return partner
    cls = classes.class_for(python_class)
    if not cls or not errors.go_deeper():
        return NOTHING
    return _new_value(crossing, python_object, cls)


@native
def take(crossing: Crossing, python_object: PyObject) -> Value:
    """Return `from_python` of what a C function has returned, and drop that reference."""
    if not python_object:
        return errors.abandon()
    value = from_python(crossing, python_object)
    cpython.decref(python_object)
    return value


@native
def _new_value(crossing: Crossing, python_object: PyObject, cls: Class) -> Value:
    """Return the value for an object that has no partner."""
    kind = cls.kind
    if cls.flags & MAY_HAVE_TWIN:
        return _stand_in(crossing, python_object, cls)
    if cls.origin == _DICT and _is_of_a_module(python_object):
        return errors.doubt("keeps the __dict__ of a module")
    if has_fields(kind):
        return _arriving(crossing, classes.new_empty(cls), python_object)
    if kind == CELL:
        return _arriving(crossing, variables.new_cell(NOTHING), python_object)
    if kind == TUPLE:
        return _tuple(crossing, python_object, cls)
    if kind == RANGE:
        bounds = ranges.from_python(python_object)
        if bounds:
            return bounds
    if kind == NUMBER:
        return _number(python_object, cls)
    if kind == METHOD:
        return _method(crossing, python_object)
    if kind == CLASS:
        return classes.class_for(python_object)
    if kind == MODULE:
        module = Object(heap.allocate(size_of(Object)))
        module.shape = shapes.new_shape(MODULE, cls)
        pairs.pair(module, cpython.new_reference(python_object))
        return module
    if PROPERTY <= kind <= STATIC_METHOD:
        return _descriptor(crossing, python_object, cls)
    if kind == VIEW:
        owner = take(crossing, cpython.call_with(_DICT_BEHIND, python_object, 0))
        if not owner or dicts.is_dict(owner):
            return dicts.new_view(owner, cls.root) if owner else NOTHING
    if cls.root == GENERATOR_SHAPE:
        return _generator(crossing, python_object, cls)
    if cls.origin == _PAUSED:
        return _paused(crossing, python_object)
    return holders.arrive(crossing, python_object, cls)


@native
def _is_of_a_module(namespace: PyObject) -> bool:
    """Tell whether a dict holds the variables of a module, which have cells of their own."""
    name = cpython.dict_get(namespace, _MODULE_NAME)
    module = cpython.dict_get(_MODULES, name) if name else 0
    is_module = module != 0 and cpython.type_of(module) == _MODULE
    return is_module and cpython.module_dict(module) == namespace


@native
def foreign(python_object: PyObject, cls: Class) -> Value:
    """Return a value that leaves an object to Python."""
    weight = 0  # for an object that Python would keep anyway
    if cpython.reference_count(python_object) == 1:
        weight = arrays.weight_of(python_object, cls.weight)
        heap.collect_if_due()  # which a wrapper's few bytes would seldom bring about
    wrapper = Object(heap.allocate(size_of(Object)))
    wrapper.shape = cls.foreign
    heap.hold(wrapper, cpython.new_reference(python_object), weight)
    return wrapper


@native
def _arriving(crossing: Crossing, partner: Object, python_object: PyObject) -> Value:
    """Pair an empty object with Python's, and leave it to be loaded."""
    pairs.pair(partner, cpython.new_reference(python_object))
    crossing.arriving = pairs.added(crossing.arriving, partner)
    crossing.fresh = pairs.added(crossing.fresh, partner)
    return partner


@native
def _number(python_object: PyObject, cls: Class) -> Value:
    """Return the value for a NaN, a large int, or one of NumPy's numbers."""
    if cls.root == NUMPY_BOOL_SHAPE:
        return numbers.numpy_bool(python_object == _NUMPY_TRUE)
    if cls.root == INT_SHAPE:
        return foreign(python_object, cls)
    number = cpython.Scalar(python_object).number
    if cls.root == NUMPY_INT_SHAPE:
        if not fits_int(bits_of(number)):
            return foreign(python_object, cls)
        number = float(bits_of(number))
    elif number != number and bits_of(magnitude(number)) != _QUIET_NAN:  # no word could hold it
        return foreign(python_object, cls)
    boxed = numbers.new_boxed(cls.root, number)
    heap.hold(Object(boxed), cpython.new_reference(python_object), cls.weight)
    return boxed


@native
def _tuple(crossing: Crossing, python_object: PyObject, cls: Class) -> Value:
    """Return the value for a tuple."""
    if cls.flags & HAS_DICT:
        attribute_dict = cpython.generic_get_dict(python_object, 0)
        cpython.decref(attribute_dict)
        if cpython.dict_size(attribute_dict):
            return errors.doubt("has a tuple with attributes")
    made = tuples.new_frame(cls.root, cpython.tuple_size(python_object))
    for index in range(made.length):
        made.items[index] = from_python(crossing, cpython.tuple_get(python_object, index))
        if not made.items[index]:
            return NOTHING
    if crossing.finds_holders:  # so Python may go on to ask whether it is the same tuple
        heap.hold(made, cpython.new_reference(python_object), 0)
    return made


@native
def _method(crossing: Crossing, python_object: PyObject) -> Value:
    """Return the value for a bound method."""
    function = from_python(crossing, cpython.method_function(python_object))
    receiver = from_python(crossing, cpython.method_receiver(python_object))
    if not function or not receiver:
        return NOTHING
    method = calls.new_method(function, receiver)
    heap.hold(Object(method), cpython.new_reference(python_object), 0)
    return method


@native
def _descriptor(crossing: Crossing, python_object: PyObject, cls: Class) -> Value:
    """Return the value for a property, a class method or a static method."""
    descriptor = Descriptor(heap.allocate(size_of(Descriptor)))
    descriptor.shape = cls.root
    heap.hold(descriptor, cpython.new_reference(python_object), 0)
    getter_name = _GETTER_NAME if cls.kind == PROPERTY else _FUNCTION_NAME
    descriptor.getter = take(crossing, cpython.get_attribute(python_object, getter_name))
    if cls.kind == PROPERTY:
        descriptor.setter = take(crossing, cpython.get_attribute(python_object, _SETTER_NAME))
    return NOTHING if state.is_abandoned else descriptor


@native
def _stand_in(crossing: Crossing, python_object: PyObject, cls: Class) -> Value:
    """Return the value for a function or a descriptor, by what `stand_ins.stand_in` answers."""
    answer = cpython.call_with(_STAND_IN, python_object, 0)
    if not answer:
        return errors.abandon()
    if answer == cpython.PYTHON_NONE:
        value = foreign(python_object, cls)
    elif cpython.type_of(answer) == _TUPLE:
        value = _function(crossing, answer, python_object)
        if value:
            Function(value).binds = cls.flags & BINDS
            dicts.set_by_address(state.pairs, python_object, value)
    else:
        value = from_python(crossing, answer)
        if kind_of(value) == METHOD:
            heap.release(Object(value))
            Object(value).origin = cpython.new_reference(python_object)
    cpython.decref(answer)
    return value


@native
def _function(crossing: Crossing, answer: PyObject, origin: PyObject) -> Value:
    """Return a function, given the address of its unit and its source, or None for a primitive."""
    unit = Unit(cpython.long_as_word(cpython.tuple_get(answer, 0)))
    source = cpython.tuple_get(answer, 1)
    is_primitive = source == cpython.PYTHON_NONE
    function = functions.new_function(unit, 0 if is_primitive else cpython.function_globals(source))
    if not function:
        return NOTHING
    heap.hold(function, cpython.new_reference(origin), 0)
    if not is_primitive:
        function.source = source
        lists.append(state.kept, foreign(source, class_of(function)))
        crossing.arriving = pairs.added(crossing.arriving, function)
    return function


@native
def constructor_of(cls: Class) -> Value:
    """Return the function that stands in for a call of a class."""
    return _function_for(cls.twin, cls.origin)


@native
def as_written(python_object: PyObject) -> Value:
    """Return a class, or a function that runs its own code although it has a twin."""
    partner = pairs.partner_of(python_object)
    return partner if kind_of(partner) == CLASS else _function_for(python_object, python_object)


@native
def _function_for(source: PyObject, origin: PyObject) -> Value:
    """Return a function that runs some code, or a primitive, and stands for an origin."""
    answer = cpython.call_with(_CONSTRUCTOR, source, 0)
    if not answer:
        return errors.abandon()
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    function = _function(crossing, answer, origin)
    cpython.decref(answer)
    return function if function and loading.load_all(crossing) else NOTHING


@native
def _generator(crossing: Crossing, python_object: PyObject, cls: Class) -> Value:
    """Return the value for a generator. One that has not started is taken over."""
    parts = take(crossing, cpython.call_with(_GENERATOR_PARTS, python_object, 0))
    if parts == NONE:
        return holders.arrive(crossing, python_object, cls)
    if not parts:
        return NOTHING
    function = Function(Tuple(parts).items[0])
    if not functions.ensure_compiled(function.unit):
        return NOTHING
    generator = generators.new_generator(function)
    for index in range(1, Tuple(parts).length):
        generator.slots[index - 1] = Tuple(parts).items[index]
    dicts.set_by_address(state.pairs, python_object, generator)
    return generator


@native
def _paused(crossing: Crossing, python_object: PyObject) -> Value:
    """Return the generator or the iterator that an earlier run left with Python."""
    parts = cpython.call_with(_FRAME_PARTS, python_object, 0)
    if not parts:
        return errors.abandon()
    shape = cpython.long_as_word(cpython.tuple_get(parts, 0))
    frame = tuples.new_frame(shape, cpython.tuple_size(parts) - 1)
    cpython.decref(parts)
    return _arriving(crossing, frame, python_object)

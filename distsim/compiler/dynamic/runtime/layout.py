"""How values, objects and the state of a run lie in memory."""

from __future__ import annotations

import collections
import itertools
import types

import numpy as np

from distsim.compiler.dynamic.lowlevel.language import Struct, Tail, Words, static

Value = int  # any value of the model's, in one word: see `values.py`
PyObject = int  # the address of an object of Python's

# These values stand for themselves.
NOTHING = 0  # is no value: a variable is unbound, or an operation has failed
NONE = 2
ABSENT = 3  # says that an iterator has ended, or that an attribute is missing
FALSE = 4
TRUE = 5
NOT_IMPLEMENTED = 6
DECLINED = 7  # is what a primitive returns for a case that it leaves to Python

# The kinds of object, each of which has its own layout. The first three have fields.
INSTANCE = 1
LIST = 2  # or a deque
DICT = 3
TUPLE = 4
TEXT = 5
NUMBER = 6  # one of NumPy's, or a NaN that came from Python
FUNCTION = 7
METHOD = 8
CLASS = 9
MODULE = 10
CELL = 11
FRAME = 12  # a generator or an iterator, whose state is laid out as a tuple's items
RANGE = 13
VIEW = 14  # of a dict's keys, values or items
PROPERTY = 15
CLASS_METHOD = 16
STATIC_METHOD = 17
FOREIGN = 18  # stays Python's, and all that is done with it is done by Python

# What may be true of a class, as the bits of `Class.flags`.
HAS_DICT = 1  # its instances take any attribute
CONSTRUCTIBLE = 2  # to call it is to make an empty instance, and run `__init__`
KEEPS_ORIGIN = 4  # part of an instance's state lies in Python's object
IS_EXCEPTION = 8
BY_IDENTITY = 16  # an instance is equal only to itself
BINDS = 32  # an instance is a function that takes `self` when it is found in a class
IS_DESCRIPTOR = 64
IS_DATA_DESCRIPTOR = 128
MAY_HAVE_TWIN = 256  # Python is asked whether something stands in for an instance
ALL_IN_CLASS = 512  # an instance has no attributes but those that are found in its class
IS_LIBRARY = 1024  # it is not the model's, so its attributes are only set by Python
IS_FILE = 2048
ONLY_CALLS = 1 << 27  # a foreign instance reads the model's objects only by calling their methods
HAS_LIBRARY_HOOK = 1 << 28  # a function that is not compiled compares it, or manages attributes
HAS_PLAIN_DICT = 1 << 29  # it is the model's, and nothing but descriptors comes before `__dict__`
HAS_CELLS = 1 << 30  # an instance is an array or a frame, whose cells may hold any objects
MAY_HOLD = 1 << 25  # a foreign instance might refer to the model's containers or its code
CALLS_BACK = 1 << 26  # one that refers to its code has been seen in this run
IS_LIKE_BASE = 1 << 24  # an instance compares as a plain int or string does, as an `IntEnum` may
MAY_REACH_OTHERS = 1 << 20  # through an instance, Python might use any object of the model's
IS_PARTLY_ORDERED = 4096  # two instances may be neither equal nor in order, as sets and NaNs are

# A shape is named by the offset of its entry in every symbol's table.
SHAPE_STEP = 16
MOST_SHAPES = 8192
FIXED_SHAPES: dict[type, int] = {}


def _fixed_shape(python_class: type) -> int:
    """Return the shape that a built-in class's plain instances have in every run."""
    FIXED_SHAPES[python_class] = SHAPE_STEP * (len(FIXED_SHAPES) + 1)
    return FIXED_SHAPES[python_class]


NONE_SHAPE = _fixed_shape(types.NoneType)
BOOL_SHAPE = _fixed_shape(bool)
INT_SHAPE = _fixed_shape(int)
FLOAT_SHAPE = _fixed_shape(float)
NUMPY_BOOL_SHAPE = _fixed_shape(np.bool_)
NUMPY_INT_SHAPE = _fixed_shape(np.int64)
NUMPY_FLOAT_SHAPE = _fixed_shape(np.float64)
TEXT_SHAPE = _fixed_shape(str)
TUPLE_SHAPE = _fixed_shape(tuple)
LIST_SHAPE = _fixed_shape(list)
DEQUE_SHAPE = _fixed_shape(collections.deque)
DICT_SHAPE = _fixed_shape(dict)
FUNCTION_SHAPE = _fixed_shape(types.FunctionType)
METHOD_SHAPE = _fixed_shape(types.MethodType)
CELL_SHAPE = _fixed_shape(types.CellType)
GENERATOR_SHAPE = _fixed_shape(types.GeneratorType)
RANGE_SHAPE = _fixed_shape(range)
KEYS_SHAPE = _fixed_shape(type({}.keys()))
VALUES_SHAPE = _fixed_shape(type({}.values()))
ITEMS_SHAPE = _fixed_shape(type({}.items()))
LIST_ITERATOR_SHAPE = _fixed_shape(type(iter([])))
TUPLE_ITERATOR_SHAPE = _fixed_shape(type(iter(())))
DEQUE_ITERATOR_SHAPE = _fixed_shape(type(iter(collections.deque())))
DICT_ITERATOR_SHAPE = _fixed_shape(type(iter({})))
RANGE_ITERATOR_SHAPE = _fixed_shape(type(iter(range(0))))
COUNT_SHAPE = _fixed_shape(itertools.count)
NOT_IMPLEMENTED_SHAPE = _fixed_shape(types.NotImplementedType)
FIRST_FREE_SHAPE = SHAPE_STEP * (len(FIXED_SHAPES) + 1)


class Object(Struct):
    """The start of every object."""

    shape: int
    origin: PyObject  # the object of Python's that it stands for, if there is one yet


class Instance(Object):
    """An object with fields, whose names and order are told by its shape."""

    fields: int  # their address
    room: int  # for fields, in bytes


class List(Instance):
    """A list or a deque."""

    items: Words
    length: int
    capacity: int


class Dict(Instance):
    """A dict, whose entries lie in the order in which they were added."""

    entries: int  # their address
    used: int  # the number of entries, with those that have been deleted
    length: int
    capacity: int
    index: Words  # a hash table of the entries' addresses, which a small dict does without


class Entry(Struct):
    """A key and its value. The key of a deleted entry is `NOTHING`."""

    hash: int
    key: Value
    value: Value


class Tuple(Object):
    """A tuple, or any other object that is a fixed number of values."""

    length: int
    items: Tail


class Text(Object):
    """A string. One that the model made has no origin until it is needed: see `texts.py`."""

    hash: int  # or 0 if it is not known yet
    symbol: int  # likewise
    template: Value  # likewise: how it is read by `%` or by `format`
    bytes: int  # likewise: the address of its UTF-8
    size: int  # of that
    recipe: Value  # or 0 if it came from Python
    depth: int  # of unrendered strings within it
    parts: Tail


class Number(Object):
    """One of NumPy's floats, ints or bools, or a NaN whose identity must be kept."""

    number: float  # which is exact, since larger ints stay foreign


class Unit(Struct):
    """A function's code. Python makes it, and it lasts from run to run."""

    entry: int  # the address of the code that takes a call
    body: int  # that of a generator's or a primitive's own code
    positional: int  # the number of parameters that can be given by position
    positional_only: int
    keyword_only: int
    required: int  # for a primitive, the number of parameters without a default, and else -1
    has_star: int
    has_two_stars: int
    names: Words  # the symbols of its parameters
    links: Words  # the symbols, constants and caches that its code uses
    frame_size: int  # the number of values that a generator keeps while it is paused
    cleans_up: int  # whether a generator has code to run when it is dropped while paused
    globals: PyObject  # the dict that its caches are for, in this run
    code: PyObject
    returned_attribute: int  # a symbol, if all that the function does is to return `self.that`


class Function(Object):
    """A compiled function or a primitive. The origin of a twin is what it stands in for."""

    entry: int
    unit: Unit
    defaults: Tuple
    keyword_defaults: Dict
    closure: Tuple
    globals: PyObject
    source: PyObject  # the function whose code it runs, if that is Python's already
    binds: int
    plain: Value  # for a shortcut, what it stands in for as that is compiled, once it is needed


class Method(Object):
    """A bound method."""

    function: Value
    receiver: Value


class Descriptor(Object):
    """A property, a class method or a static method."""

    getter: Value
    setter: Value


class Cell(Object):
    """A variable that closures share, or a variable of a module or a class."""

    value: Value
    owner: PyObject  # the class, or the module's dict
    symbol: int
    published: Value  # the value that Python's own variable has


class Generator(Object):
    """A generator. It is laid out as a `Tuple` whose items begin with its function."""

    length: int
    function: Function
    step: Value  # the number of the `yield` at which it is paused
    slots: Tail


class Class(Object):
    """A class, of any kind of object."""

    kind: int
    flags: int
    base: PyObject  # the built-in class that makes an empty instance
    members: PyObject  # the names of the fields that are not in an instance's `__dict__`
    weight: int  # a guess at the bytes of Python's memory that an instance holds
    twin: PyObject  # what a call of the class is compiled as, or None
    constructor: Value  # that twin, once it has been used
    root: int  # the shape of an instance that has no fields
    foreign: int  # the shape of an instance that stays Python's
    lookups: int  # a shape whose entries remember what has been looked up in the class
    room: int  # the most bytes of fields that an instance has needed
    namespace: PyObject  # its `__dict__`
    description: Object  # which keeps those objects of Python's alive


class Shape(Struct):
    """A class and a sequence of field names, which adds one name to its parent's."""

    kind: int
    cls: Class
    parent: int
    symbol: int
    size: int  # of all its fields, in bytes
    first_child: int
    next_sibling: int


class Access(Struct):
    """How an attribute is got and set on objects of one shape: see `attributes.py`."""

    read: int
    write: int


class Crossing(Struct):
    """The work in hand while values go to Python, or come from it."""

    lent: Dict  # the mutable objects that have gone, by their addresses
    arriving: List  # those that have come, and are yet to be loaded
    late: List  # the dicts that are filled last, since their keys must be whole first
    fresh: List  # the objects that were not paired with Python's before
    has_objects: int  # whether any of those that went is more than a container
    spares_items: int  # whether the model's objects within foreign containers are not lent
    may_call_back: int  # whether a library's object went that can reach the model's code
    is_watched: int  # whether one went that does so, but `ONLY_CALLS`
    finds_holders: int  # whether the foreign objects that come are looked into: see `holders.py`
    holders: List  # those that are yet to be
    counts: List  # each container that went, and how many references Python had to it
    has_namespace: int  # whether any is a class or a module, whose variables Python may then read
    shows_classes: int  # whether Python may read the variables of the model's classes through any
    stored_count: int  # of the first of the lent objects
    variables_seen: PyObject  # their values, if Python has caught up: see `callbacks.py`
    class_attribute_count: int  # at that time


class State(Struct):
    """What belongs to the present run. All that it refers to is kept alive."""

    error: Value
    is_abandoned: int
    reason: str
    doubted_site: Words
    interruption: PyObject  # the exception, such as a timeout, for which it was abandoned
    site: Words  # the user's line that ran last: its calls of Python, and whether any called back
    fuel: int  # the number of steps until Python is next given a turn
    stack_base: int
    shallow_limit: int  # the address on the stack beyond which calls are counted
    next_shape: int
    pairs: Dict  # the object that stands for each object of Python's, by the latter's address
    namespaces: Dict  # the cells of each module and class
    variables: List  # all those cells
    crossing: Crossing  # of the call that Python is making
    call_depth: int  # the number of such calls that have begun and not ended
    loans: List  # the objects that have been paired since the run began, or 0: see `loans.py`
    most_loans: int
    identified: Dict  # the lists and dicts whose `id` has been taken, or 0
    unfinished: Dict  # the generators in loops that have code to run if they are dropped, or 0
    answers: Dict  # to the questions that are asked `once`, or 0
    kept: List  # what only a unit's links refer to
    deferred: Dict  # the work that twins have put off, or 0: see `deferring.py`
    companions: Dict  # of foreign objects, by the addresses of their origins, or 0
    is_unnoticed: int  # whether Python's present call needs nothing settled
    delegated: Value  # what the generator of the last `yield from` returned
    numpy_false: Value
    numpy_true: Value
    recent_texts: Words  # short strings that have been rendered, by a hash of their bytes
    numpy_prints_as_python: Value  # or 0 if that has not been asked yet
    silences: int  # the address of the calls of `logging` that are known to do nothing
    standard_output: Value  # what `sys.stdout` last was
    output_file: Object  # the file that the text in `output.py` waits for
    csv_writer: Object  # the one that last wrote a row
    csv_layout: Value  # how it writes
    output_turns: int  # how often Python has been given a turn while that text waited
    is_leaving: int
    python_calls: int


state = static(State)

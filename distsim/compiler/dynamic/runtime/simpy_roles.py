"""Tells which of SimPy's objects the shortcuts may work on.

SimPy's own source is compiled like any other, so it is always right. A shortcut does the work of
several of its functions at once, on the same objects. That is only right for an object that plays a
*role*: none of the methods that the shortcut skips is overridden, in its class or on itself, and
its fields lie where SimPy puts them. The answer is kept for each shape, in a symbol's table.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import simpy_sources
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    Struct,
    Words,
    fields_of,
    inline,
    known,
    native,
    static,
)
from distsim.compiler.dynamic.runtime import attributes, caches, classes, cpython, inward, shapes
from distsim.compiler.dynamic.runtime.layout import (
    INSTANCE,
    IS_LIBRARY,
    NONE,
    TUPLE_SHAPE,
    Cell,
    Class,
    Instance,
    Object,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named, symbols_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    is_object,
    kind_of,
    shape_of,
)

_PLAYS = 1
_DOES_NOT_PLAY = 2

_UNCHANGED_CLASSES = known(simpy_sources.unchanged_classes)
_TRIGGER_PUT = symbol_named("_trigger_put")
_TRIGGER_GET = symbol_named("_trigger_get")
_RESUME = symbol_named("_resume")


def _names(spelled_out: str) -> Words:
    """Declare an array of symbols, which ends with that of the empty name."""
    return symbols_named([*spelled_out.split(), ""])


_END = symbol_named("")
_NO_NAMES = _names("")
_TIMEOUT_FIELDS = _names("env callbacks _value _delay _ok")
_INITIALIZE_FIELDS = _names("env callbacks _value _ok")
_PROCESS_FIELDS = _names("env callbacks _generator _target")
_REQUEST_FIELDS = _names("env callbacks resource proc")
_RELEASE_FIELDS = _names("request env callbacks resource proc _ok _value")
_ENVIRONMENT_FIELDS = _names("_now _queue _eid _active_proc")
_RESOURCE_FIELDS = _names("_env _capacity put_queue get_queue")

# The roles, and for each the attributes that must be just those of SimPy's class.
ENVIRONMENT = symbol_named("role: environment")
_ENVIRONMENT_NEEDS = _names("schedule now active_process __setattr__")
PENDING_EVENT = symbol_named("role: event that has not been triggered")
_PENDING_EVENT_NEEDS = _names("succeed triggered _value _ok usage_since __setattr__ __eq__ __ne__")
PROCESS = symbol_named("role: process")
_PROCESS_NEEDS = _names("_resume __setattr__")
RESOURCE = symbol_named("role: resource")
_RESOURCE_NEEDS = _names("_trigger_put _trigger_get _do_put _do_get capacity __setattr__")
GRANTED_REQUEST = symbol_named("role: request that has been granted")
_GRANTED_REQUEST_NEEDS = _names("cancel triggered")
_VALUE = symbol_named("_value")
_USAGE_SINCE = symbol_named("usage_since")


class EnvironmentFields(Struct):
    """The first fields of an object that plays `ENVIRONMENT`."""

    now: Value
    queue: Value
    counter: Value
    active_process: Value


class ProcessFields(Struct):
    """The first fields of an object that plays `PROCESS`."""

    env: Value
    callbacks: Value
    generator: Value
    target: Value


class ResourceFields(Struct):
    """The first fields of an object that plays `RESOURCE`."""

    env: Value
    capacity: Value
    put_queue: Value
    get_queue: Value


class Engine(Struct):
    """SimPy's classes in this run, and the shapes and functions of the objects that it makes."""

    environment: Class
    event: Class
    timeout: Class
    initialize: Class
    process: Class
    resource: Class
    request: Class
    release: Class
    sorted_queue: Class
    stop_simulation: Class
    timeout_shape: int
    initialize_shape: int
    process_shape: int
    request_shape: int
    release_shape: int
    resume: Value
    trigger_put: Value
    trigger_get: Value


engine = static(Engine)
_CLASS_BYTES = fields_of(Engine)["timeout_shape"].offset
_verdict = static(Words, WORD)  # whether SimPy's classes are unchanged, once this run has asked


@native
def _shape_with(cls: Class, names: Words) -> int:
    """Return the shape of a class's instances that have these fields."""
    shape = cls.root
    while names[0] != _END and shape:
        shape = shapes.with_field(shape, names[0])
        names = Words(names + WORD)
    return shape


@native
def _start_engine() -> int:
    """Fill in the engine and return `_PLAYS`, unless the model has patched SimPy's classes."""
    known_classes = inward.take_value(cpython.vectorcall(_UNCHANGED_CLASSES, 0, 0, 0))
    if not has_shape(known_classes, TUPLE_SHAPE):
        return _DOES_NOT_PLAY
    cpython.memmove(engine, Tuple(known_classes).items, _CLASS_BYTES)
    for index in range(Tuple(known_classes).length):
        Class(Tuple(known_classes).items[index]).flags |= IS_LIBRARY  # so that they stay unchanged
    engine.timeout_shape = _shape_with(engine.timeout, _TIMEOUT_FIELDS)
    engine.initialize_shape = _shape_with(engine.initialize, _INITIALIZE_FIELDS)
    engine.process_shape = _shape_with(engine.process, _PROCESS_FIELDS)
    engine.request_shape = _shape_with(engine.request, _REQUEST_FIELDS)
    engine.release_shape = _shape_with(engine.release, _RELEASE_FIELDS)
    engine.resume = classes.look_up(engine.process, _RESUME)
    engine.trigger_put = classes.look_up(engine.resource, _TRIGGER_PUT)
    engine.trigger_get = classes.look_up(engine.resource, _TRIGGER_GET)
    return _DOES_NOT_PLAY if state.is_abandoned or _has_assigned(known_classes) else _PLAYS


@native
def _has_assigned(known_classes: Value) -> bool:
    """Tell whether this run has already assigned an attribute of one of a tuple of classes."""
    for index in range(state.variables.length):
        cell = Cell(state.variables.items[index])
        for number in range(Tuple(known_classes).length if cell.value != cell.published else 0):
            if cell.owner == Class(Tuple(known_classes).items[number]).origin:
                return True
    return False


@native
def _fits(candidate: Value, base: Class, needs: Words, fields: Words) -> bool:
    """Tell whether an object has some attributes from a class, and begins with some fields."""
    cls = class_of(candidate)
    if not classes.is_subclass(cls, base):
        return False
    index = 0
    while needs[index] != _END:
        name = needs[index]
        found = classes.cell_of(cls, name)
        is_plain_default = name == _USAGE_SINCE and classes.look_up(cls, name) == NONE
        if found != classes.cell_of(base, name) and not is_plain_default:
            return False
        if shapes.offset_of(Object(candidate).shape, name) >= 0:
            return False
        index += 1
    index = 0
    while fields[index] != _END:
        if attributes.how_to_read(candidate, fields[index]) != WORD * index + attributes.FIELD:
            return False
        index += 1
    return True


@native
def _audition(candidate: Value, role: int) -> bool:
    """Work out whether an object plays a role."""
    if not _verdict[0]:
        caches.remember(_verdict, _start_engine())
    if _verdict[0] != _PLAYS or kind_of(candidate) != INSTANCE:
        return False
    if role == ENVIRONMENT:
        return _fits(candidate, engine.environment, _ENVIRONMENT_NEEDS, _ENVIRONMENT_FIELDS)
    if role == PENDING_EVENT:
        return _fits(candidate, engine.event, _PENDING_EVENT_NEEDS, _NO_NAMES)
    if role == PROCESS:
        return _fits(candidate, engine.process, _PROCESS_NEEDS, _PROCESS_FIELDS)
    if role == RESOURCE:
        return _fits(candidate, engine.resource, _RESOURCE_NEEDS, _RESOURCE_FIELDS)
    has_value = shapes.offset_of(Object(candidate).shape, _VALUE) >= 0
    return has_value and _fits(candidate, engine.request, _GRANTED_REQUEST_NEEDS, _NO_NAMES)


@inline
def plays(candidate: Value, role: int) -> bool:
    """Tell whether a value plays a role."""
    if is_object(candidate) and shapes.access(role, Object(candidate).shape).read == _PLAYS:
        return True
    return _plays_after_all(candidate, role)


@native
def _plays_after_all(candidate: Value, role: int) -> bool:
    """Tell whether a value that is not known to play a role does so."""
    entry = shapes.access(role, shape_of(candidate))
    if not entry.read:
        caches.remember_lookup(entry, _PLAYS if _audition(candidate, role) else _DOES_NOT_PLAY)
    return entry.read == _PLAYS


@inline
def environment_fields(env: Value) -> EnvironmentFields:
    """Return the fields of an object that plays `ENVIRONMENT`."""
    return EnvironmentFields(Instance(env).fields)

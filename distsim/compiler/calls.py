"""Constants, attributes, calls and new objects, by Python's rules."""

from __future__ import annotations

import dataclasses
import enum
import functools
import inspect
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from types import FunctionType, MemberDescriptorType, MethodType
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from distsim import checks
from distsim.compiler import foreign, layout, objects
from distsim.compiler.emitter import Computed, Emitter, Macro, heading
from distsim.compiler.exports import export
from distsim.compiler.forms import form_of, is_constant
from distsim.compiler.kinds import (
    BYTES,
    CLASSES,
    I64,
    NONE,
    Bound,
    Instance,
    Object,
    Routine,
    Static,
    Value,
    class_of,
    named,
)
from distsim.compiler.library import memory
from distsim.compiler.marking import is_numba
from distsim.compiler.refusal import USE_RNG, Refusal
from distsim.compiler.sources import Definition

Keywords = Mapping[str, Value]
ABSENT, GLOBALS = object(), ("globals",)
_CLASS = ".class"  # the field that tells mixed objects apart
_NUMBAS = {types.Array: np.ndarray, types.EnumMember: enum.Enum}
_REMEDIES = {
    "random": USE_RNG,
    "numpy.random": USE_RNG,
    "scipy.stats": USE_RNG,
    "simpy": "Write its processes as events of a distsim.events.Simulation.",
    "pandas": "Return arrays or lists, and make the table afterwards.",
    "collections": "Use a list, a deque, a dict or a defaultdict.",
    "statistics": "Use NumPy's, such as np.mean.",
}


class Raised(NamedTuple):
    """An exception, as the text that it shows."""

    heading: Any
    message: Any


class Root:
    """Holds what lasts for a whole row."""

    _lasting = True


def root(e: Emitter) -> Value:
    address = e.builder.inttoptr(e.builder.load(e.word(layout.ROOT)), BYTES)
    return Value(objects.shape_for(e, Root, Root, counted=False), address)


def stand_in(e: Emitter, value: Any) -> Any:
    try:
        return e.program.library.get(value, value)
    except TypeError:
        return value


def constant(e: Emitter, value: Any) -> Value:
    if value is None or type(value) in (bool, int, float, str):
        return e.literal(value)
    if isinstance(value, np.generic | enum.Enum | complex):
        if type(value) is np.str_:
            return e.literal(str(value))
        if kind := foreign.kind_of(e, value):
            return Value(kind, e.context.get_constant_generic(e.builder, kind, value))
    if isinstance(value, Computed):
        return value.write(e) or e.literal(None)
    if isinstance(value, MethodType) and e.program.reach.follows(value.__func__):
        return e.routine(e.program.definition(value.__func__), constant(e, value.__self__))
    if e.program.reach.follows(value) and (is_numba(value) or not foreign.kind_of(e, value)):
        return e.routine(e.program.definition(value), e.literal(None))
    if (
        is_constant(value)
        or isinstance(value, Macro)
        or (callable(value) and not _calls_ours(e, value))
    ):
        return e.static(value)
    if (form := form_of(value)).kind == "tuple":
        return e.pack([constant(e, each) for each in value], form.detail)
    e.program.data.setdefault(id(value), (form, value))
    root(e).kind.shape.learn(GLOBALS, (id(value),))
    return objects.get(e, root(e), id(value), NameError, "a global is not ready")


def _calls_ours(e: Emitter, value: object) -> bool:
    return e.program.reach.follows(inspect.getattr_static(type(value), "__call__", None))


def lookup(e: Emitter, cls: Any, name: str, after: type | None = None) -> Any:
    """A class's member. The library's twin of a class comes just before that."""
    order = []
    for each in cls.__mro__:
        twin = stand_in(e, each)
        order += [twin, each] if isinstance(twin, type) and issubclass(twin, each) else [each]
    order = [*dict.fromkeys(order)]
    for each in order[order.index(after) + 1 if after else 0 :]:
        if each not in (object, tuple) and name in vars(each):
            return vars(each)[name]
    return ABSENT


def has(e: Emitter, value: Value, name: str) -> bool:
    """Whether its class has a method or a constant of this name."""
    cls = class_of(value.kind)
    return bool(cls) and lookup(e, cls, name) is not ABSENT


def _member(e: Emitter, value: Value, found: Any) -> Value:
    if isinstance(found, Computed):
        return found.write(e, value) or e.literal(None)
    if isinstance(found, Macro):
        return e.struct(Bound(found, value.kind), I64(0), value.code)
    if isinstance(found, property):
        return call(e, constant(e, found.fget), [value])
    if isinstance(found, staticmethod | classmethod):
        return constant(e, found.__get__(None, class_of(value.kind)))
    if isinstance(found, FunctionType) or is_numba(found):
        if not e.program.reach.follows(found):
            raise _unoffered(found)
        return e.routine(e.program.definition(found), value)
    return constant(e, found)


def _static_attribute(e: Emitter, owner: Any, name: str) -> Value:
    if isinstance(owner, type) and isinstance(found := lookup(e, owner, name), FunctionType):
        return constant(e, found)
    if not hasattr(owner, name):
        raise Refusal(f'{named(Static(owner))} has no "{name}".', _instead(name, dir(owner)))
    return constant(e, getattr(owner, name))


def is_mixed(value: Value) -> bool:
    return class_of(value.kind) is Object


def by_class(e: Emitter, value: Value, write: Callable[[Value], Value]) -> Value:
    """Write something for each of the classes that a mixed object may have."""
    kinds = e.read(value.kind.shape, CLASSES)
    arms = {e.program.tag(x): functools.partial(write, Value(x, value.code)) for x in kinds}
    return e.switch(objects.get(e, value, _CLASS, TypeError, "it has no class").code, {**arms})


def _mixed_attribute(e: Emitter, value: Value, name: str, after: type | None) -> Value:
    """A member that only some of the classes have fails only when it is asked of another."""
    classes = [each.cls for each in e.read(value.kind.shape, CLASSES)]
    partly = any(lookup(e, each, name) is not ABSENT for each in classes)

    def own(value: Value) -> Value:
        cls, field = value.kind.cls, e.read(value.kind.shape, name) is not None
        if not issubclass(cls, after or object) or (
            partly and not field and not has(e, value, name)
        ):
            e.fail(AttributeError, f"'{cls.__name__}' object has no attribute '{name}'")
        return attribute(e, value, name, after)

    return by_class(e, value, own)


def attribute(e: Emitter, value: Value, name: str, after: type | None = None) -> Value:
    e.require(e.is_given(value), AttributeError, f"'NoneType' object has no attribute '{name}'")
    value = e.unwrapped(value)
    kind, cls = value.kind, class_of(value.kind)
    if is_mixed(value):
        return _mixed_attribute(e, value, name, after)
    if isinstance(kind, Static):
        return _static_attribute(e, kind.value, name)
    if not cls:
        owner = next((cls for own, cls in _NUMBAS.items() if isinstance(kind, own)), None)
        if own := e.program.library.get((owner, name)):
            return _member(e, value, own)
        return foreign.attribute(e, value, name)
    if not isinstance(kind, Instance) and name in cls._fields:
        return e.items(value)[cls._fields.index(name)]
    found = lookup(e, cls, name, after)
    if after and found is ABSENT and name == "__init__":
        return constant(e, _nothing)
    if after and name == "__init__" and dataclasses.is_dataclass(cls):
        raise Refusal("super().__init__() of a dataclass cannot be compiled.", "Set the fields.")
    field = isinstance(kind, Instance) and not after and not isinstance(found, property)
    if field and e.read(kind.shape, name) is not None:
        found = ABSENT
    if found is not ABSENT and not isinstance(found, MemberDescriptorType):
        return _member(e, value, found)
    unset = field and e.read(kind.shape, name) is None
    if not field or (unset and not e.definition.trusted and name not in e.program.reach.stored):
        known = [*dir(cls), *(kind.shape.root.facts if field else ())]
        own = {each for each in known if isinstance(each, str) and each[0] not in "_."}
        raise Refusal(f'In compiled code, {named(kind)} has no "{name}".', _instead(name, own))
    message = f"'{cls.__name__}' object has no attribute '{name}'"
    return objects.get(e, value, name, AttributeError, message)


def _instead(name: str, known: Iterable[str]) -> str:
    match = checks.nearest(name, known, 0.75)
    return f'Did you mean "{match}"?' if match else foreign.ADVICE


def _nothing() -> None:
    pass


def set_attribute(e: Emitter, value: Value, name: str, new: Value) -> None:
    value = e.given(value, "given an attribute")
    if is_mixed(value):

        def put(own: Value) -> Value:
            set_attribute(e, own, name, new)
            return e.literal(None)

        by_class(e, value, put)
        return
    if not isinstance(value.kind, Instance):
        raise Refusal(
            f'"{name}" of {named(value.kind)} cannot be changed in compiled code.',
            "Keep what changes in a variable, or in an attribute of an object.",
        )
    found = lookup(e, value.kind.cls, name)
    if isinstance(found, property):
        if not found.fset:
            raise Refusal(f'"{name}" of {named(value.kind)} cannot be set.')
        call(e, constant(e, found.fset), [value, new])
    else:
        objects.put(e, value, name, new)


def method(e: Emitter, value: Value, name: str, /, *args: Value, **keywords: Value) -> Value:
    return call(e, attribute(e, value, name), args, keywords)


def run(e: Emitter, function: Any, /, *args: Value, **keywords: Value) -> Value:
    return call(e, constant(e, function), args, keywords)


def bound(name: str, signature: inspect.Signature, args: Sequence[Any], keywords: Keywords) -> Any:
    try:
        return signature.bind(*args, **keywords).arguments
    except TypeError as error:
        raise Refusal(f"In compiled code, this call of {name}() fails: {error}.") from None


def _invoke(
    e: Emitter, own: Definition, receiver: Value, args: Sequence[Value], keywords: Keywords
) -> Value:
    carried = e.items(receiver) if own.outer else []
    args = [receiver, *args] if receiver.kind != NONE and not own.outer else args
    given, values = bound(own.name, own.signature, args, keywords), carried[:1]
    for name, each in own.signature.parameters.items():
        if each.kind is each.VAR_POSITIONAL:
            values.append(e.pack(given.get(name, ())))
        elif each.kind is each.VAR_KEYWORD:
            values.append(run(e, dict, **given.get(name, {})))
        elif name in given:
            values.append(given[name])
        else:
            values.append(carried[each.default] if own.outer else constant(e, each.default))
    return e.run(own, values)


def _expand(e: Emitter, own: Macro, args: Sequence[Value], keywords: Keywords) -> Value:
    bound(own.__name__.strip("_"), inspect.signature(own.write), [e, *args], keywords)
    return own.write(e, *args, **keywords) or e.literal(None)


def _unoffered(function: Any) -> Refusal:
    owner = getattr(function, "__self__", None)
    module = getattr(function, "__module__", None) or type(owner).__module__
    name = getattr(function, "__name__", type(function).__name__)
    remedies = (x for k, x in _REMEDIES.items() if f"{module.lstrip('_')}.".startswith(f"{k}."))
    return Refusal(f"{name}() cannot be compiled.", next(remedies, foreign.ADVICE))


def for_numba(e: Emitter, value: Value) -> Value:
    return method(e, value, "_array") if has(e, value, "_array") else value


def call(
    e: Emitter, function: Value, args: Sequence[Value], keywords: Keywords | None = None
) -> Value:
    function, keywords = e.given(function, "called"), keywords or {}
    kind = function.kind
    if isinstance(kind, Routine):
        own = functools.partial(
            _invoke, e, receiver=e.receiver(function), args=args, keywords=keywords
        )
        arms = {e.program.tag(x): functools.partial(own, x) for x in kind.options}
        return e.switch(e.builder.extract_value(function.code, 0), {**arms})
    if isinstance(kind, Bound):
        return _expand(e, kind.function, [e.receiver(function), *args], keywords)
    if isinstance(kind, Static):
        target = stand_in(e, kind.value)
        if isinstance(target, Macro):
            return _expand(e, target, args, keywords)
        if target is not kind.value and not isinstance(target, type):
            return run(e, target, *args, **keywords)
        if isinstance(target, enum.EnumMeta):
            return run(e, stand_in(e, enum.EnumMeta), function, *args)
        if isinstance(target, type) and (made := _construct(e, target, args, keywords)):
            return made
        return numbas(e, target, *args, **keywords)
    if isinstance(kind, types.BoundFunction):
        name = re.findall(r"\w+", str(kind.typing_key))[-1] + "()"
        given = [for_numba(e, each) for each in args]
        return foreign.call(e, kind, given, keywords, name=name, receiver=function)
    if has(e, function, "__call__"):
        return method(e, function, "__call__", *args, **keywords)
    raise Refusal(f"This calls {named(kind)}, which is no function.")


def numbas(e: Emitter, function: Any, /, *args: Value, **keywords: Value) -> Value:
    """Numba's version of a library's function. Code that the cache cannot see is not taken."""
    owner = type(getattr(function, "__self__", None)).__module__
    module = getattr(function, "__module__", None) or owner
    offered = module.partition(".")[0] in ("builtins", "cmath", "math", "numpy", "_operator")
    if not offered or "random" in module + owner or not foreign.kind_of(e, function):
        raise _unoffered(function)
    given = {name: for_numba(e, each) for name, each in keywords.items()}
    return foreign.call(e, function, [for_numba(e, each) for each in args], given)


def new(e: Emitter, cls: Any, key: Hashable = None) -> Value:
    """The library's containers have a shape for each place that makes one. A class has one."""
    if key is None and issubclass(cls, objects.Plain) and not getattr(cls, "_one_shape", False):
        e.made[e.place] += 1
        key = e.version if e.definition.trusted else e.definition, e.place, e.made[e.place]
    counted = lookup(e, cls, "_lasting") is ABSENT
    return new_like(e, objects.shape_for(e, key or cls, cls, counted=counted))


def new_like(e: Emitter, kind: Instance) -> Value:
    address, destructor = (
        run(e, memory.allocate, e.literal(objects.layout_of(e, kind.shape).size or 8)),
        None,
    )
    if kind.shape.counted:
        version = e.need(e.program.definition(memory.destroy), [e.zero(kind)])
        name, signature = f"{version.symbol}.c", ir.FunctionType(I64, [I64])
        function = export(e.program, version, e.builder.module, name, signature)
        destructor = e.builder.ptrtoint(function, I64)
    return objects.begun(e, kind, address, destructor)


def _construct(e: Emitter, cls: Any, args: Sequence[Value], keywords: Keywords) -> Value | None:
    if issubclass(cls, BaseException):
        message = run(e, str, args[0]) if args else e.literal("")
        return e.pack([e.literal(heading(cls)), message], Raised)
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        given = bound(cls.__name__, inspect.signature(cls), args, keywords)
        defaults = cls._field_defaults
        return e.pack([given.get(k) or constant(e, defaults[k]) for k in cls._fields], cls)
    written = all(each.__flags__ & 1 << 9 for each in cls.__mro__[:-1])  # in Python, not C
    start = lookup(e, cls, "__init__")
    made = dataclasses.is_dataclass(cls) and _is_generated(start)
    if not written or not (
        made or start is ABSENT or isinstance(start, Macro) or e.program.reach.follows(start)
    ):
        return None
    for name in ("__new__", "__setattr__", "__getattr__", "__getattribute__", "__del__"):
        if lookup(e, cls, name) is not ABSENT and not (made and name == "__setattr__"):
            raise Refusal(f"{cls.__name__} has a {name}, which cannot be compiled.", "Remove it.")
    furnish(e, value := new(e, cls))
    if made:
        _fill(e, value, bound(cls.__name__, inspect.signature(cls), args, keywords))
    elif start is not ABSENT:
        method(e, value, "__init__", *args, **keywords)
    return value


def furnish(e: Emitter, value: Value) -> None:
    """Give the fields that have a default in the class that value."""
    cls = value.kind.cls
    if issubclass(cls, objects.Plain):
        return
    if e.read(value.kind.shape, CLASSES):
        objects.put(e, value, _CLASS, e.literal(e.program.tag(value.kind)))
    for name in e.read(value.kind.shape, objects.FIELDS) or ():
        found = lookup(e, cls, name)
        if found is not ABSENT and not isinstance(found, MemberDescriptorType):
            objects.put(e, value, name, _member(e, value, found))


def _is_generated(function: Any) -> bool:
    return isinstance(function, FunctionType) and function.__code__.co_filename == "<string>"


def generates(e: Emitter, value: Value, name: str) -> bool:
    """Whether it is a dataclass for which this method was written by its decorator."""
    cls = class_of(value.kind)
    return dataclasses.is_dataclass(cls) and _is_generated(lookup(e, cls, name))


def _fill(e: Emitter, value: Value, given: Keywords) -> None:
    for each in dataclasses.fields(value.kind.cls):
        if each.name in given:
            objects.put(e, value, each.name, given[each.name])
        elif each.default is not dataclasses.MISSING:
            objects.put(e, value, each.name, constant(e, each.default))
        elif each.default_factory is not dataclasses.MISSING:
            objects.put(e, value, each.name, run(e, each.default_factory))
    if has(e, value, "__post_init__"):
        method(e, value, "__post_init__")


def text_of(value: Value) -> str | None:
    return value.known if isinstance(value.known, str) else None

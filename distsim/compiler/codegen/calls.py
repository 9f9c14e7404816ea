"""Constants, attributes and calls, by Python's rules."""

from __future__ import annotations

import collections
import dataclasses
import enum
import functools
import inspect
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from distsim.compiler.cache.identity import is_trusted
from distsim.compiler.codegen import foreign, objects
from distsim.compiler.codegen.emitter import Computed, Emitter, Macro
from distsim.compiler.codegen.exports import export
from distsim.compiler.errors import ADVICE, USE_RNG, CompileError, Unproven
from distsim.compiler.inference.promotion import offered_dtype
from distsim.compiler.inference.types import (
    BYTES,
    CLASSES,
    I64,
    NONE,
    Bound,
    Instance,
    Member,
    Object,
    Routine,
    Static,
    Value,
    class_of,
    is_twin,
    named,
    number_kind,
    python_classes,
)
from distsim.compiler.library import memory
from distsim.compiler.marking import is_numba
from distsim.compiler.reading.forms import form_of, is_constant, is_listed
from distsim.compiler.reading.sources import Definition
from distsim.compiler.runtime import layout
from distsim.util import checks

Keywords = Mapping[str, Value]
ABSENT, GLOBALS = object(), ("globals",)
# The library has stand-ins for these too: for calling a class, and for making a list an array.
CONSTRUCT, TO_ARRAY = "construct", "to array"
CLASS_FIELD = ".class"  # which tells mixed objects apart
_WITH_MEMBERS = np.ndarray, enum.Enum, np.generic, tuple  # the library has some of their attributes
_REMEDIES = {
    "random": USE_RNG,
    "numpy.random": USE_RNG,
    "scipy.stats": USE_RNG,
    "simpy": "Write its processes as events of a distsim.events.Simulation.",
    "pandas": "Return arrays or lists, and make the table afterwards.",
    "collections": "Use a list, a deque, a dict or a defaultdict.",
    "statistics": "Use NumPy's, such as np.mean.",
}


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


def _member_constant(e: Emitter, member: enum.Enum) -> Value:
    cls = type(member)
    if isinstance(member, int):
        return Value(number_kind([cls]), e.literal(int(member)).code)
    return Value(Member(cls), I64([*cls].index(member)))


def _number_constant(e: Emitter, number: np.generic | complex) -> Value:
    if e.under_numba and (kind := foreign.kind_of(e, number)):
        return Value(kind, e.context.get_constant_generic(e.builder, kind, number))
    dtype = offered_dtype(np.asarray(number).dtype)
    return Value(number_kind([dtype.type]), e.literal(np.asarray(number).item()).code)


def _is_compiled(e: Emitter, function: object) -> bool:
    """Tell whether it is a function whose source is compiled. Numba may know another version."""
    if not e.program.reach.follows(function):
        return False
    return is_numba(function) or is_trusted(function) or not foreign.kind_of(e, function)  # type: ignore[arg-type]


def constant(e: Emitter, value: Any) -> Value:
    if value is None or type(value) in (bool, int, float, str):
        return e.literal(value)
    if isinstance(value, Macro):
        return (
            (value.write(e) or e.literal(None)) if isinstance(value, Computed) else e.static(value)
        )
    if type(value) is np.str_:
        return e.literal(str(value))
    if isinstance(value, np.generic | complex):
        return _number_constant(e, value)
    if isinstance(value, enum.Enum) and is_listed(value):
        return _member_constant(e, value)
    if isinstance(value, MethodType) and e.program.reach.follows(value.__func__):
        return e.routine(e.program.definition(value.__func__), constant(e, value.__self__))
    if _is_compiled(e, value):
        return e.routine(e.program.definition(value), e.literal(None))
    if is_constant(value) or (callable(value) and not _calls_ours(e, value)):
        return e.static(value)
    if id(value) not in e.program.data:
        if (form := form_of(value)).kind == "tuple":
            return e.pack([constant(e, item) for item in value], form.detail)
        e.program.data[id(value)] = value
    root(e).kind.shape.learn(GLOBALS, (id(value),))
    return objects.get(e, root(e), id(value), NameError, "a global is not ready")


def _calls_ours(e: Emitter, value: object) -> bool:
    return e.program.reach.follows(inspect.getattr_static(type(value), "__call__", None))


def lookup(e: Emitter, cls: Any, name: str, after: type | None = None) -> Any:
    """A class's member. The library's twin of a class comes just before that."""
    if cls not in e.program.bases:
        order = []
        for base in cls.__mro__:
            twin = stand_in(e, base)
            order += [twin, base] if isinstance(twin, type) and issubclass(twin, base) else [base]
        e.program.bases[cls] = [*dict.fromkeys(order)]
    order = e.program.bases[cls]
    for base in order[order.index(after) + 1 if after else 0 :]:
        if name in vars(base) and base not in (object, tuple):
            return vars(base)[name]
    return ABSENT


def has(e: Emitter, value: Value, name: str) -> bool:
    """Whether its class has a method or a constant of this name."""
    cls = class_of(value.kind)
    return bool(cls) and lookup(e, cls, name) is not ABSENT


def twin_has(e: Emitter, value: Value, name: str) -> bool:
    """Tell whether it is one of the library's, with a method of this name."""
    return is_twin(value.kind) and has(e, value, name)


def is_replica(value: Value) -> bool:
    """Tell whether it is a twin whose fields and helpers the original does not have."""
    originals = (*python_classes(value.kind),)
    return is_twin(value.kind) and not issubclass(class_of(value.kind), originals)


def check_offered(e: Emitter, value: Value, name: str) -> None:
    """Keep the user's code from the attributes that a twin has only for its own use."""
    value = e.unwrapped(value)
    if e.definition.trusted or not is_replica(value):
        return
    cls, originals = class_of(value.kind), python_classes(value.kind)
    if not isinstance(lookup(e, cls, name), property) and not any(
        hasattr(x, name) for x in originals
    ):
        known = {x for x in dir(cls) if x[0] != "_" and any(hasattr(y, x) for y in originals)}
        raise CompileError(
            f'In compiled code, {named(value.kind)} has no "{name}".', _instead(name, known)
        )


def bound_member(e: Emitter, value: Value, found: Any) -> Value:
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
    if hasattr(type(found), "__get__") and not callable(found):
        foreign.unproven(f"An attribute that is a {type(found).__name__}")
    return constant(e, found)


def _static_attribute(e: Emitter, owner: Any, name: str) -> Value:
    if isinstance(owner, type) and isinstance(found := lookup(e, owner, name), FunctionType):
        return constant(e, found)
    if not hasattr(owner, name):
        raise CompileError(f'{named(Static(owner))} has no "{name}".', _instead(name, dir(owner)))
    found = getattr(owner, name)
    if not callable(found) and not _is_held_by(owner, name):
        what = f'"{name}" of {named(Static(owner))} is computed when it is read, and could change.'
        raise Unproven(what, "Read it into a variable of your own module.")
    return constant(e, found)


def _inherited_by_class(e: Emitter, cls: type, name: str, after: type) -> Value:
    """Return what `super().name` is in a class method."""
    found = lookup(e, cls, name, after)
    if not isinstance(found, classmethod | staticmethod):
        foreign.unproven(f"super().{name} of a class")
    return constant(e, found.__get__(None, cls))


def _is_held_by(owner: object, name: str) -> bool:
    """Tell whether an attribute is a plain value, which the key of the cache takes in."""
    if isinstance(owner, ModuleType):
        return name in vars(owner)
    if isinstance(owner, type):
        is_member = name in getattr(owner, "__members__", ())
        found = inspect.getattr_static(owner, name, property())
        return is_member or name == "__name__" or not hasattr(type(found), "__get__")
    if isinstance(owner, enum.Enum):
        return name in ("name", "value")
    return isinstance(owner, np.dtype | np.finfo | np.iinfo)


def is_mixed(value: Value) -> bool:
    return class_of(value.kind) is Object


def mixed_classes(e: Emitter, value: Value) -> list[type]:
    return [kind.cls for kind in e.read(value.kind.shape, CLASSES)]


def by_class(e: Emitter, value: Value, write: Callable[[Value], Value]) -> Value:
    """Write something for each of the classes that a mixed object may have."""
    kinds = e.read(value.kind.shape, CLASSES)
    arms = {e.program.tag(x): functools.partial(write, Value(x, value.code)) for x in kinds}
    return e.switch(objects.get(e, value, CLASS_FIELD, TypeError, "it has no class").code, {**arms})


def _mixed_attribute(e: Emitter, value: Value, name: str, after: type | None) -> Value:
    """A member that only some of the classes have fails only when it is asked of another."""
    partly = any(lookup(e, cls, name) is not ABSENT for cls in mixed_classes(e, value))

    def own(value: Value) -> Value:
        cls, field = value.kind.cls, e.read(value.kind.shape, name) is not None
        if not issubclass(cls, after or object) or (
            partly and not field and not has(e, value, name)
        ):
            e.fail(AttributeError, f"'{cls.__name__}' object has no attribute '{name}'")
        return attribute(e, value, name, after)

    return by_class(e, value, own)


def _built_in_attribute(e: Emitter, value: Value, name: str) -> Value:
    """Return an attribute of a number, an array, a tuple or a member of an enum."""
    if e.under_numba and isinstance(value.kind, types.Array) and name != "flat":
        return foreign.attribute(e, value, name)  # Numba does not check an index into `flat`
    classes = python_classes(value.kind)
    for base in _WITH_MEMBERS:
        found = e.program.library.get((base, name))
        if found and classes and all(issubclass(cls, base) for cls in classes):
            return bound_member(e, value, found)
    return foreign.attribute(e, value, name)


def attribute(e: Emitter, value: Value, name: str, after: type | None = None) -> Value:
    e.require(e.is_given(value), AttributeError, f"'NoneType' object has no attribute '{name}'")
    value = e.unwrapped(value)
    kind, cls = value.kind, class_of(value.kind)
    if is_mixed(value):
        return _mixed_attribute(e, value, name, after)
    if isinstance(kind, Static) and after:
        return _inherited_by_class(e, kind.value, name, after)
    if isinstance(kind, Static):
        return _static_attribute(e, kind.value, name)
    if not cls:
        return _built_in_attribute(e, value, name)
    if not isinstance(kind, Instance) and name in cls._fields:
        return e.items(value)[cls._fields.index(name)]
    found = lookup(e, cls, name, after)
    if after and found is ABSENT and name == "__init__":
        return constant(e, _nothing)
    if after and name == "__init__" and dataclasses.is_dataclass(cls):
        raise CompileError(
            "super().__init__() of a dataclass cannot be compiled.", "Set the fields."
        )
    field = isinstance(kind, Instance) and not after and not isinstance(found, property)
    if field and e.read(kind.shape, name) is not None:
        found = ABSENT
    if found is not ABSENT and not isinstance(found, MemberDescriptorType):
        return bound_member(e, value, found)
    unset = field and e.read(kind.shape, name) is None
    if not field or (unset and not e.definition.trusted and name not in e.program.reach.stored):
        known = [*dir(cls), *(kind.shape.root.facts if field else ())]
        own = {each for each in known if isinstance(each, str) and each[0] not in "_."}
        raise CompileError(f'In compiled code, {named(kind)} has no "{name}".', _instead(name, own))
    message = f"'{cls.__name__}' object has no attribute '{name}'"
    return objects.get(e, value, name, AttributeError, message)


def _instead(name: str, known: Iterable[str]) -> str:
    match = checks.nearest(name, known, 0.75)
    return f'Did you mean "{match}"?' if match else ADVICE


def _nothing() -> None:
    pass


def _check_settable(e: Emitter, value: Value, name: str, found: object) -> None:
    cls = value.kind.cls
    is_descriptor = hasattr(type(found), "__set__")
    if is_replica(value) or (
        is_descriptor and not isinstance(found, property | MemberDescriptorType)
    ):
        foreign.unproven(f'Setting "{name}" of {named(value.kind)}')
    if generates(e, value, "__setattr__"):
        raise Unproven(f'"{name}" is set, and {cls.__name__} is frozen.', "Make a new one.")
    if not is_descriptor and not any("__dict__" in vars(base) for base in cls.__mro__):
        e.fail(AttributeError, f"'{cls.__name__}' object has no attribute '{name}'")


def set_attribute(e: Emitter, value: Value, name: str, new: Value) -> None:
    value = e.given(value, "given an attribute")
    if is_mixed(value):

        def put(own: Value) -> Value:
            set_attribute(e, own, name, new)
            return e.literal(None)

        by_class(e, value, put)
        return
    if not isinstance(value.kind, Instance):
        raise CompileError(
            f'"{name}" of {named(value.kind)} cannot be changed in compiled code.',
            "Keep what changes in a variable, or in an attribute of an object.",
        )
    found = lookup(e, value.kind.cls, name)
    if not e.definition.trusted:
        _check_settable(e, value, name, found)
    if isinstance(found, property):
        if not found.fset:
            raise CompileError(f'"{name}" of {named(value.kind)} cannot be set.')
        call(e, constant(e, found.fset), [value, new])
    else:
        objects.put(e, value, name, new)


def method(e: Emitter, value: Value, name: str, /, *args: Value, **keywords: Value) -> Value:
    return call(e, attribute(e, value, name), args, keywords)


def run(e: Emitter, function: Any, /, *args: Value, **keywords: Value) -> Value:
    return call(e, constant(e, function), args, keywords)


def bound(name: str, signature: inspect.Signature, args: Sequence[Any], keywords: Keywords) -> Any:
    """Return the arguments of a call by the names of their parameters."""
    parameters = signature.parameters
    are_positional = all(x.kind <= x.POSITIONAL_OR_KEYWORD for x in parameters.values())
    if are_positional and not keywords and len(args) == len(parameters):
        return dict(zip(parameters, args, strict=True))  # the usual case, for which `bind` is slow
    try:
        return signature.bind(*args, **keywords).arguments
    except TypeError as error:
        raise CompileError(f"In compiled code, this call of {name}() fails: {error}.") from None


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
    bound(own.__name__.strip("_"), own.signature, [e, *args], keywords)
    return own.write(e, *args, **keywords) or e.literal(None)


def _unoffered(function: Any) -> CompileError:
    owner = getattr(function, "__self__", None)
    module = getattr(function, "__module__", None) or type(owner).__module__
    name = getattr(function, "__name__", type(function).__name__)
    remedies = (x for k, x in _REMEDIES.items() if f"{module.lstrip('_')}.".startswith(f"{k}."))
    return CompileError(f"{name}() cannot be compiled.", next(remedies, ADVICE))


def for_numba(e: Emitter, value: Value) -> Value:
    """Return a list, a deque or a range as an array, which Numba knows."""
    if python_classes(value.kind) & {list, collections.deque, range}:
        return run(e, e.program.library[TO_ARRAY], value)
    return value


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
        if isinstance(target, type):
            return run(e, e.program.library[CONSTRUCT], e.static(target), *args, **keywords)
        return numbas(e, target, *args, **keywords)
    if isinstance(kind, types.BoundFunction):
        name = re.findall(r"\w+", str(kind.typing_key))[-1] + "()"
        given = [for_numba(e, each) for each in args]
        return foreign.call(e, kind, given, keywords, name=name, receiver=function)
    if has(e, function, "__call__"):
        return method(e, function, "__call__", *args, **keywords)
    raise CompileError(f"This calls {named(kind)}, which is no function.")


def numbas(e: Emitter, function: Any, /, *args: Value, **keywords: Value) -> Value:
    """Call Numba's version of a library's function, in code under `numba.njit`.

    Code that the cache cannot see is not taken.
    """
    owner = type(getattr(function, "__self__", None)).__module__
    module = getattr(function, "__module__", None) or owner
    offered = module.partition(".")[0] in ("builtins", "cmath", "math", "numpy", "_operator")
    if not offered or "random" in module + owner or not foreign.kind_of(e, function):
        raise _unoffered(function)
    if not e.under_numba:
        foreign.unproven(f"{function.__name__}()")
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


def is_generated(function: Any) -> bool:
    """Tell whether it is a method that `dataclass` wrote."""
    return isinstance(function, FunctionType) and "__create_fn__" in function.__code__.co_qualname


def generates(e: Emitter, value: Value, name: str) -> bool:
    """Whether it is a dataclass for which this method was written by its decorator."""
    cls = class_of(value.kind)
    return dataclasses.is_dataclass(cls) and is_generated(lookup(e, cls, name))


def text_of(value: Value) -> str | None:
    return value.known if isinstance(value.known, str) else None

"""Assignment to an attribute, by Python's rules."""

from __future__ import annotations

from types import MemberDescriptorType

from distsim.compiler.codegen import calls, classes, foreign, objects
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import Instance, Value, describe_type


def set_attribute(emitter: Emitter, owner: Value, name: str, value: Value) -> None:
    """Write `owner.name = value`, which sets a field or calls a property's setter."""
    owner = emitter.require_not_none(owner, "given an attribute")
    if classes.is_mixed(owner):
        _set_on_mixed(emitter, owner, name, value)
        return
    if not isinstance(owner.type, Instance):
        raise CompileError(
            f'"{name}" of {describe_type(owner.type)} cannot be changed in compiled code.',
            "Keep what changes in a variable, or in an attribute of an object.",
        )
    member = classes.lookup(emitter, owner.type.cls, name)
    if not emitter.definition.trusted:
        _check_settable(emitter, owner, name, member)
    if not isinstance(member, property):
        objects.put(emitter, owner, name, value)
    elif member.fset is not None:
        calls.run(emitter, member.fset, owner, value)
    else:
        raise CompileError(f'"{name}" of {describe_type(owner.type)} cannot be set.')


def _set_on_mixed(emitter: Emitter, mixed: Value, name: str, value: Value) -> None:
    """Set an attribute of an object that may be of several classes, with a branch for each."""

    def set_for_one_class(owner: Value) -> Value:
        set_attribute(emitter, owner, name, value)
        return emitter.literal(None)

    classes.by_class(emitter, mixed, set_for_one_class)


def _check_settable(emitter: Emitter, owner: Value, name: str, member: object) -> None:
    """Refuse or fail a user's assignment where Python would not simply store the value.

    `member` is what the owner's class has under the name, if anything.
    """
    cls = owner.type.cls
    is_descriptor = hasattr(type(member), "__set__")
    is_property_or_slot = isinstance(member, property | MemberDescriptorType)
    if classes.is_replica(owner) or (is_descriptor and not is_property_or_slot):
        foreign.unproven(f'Setting "{name}" of {describe_type(owner.type)}')
    if classes.has_generated_method(emitter, owner, "__setattr__"):
        raise Unproven(f'"{name}" is set, and {cls.__name__} is frozen.', "Make a new one.")
    has_only_slots = not any("__dict__" in vars(base) for base in cls.__mro__)
    if has_only_slots and not is_descriptor:
        emitter.fail(AttributeError, classes.missing_attribute_message(cls, name))

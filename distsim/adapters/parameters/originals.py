"""What can be found out about how an object was built, so that it can be built anew.

An object does not say what it was built from, so the arguments are read from the attributes that
keep them. That guess is checked by building a control from the unchanged arguments. Where the
object differs from the control, somebody has changed it since.
"""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Mapping
from functools import cached_property

from distsim.adapters.fingerprints.attributes import attributes, cached_properties
from distsim.adapters.fingerprints.coarse import Fingerprinter, is_scalar
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.fingerprints.insides import plain_text
from distsim.adapters.parameters import constructors
from distsim.adapters.seeding import generators

Digests = Mapping[str, str]  # of an object's attributes, by their names


def _uncached_attributes(value: object) -> dict[str, object]:
    """Return an object's attributes by name, without the results of cached properties."""
    cls: type = type(value)
    cached = cached_properties(cls)
    return {name: item for name, item in attributes(value).items() if name not in cached}


def attribute_digests(value: object) -> Digests:
    """Return an exact digest of each of an object's attributes.

    The digest of an attribute that refers back to the object does not include the object.
    """
    digests = {}
    for name, item in _uncached_attributes(value).items():
        digest = plain_text(item)
        if digest is None:
            digest = ExactFingerprinter(ignored=[value]).fingerprint(item)
        digests[name] = digest
    return digests


def differing(first: Digests, second: Digests) -> set[str]:
    """Return the attributes whose digests differ, or that only one of two objects has."""
    return {name for name, _ in first.items() ^ second.items()}


def _may_be_derived(parameter: inspect.Parameter) -> bool:
    """Return whether a constructor may compute this argument itself if it is left out.

    It may if the default is None, or the mark by which attrs stands for a factory.
    """
    return parameter.default is None or type(parameter.default).__name__ == "_Nothing"


def _walk_attributes(value: object) -> Fingerprinter:
    """Return a walker that has met all that an object's attributes lead to, but not its class."""
    walker = Fingerprinter(thorough=False)
    compound = {}
    for name, item in _uncached_attributes(value).items():
        if not is_scalar(item):
            compound[name] = item
    if compound:
        walker.digest(compound)
    return walker


class Original:
    """An object whose fields are to be set, and what is known of how it was built.

    `class_draws` is shared among originals. It remembers for each class whether its constructor
    draws from a global random generator.
    """

    def __init__(self, value: object, class_draws: dict[type, bool]) -> None:
        self.value = value
        cls: type = type(value)
        self._class = cls
        self._class_draws = class_draws
        self.attributes = _uncached_attributes(value)
        self.kept_in = self._locate_arguments()
        self.arguments = {
            name: self.attributes[attribute] for name, attribute in self.kept_in.items()
        }
        # The attributes that keep no argument, and that the constructor may so have derived.
        self.other_attributes = self.attributes.keys() - self.kept_in.values()
        # The arguments that may have been left out, and then filled in by the constructor.
        parameters = constructors.parameters(cls)
        self.optional_arguments = {
            name
            for name, argument in self.arguments.items()
            if argument is not None and _may_be_derived(parameters[name])
        }
        # The fields of a record that change merely because it is built anew, once they are known.
        self.lost_fields: set[str] | None = None
        self._pinnable: dict[tuple[str, ...], bool] = {}  # the answers of `can_pin`, by the fields

    def _locate_arguments(self) -> dict[str, str]:
        """Return the attribute in which each argument is kept, for those that are kept at all."""
        kept_in = {}
        for name, candidates in constructors.candidate_attributes(self._class).items():
            for attribute in candidates:
                if attribute in self.attributes:
                    kept_in[name] = attribute
                    break
        return kept_in

    def parameters_for(self, changes: Mapping[str, object]) -> dict[str, str]:
        """Return the constructor's parameter for each changed field that stands for one.

        A field does if it has the parameter's name, or is the attribute that keeps its argument.
        """
        by_field = {attribute: name for name, attribute in self.kept_in.items()}
        for name in self.kept_in:
            by_field[name] = name
        return {field: by_field[field] for field in changes if field in by_field}

    def changes_to_pin(self, changes: Mapping[str, object]) -> dict[str, object]:
        """Return the changes to fields that are no arguments, but that the constructor may read.

        It may derive other attributes from those, so they are to be pinned while it runs.
        """
        argument_fields = self.parameters_for(changes)
        to_pin = {}
        for field, value in changes.items():
            if field in argument_fields:
                continue
            may_be_derived = self.other_attributes - {field}
            if not may_be_derived:
                continue
            if isinstance(getattr(self._class, field, None), property):
                continue
            if constructors.may_read(self._class, field):
                to_pin[field] = value
        return to_pin

    def build(
        self, arguments: Mapping[str, object], pinned: Mapping[str, object] | None = None
    ) -> object:
        """Return a new object of the same class, from these arguments and pinned attributes.

        Each build draws the same numbers from the global generators, and leaves them unmoved.
        """
        pinned = pinned or {}
        if self._class_draws.get(self._class) is False:
            return constructors.build(self._class, arguments, pinned)
        with generators.Generators() as global_generators:
            before = global_generators.snapshot()
            built = constructors.build(self._class, arguments, pinned)
            has_drawn = bool(global_generators.changed_since(before))
            self._class_draws.setdefault(self._class, has_drawn)
        return built

    @cached_property
    def digests(self) -> Digests:
        """The digests of the object's attributes, as they are."""
        return attribute_digests(self.value)

    @cached_property
    def control(self) -> Digests | None:
        """The digests of the attributes of a new object that is built from the same arguments.

        This is None if the build fails, or if the new object keeps other values for its arguments
        than this one does. Then the attributes do not hold what the constructor was given.
        """
        try:
            control = attribute_digests(self.build(self.arguments))
        except Exception:
            return None
        differences = differing(control, self.digests)
        if differences.intersection(self.kept_in.values()):
            return None
        return control

    def can_pin(self, changes: Mapping[str, object]) -> bool:
        """Return whether these fields can be held at their new values while the constructor runs.

        They can if the constructor reads them only once they have their last values. The test is
        that pinning them at their present values gives the same object as the control.
        """
        present = {field: getattr(self.value, field) for field in changes}
        if not constructors.can_pin(self._class, [*present.values(), *changes.values()]):
            return False
        fields = tuple(changes)
        if fields not in self._pinnable:
            self._pinnable[fields] = False
            with contextlib.suppress(Exception):
                built = self.build(self.arguments, present)
                differences = differing(self.control or {}, attribute_digests(built))
                self._pinnable[fields] = differences <= self.unrepeatable.union(fields)
        return self._pinnable[fields]

    @cached_property
    def unrepeatable(self) -> set[str]:
        """The attributes that differ at every build, as a serial number does."""
        first = self.control or {}
        second = attribute_digests(self.build(self.arguments))
        return differing(first, second)

    @cached_property
    def _reached(self) -> Fingerprinter:
        """A walker that has met all that the object's attributes lead to."""
        return _walk_attributes(self.value)

    @cached_property
    def holds_itself(self) -> bool:
        """Whether an attribute, such as a bound method, would lead from a copy back to it."""
        return any(reached is self.value for reached in self._reached.objects().values())

    def hand_over_generators(self, rebuilt: object) -> bool:
        """Give a new object's random generators the states of this one's, which distsim has seeded.

        Return False if it has generators, and they cannot be matched with this one's by type.
        """
        sources = self._reached.generators
        targets = _walk_attributes(rebuilt).generators
        if not targets:
            return True
        if list(map(type, sources)) != list(map(type, targets)):
            return False
        for source, target in zip(sources, targets, strict=True):
            generators.copy_state(source, target)
        return True

    def restore_attributes(self, rebuilt: object, names: set[str]) -> None:
        """Give a new object this one's values of these attributes, and delete any that it lacks."""
        for name in names:
            if name in self.attributes:
                object.__setattr__(rebuilt, name, self.attributes[name])
            elif hasattr(rebuilt, name):
                object.__delattr__(rebuilt, name)

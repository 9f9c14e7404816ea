"""Builds an object anew with other arguments, so that what its constructor derives follows them.

An object does not say what it was built from, so the arguments are read from the attributes that
keep them. That guess is checked by building a control from the unchanged arguments. Where the
object differs from the control, somebody has changed it since, and that change is kept.
"""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from distsim.adapters.fingerprints import insides
from distsim.adapters.fingerprints.coarse import Fingerprinter, is_scalar
from distsim.adapters.fingerprints.definitions import is_users
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.parameters import constructors
from distsim.adapters.seeding import generators as seeding
from distsim.util import checks, paths

_REMEMBERED = 8  # objects


def _attributes(value: Any) -> dict[str, Any]:
    kind: type = type(value)
    cached = insides.cached_properties(kind)
    return {name: item for name, item in insides.attributes(value).items() if name not in cached}


def _digests(value: Any) -> dict[str, str]:
    """Return one for each attribute. One that refers back to the object does not include it."""
    return {
        name: insides.plain_text(item) or ExactFingerprinter(ignored=[value]).fingerprint(item)
        for name, item in _attributes(value).items()
    }


def _differing(first: Mapping[str, str], second: Mapping[str, str]) -> set[str]:
    return {name for name, _ in first.items() ^ second.items()}


def _differing_fields(first: Any, second: Any) -> set[str]:
    ours, theirs = paths.fields_of(first), paths.fields_of(second)
    return {
        name
        for name in ours.keys() & theirs.keys()
        if ours[name] is not theirs[name]
        and ExactFingerprinter(ignored=[first]).fingerprint(ours[name])
        != ExactFingerprinter(ignored=[second]).fingerprint(theirs[name])
    }


def _may_be_derived(parameter: inspect.Parameter) -> bool:
    """Whether its default is None, or the mark of a factory of attrs."""
    return parameter.default is None or type(parameter.default).__name__ == "_Nothing"


def _reach(value: Any) -> Fingerprinter:
    """Walk over an object's attributes, but not over its class."""
    reached = Fingerprinter(thorough=False)
    inner = {name: item for name, item in _attributes(value).items() if not is_scalar(item)}
    if inner:
        reached.digest(inner)
    return reached


class _Original:
    """An object whose fields are to be set, and what is known of how it was built."""

    def __init__(self, value: Any, draws: dict[type, bool]) -> None:
        self.value = value
        self.attributes = _attributes(value)
        kind: type = type(value)
        parameters = constructors.parameters(kind)
        self.homes: dict[str, str] = {}  # the attribute in which each argument is kept
        for name, possible in constructors.possible_homes(kind).items():
            present = [home for home in possible if home in self.attributes]
            if present:
                self.homes[name] = present[0]
        self.arguments = {name: self.attributes[home] for name, home in self.homes.items()}
        self.others = self.attributes.keys() - self.homes.values()
        self.optional = {
            name
            for name, given in self.arguments.items()
            if given is not None and _may_be_derived(parameters[name])
        }
        self.lost: set[str] | None = None  # the fields that differ in one that is built anew
        self._pinnable: dict[tuple[str, ...], bool] = {}
        self._draws = draws  # whether each class's constructor uses a global generator

    def arguments_among(self, changes: Mapping[str, Any]) -> dict[str, str]:
        """Return the constructor's parameter for each of these fields that keeps one."""
        parameters = {home: name for name, home in self.homes.items()}
        parameters |= {name: name for name in self.homes}
        return {field: parameters[field] for field in changes if field in parameters}

    def read_among(self, changes: Mapping[str, Any]) -> list[str]:
        """Return the fields that are no arguments, but that the constructor may read."""
        kind: type = type(self.value)
        return [
            field
            for field in changes
            if field not in self.arguments_among(changes)
            and self.others - {field}
            and not isinstance(getattr(kind, field, None), property)
            and constructors.may_read(kind, field)
        ]

    def build(self, arguments: Mapping[str, Any], pinned: Mapping[str, Any] | None = None) -> Any:
        """Each build draws the same numbers from the global generators, and leaves them unmoved."""
        kind = type(self.value)
        if self._draws.get(kind) is False:
            return constructors.build(kind, arguments, pinned or {})
        with seeding.Generators() as generators:
            before = generators.snapshot()
            built = constructors.build(kind, arguments, pinned or {})
            self._draws.setdefault(kind, bool(generators.changed_since(before)))
        return built

    @cached_property
    def digests(self) -> dict[str, str]:
        return _digests(self.value)

    @cached_property
    def control(self) -> dict[str, str] | None:
        """The digests of one built from the same arguments, if it has them as this one does."""
        try:
            control = _digests(self.build(self.arguments))
        except Exception:
            return None
        if _differing(control, self.digests).intersection(self.homes.values()):
            return None
        return control

    def can_pin(self, changes: Mapping[str, Any]) -> bool:
        """Whether the constructor reads these fields only once they have their last values."""
        present = {field: getattr(self.value, field) for field in changes}
        if not constructors.can_pin(type(self.value), [*present.values(), *changes.values()]):
            return False
        fields = tuple(changes)
        if fields not in self._pinnable:
            self._pinnable[fields] = False
            with contextlib.suppress(Exception):
                built = _digests(self.build(self.arguments, present))
                differing = _differing(self.control or {}, built)
                self._pinnable[fields] = differing <= self.unrepeatable.union(fields)
        return self._pinnable[fields]

    @cached_property
    def unrepeatable(self) -> set[str]:
        """The attributes that differ at every build, as a serial number does."""
        return _differing(self.control or {}, _digests(self.build(self.arguments)))

    @cached_property
    def reached(self) -> Fingerprinter:
        return _reach(self.value)

    @cached_property
    def holds_itself(self) -> bool:
        """Whether an attribute, such as a bound method, would lead from a copy back to it."""
        return any(met is self.value for met in self.reached.objects().values())

    def hand_over_generators(self, new: Any) -> bool:
        """Give a new object's generators the states of this one's, which distsim has seeded."""
        sources, targets = self.reached.generators, _reach(new).generators
        if list(map(type, sources)) != list(map(type, targets)):
            return not targets
        for source, target in zip(sources, targets, strict=True):
            seeding.copy_state(source, target)
        return True


class Rebuilder:
    """Serves `paths.with_values`, and collects what it has to say."""

    def __init__(self) -> None:
        self.warnings: set[str] = set()
        self.derived = False  # whether some object has differed from a copy with the fields set
        self._originals: dict[int, _Original] = {}
        self._draws: dict[type, bool] = {}

    def __reduce__(self) -> tuple[type[Rebuilder], tuple[()]]:
        return Rebuilder, ()

    def _original(self, owner: Any) -> _Original:
        """A sweep sets the fields of the same few objects at every point."""
        original = self._originals.pop(id(owner), None) or _Original(owner, self._draws)
        self._originals[id(owner)] = original
        if len(self._originals) > _REMEMBERED:
            del self._originals[next(iter(self._originals))]
        return original

    def rebuilt(self, owner: Any, changes: Mapping[str, Any], prefix: str) -> Any | None:
        """Return an object with these fields changed, or None if they are simply to be set."""
        original = self._original(owner)
        parameters = original.arguments_among(changes)
        arguments = {name: changes[field] for field, name in parameters.items()}
        pinned = {field: changes[field] for field in original.read_among(changes)}
        if not (arguments or pinned) or not original.others:
            return None
        names = [prefix + field for field in (*parameters, *pinned)]
        if original.control is None or (pinned and not original.can_pin(pinned)):
            self._warn_of_copy(names, original, changes)
            return None
        new = original.build(original.arguments | arguments, pinned)
        altered = _differing(original.control, original.digests)
        following = _differing(original.control, _digests(new))
        stale = (altered & following).difference(changes)
        if stale and stale - original.unrepeatable:
            self._warn_of_stale(names, owner, stale - original.unrepeatable)
        homes = [original.homes[name] for name in arguments]
        derived = following.difference(altered, homes, pinned)
        if not derived and not original.holds_itself:
            return None
        for name in altered:
            if name in original.attributes:
                object.__setattr__(new, name, original.attributes[name])
            elif hasattr(new, name):
                object.__delattr__(new, name)
        if not original.hand_over_generators(new):
            self._warn_of_copy(names, original, changes)
            return None
        for name in changes.keys() - parameters.keys():
            object.__setattr__(new, name, changes[name])
        self.derived = True
        return new

    def check_stale(self, owner: Any, changes: Mapping[str, Any], prefix: str) -> None:
        """Warn of the values that were derived from these fields, and cannot follow them."""
        kind: type = owner if isinstance(owner, type) else type(owner)
        self._check_body(kind, changes, prefix)
        if kind is not owner:
            self._check_optional(owner, changes, prefix)

    def check_remade(
        self, owner: Any, changes: Mapping[str, Any], prefix: str, remake: Callable[[], Any]
    ) -> None:
        """Warn of a record's other fields that change merely because it is built anew."""
        original = self._original(owner)
        if original.lost is None:
            original.lost = set()
            with contextlib.suppress(Exception), seeding.Generators():
                first = remake()
                lost = _differing_fields(owner, first)
                if lost:
                    original.lost = lost - _differing_fields(first, remake())
        lost = original.lost.difference(changes)
        if lost:
            self.warnings.add(
                f"This {type(owner).__name__} is built anew to set "
                f"{checks.quoted(prefix + name for name in changes)}, and that alone changes "
                f"{checks.quoted(sorted(lost))}. If it should not, give whole objects."
            )

    def _check_body(self, kind: type, changes: Mapping[str, Any], prefix: str) -> None:
        for base in filter(lambda base: is_users(base.__module__), kind.__mro__):
            for name, sources in constructors.derived_in_body(base).items():
                read = sorted(sources.intersection(changes))
                if read and name not in changes:
                    self.warnings.add(
                        f'The class {base.__name__} computed "{name}" from '
                        f"{checks.quoted(prefix + field for field in read)} when it was defined, "
                        "so that stays as it is. If it should follow, set it too, or compute it "
                        "inside the model."
                    )

    def _check_optional(self, owner: Any, changes: Mapping[str, Any], prefix: str) -> None:
        """Warn of an argument that the constructor would derive from these, if it were left out.

        Nothing tells whether it was left out or was given that very value, so it stays as it is.
        """
        original = self._original(owner)
        optional = original.optional.difference(changes)
        arguments = {name: value for name, value in changes.items() if name in original.homes}
        if not optional or not arguments:
            return
        rest = {name: value for name, value in original.arguments.items() if name not in optional}
        with contextlib.suppress(Exception):  # then they cannot have been left out
            control = _digests(original.build(rest))
            following = _differing(control, _digests(original.build(rest | arguments)))
            following -= _differing(control, original.digests)
            stale = following.intersection(original.homes[name] for name in optional)
            if stale:
                self._warn_of_stale([prefix + name for name in arguments], owner, stale)

    def _warn_of_stale(self, names: list[str], owner: Any, stale: Iterable[str]) -> None:
        self.warnings.add(
            f"{type(owner).__name__}() derives {checks.quoted(sorted(stale))} from "
            f"{checks.quoted(names)}, but this object may have been given its own value there, so "
            "that stays as it is. If it should follow, set it too, or give whole objects."
        )

    def _warn_of_copy(self, names: list[str], original: _Original, changed: Iterable[str]) -> None:
        others = sorted(original.others.difference(changed))
        if not others:
            return
        self.warnings.add(
            f"This {type(original.value).__name__} cannot be built anew from its attributes, so a "
            f"copy of it gets {checks.quoted(names)}. If its constructor derived "
            f"{checks.quoted(others)} from that, the old value stays. Give whole "
            "objects, or build them inside the model."
        )

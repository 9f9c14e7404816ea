"""Builds an object anew with other arguments, so that what its constructor derives follows them.

What somebody has changed in the object since it was built is kept. Where a derived value cannot
follow, there is a warning.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping

from distsim.adapters.fingerprints.definitions import is_users
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.parameters import constructors
from distsim.adapters.parameters.originals import Original, attribute_digests, differing
from distsim.adapters.seeding import generators
from distsim.util import checks, paths

_MOST_REMEMBERED = 8  # originals


def _differing_fields(first: object, second: object) -> set[str]:
    """Return the public fields that two objects both have, but with different contents."""
    first_fields = paths.fields_of(first)
    second_fields = paths.fields_of(second)
    names = set()
    for name in first_fields.keys() & second_fields.keys():
        if first_fields[name] is second_fields[name]:
            continue
        first_digest = ExactFingerprinter(ignored=[first]).fingerprint(first_fields[name])
        second_digest = ExactFingerprinter(ignored=[second]).fingerprint(second_fields[name])
        if first_digest != second_digest:
            names.add(name)
    return names


def _fields_lost_by(remake: Callable[[], object], record: object) -> set[str]:
    """Return the fields in which a record differs from its remake, although none was changed.

    Fields that differ at every remake, as a serial number does, are left out. If the remake fails,
    there are none. The global random generators are left unmoved.
    """
    lost: set[str] = set()
    with contextlib.suppress(Exception), generators.Generators():
        remade = remake()
        changed = _differing_fields(record, remade)
        if changed:
            unrepeatable = _differing_fields(remade, remake())
            lost = changed - unrepeatable
    return lost


class Rebuilder:
    """The `paths.Builder` that makes derived attributes follow, and warns where they cannot.

    In its methods, `changes` has the new values of some fields of `owner`, and `prefix` is the
    path that leads to that object, such as "config.ward.".
    """

    def __init__(self) -> None:
        self.warnings: set[str] = set()
        self.derived = False  # whether some object has differed from a copy with the fields set
        self._originals: dict[int, Original] = {}  # by id, the most recently used last
        self._class_draws: dict[type, bool] = {}

    def __reduce__(self) -> tuple[type[Rebuilder], tuple[()]]:
        """Pickle as a new rebuilder, since the ids of objects mean nothing in another process."""
        return Rebuilder, ()

    def _original(self, owner: object) -> Original:
        """Return what is known of how an object was built.

        The latest few are remembered, since a sweep sets the fields of the same ones at each point.
        """
        original = self._originals.pop(id(owner), None)
        if original is None:
            original = Original(owner, self._class_draws)
        self._originals[id(owner)] = original
        if len(self._originals) > _MOST_REMEMBERED:
            oldest = next(iter(self._originals))
            del self._originals[oldest]
        return original

    def rebuilt(self, owner: object, changes: Mapping[str, object], prefix: str) -> object | None:
        """Return an object that is built anew with these fields changed.

        Return None if the fields are simply to be set in a copy: because nothing is derived from
        them or, with a warning, because the object cannot be built anew.
        """
        original = self._original(owner)
        parameters = original.parameters_for(changes)
        arguments = {name: changes[field] for field, name in parameters.items()}
        pinned = original.changes_to_pin(changes)
        reaches_constructor = arguments or pinned
        if not reaches_constructor or not original.other_attributes:
            return None
        changed_paths = [prefix + field for field in (*parameters, *pinned)]
        if original.control is None or (pinned and not original.can_pin(pinned)):
            self._warn_of_copy(changed_paths, original, changes)
            return None

        rebuilt = original.build(original.arguments | arguments, pinned)
        # The attributes that somebody changed after construction, and those that the changes move.
        edited = differing(original.control, original.digests)
        following = differing(original.control, attribute_digests(rebuilt))
        stale = (edited & following).difference(changes)
        if stale:  # only then, since it takes one more build
            stale -= original.unrepeatable
        if stale:
            self._warn_of_stale(changed_paths, owner, stale)
        set_directly = [original.kept_in[name] for name in arguments]
        derived = following.difference(edited, set_directly, pinned)
        if not derived and not original.holds_itself:
            return None

        original.restore_attributes(rebuilt, edited)
        if not original.hand_over_generators(rebuilt):
            self._warn_of_copy(changed_paths, original, changes)
            return None
        for field in changes.keys() - parameters.keys():
            object.__setattr__(rebuilt, field, changes[field])
        self.derived = True
        return rebuilt

    def check_stale(self, owner: object, changes: Mapping[str, object], prefix: str) -> None:
        """Warn of the values that were derived from these fields, and cannot follow them."""
        if isinstance(owner, type):
            self._check_class_body(owner, changes, prefix)
        else:
            self._check_class_body(type(owner), changes, prefix)
            self._check_optional_arguments(owner, changes, prefix)

    def check_remade(
        self,
        owner: object,
        changes: Mapping[str, object],
        prefix: str,
        remake: Callable[[], object],
    ) -> None:
        """Warn of a record's other fields that change merely because it is built anew.

        `remake` builds the record anew without any change.
        """
        original = self._original(owner)
        if original.lost_fields is None:
            original.lost_fields = _fields_lost_by(remake, owner)
        lost = original.lost_fields.difference(changes)
        if lost:
            self.warnings.add(
                f"This {type(owner).__name__} is built anew to set "
                f"{checks.quoted(prefix + name for name in changes)}, and that alone changes "
                f"{checks.quoted(sorted(lost))}. If it should not, give whole objects."
            )

    def _check_class_body(self, cls: type, changes: Mapping[str, object], prefix: str) -> None:
        """Warn of each class attribute that was computed from a changed field, and so stays."""
        for base in cls.__mro__:
            if not is_users(base.__module__):
                continue
            for name, inputs in constructors.derived_in_body(base).items():
                changed_inputs = sorted(inputs.intersection(changes))
                if not changed_inputs or name in changes:
                    continue
                changed_paths = [prefix + field for field in changed_inputs]
                self.warnings.add(
                    f'The class {base.__name__} computed "{name}" from '
                    f"{checks.quoted(changed_paths)} when it was defined, "
                    "so that stays as it is. If it should follow, set it too, or compute it "
                    "inside the model."
                )

    def _check_optional_arguments(
        self, owner: object, changes: Mapping[str, object], prefix: str
    ) -> None:
        """Warn of an argument that the constructor would derive from the changed ones, if left out.

        Nothing tells whether it was left out or was given that very value, so it stays as it is.
        """
        original = self._original(owner)
        optional = original.optional_arguments.difference(changes)
        changed = {name: value for name, value in changes.items() if name in original.kept_in}
        if not optional or not changed:
            return
        rest = {name: value for name, value in original.arguments.items() if name not in optional}
        with contextlib.suppress(Exception):  # then they cannot have been left out
            before = attribute_digests(original.build(rest))
            after = attribute_digests(original.build(rest | changed))
            following = differing(before, after)
            given_explicitly = differing(before, original.digests)
            optional_attributes = {original.kept_in[name] for name in optional}
            stale = (following - given_explicitly) & optional_attributes
            if stale:
                self._warn_of_stale([prefix + name for name in changed], owner, stale)

    def _warn_of_stale(self, changed_paths: list[str], owner: object, stale: Iterable[str]) -> None:
        """Warn that the `stale` attributes are derived from the changed ones, but do not follow."""
        self.warnings.add(
            f"{type(owner).__name__}() derives {checks.quoted(sorted(stale))} from "
            f"{checks.quoted(changed_paths)}, but this object may have been given its own value "
            "there, so that stays as it is. If it should follow, set it too, or give whole objects."
        )

    def _warn_of_copy(
        self, changed_paths: list[str], original: Original, changed_fields: Iterable[str]
    ) -> None:
        """Warn that an object is copied and not built anew, if it may have derived attributes."""
        maybe_derived = sorted(original.other_attributes.difference(changed_fields))
        if not maybe_derived:
            return
        self.warnings.add(
            f"This {type(original.value).__name__} cannot be built anew from its attributes, so a "
            f"copy of it gets {checks.quoted(changed_paths)}. If its constructor derived "
            f"{checks.quoted(maybe_derived)} from that, the old value stays. Give whole "
            "objects, or build them inside the model."
        )

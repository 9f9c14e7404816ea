"""The keys under which a store files the rows of a study, including rows of earlier formats."""

from __future__ import annotations

import collections
import contextlib
import json
from collections.abc import Callable, Sequence

from distsim.adapters.fingerprints.portable import NoSource
from distsim.execution.store.identity import FIRST, Identity
from distsim.execution.study import PILOT, Study
from distsim.studies.arguments.identity import StoredStudy
from distsim.studies.arguments.keys import ExactKeys
from distsim.studies.arguments.scenario_texts import key_of
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util.grid import lazily


def with_row_type(keys: Sequence[str], study: Study, first_point: int = 0) -> Sequence[str]:
    """Return scenarios' keys, made particular to the type of row that the study computes.

    The keys are those of the sweep points from `first_point` on. Plain replications keep them.
    """
    sampler = study.sampler
    extras = study.outputs.extras
    tag = sampler.tag + PILOT if study.name == PILOT else sampler.tag
    if not tag and not extras:
        return keys

    def typed_key(index: int) -> str:
        point = first_point + index // study.layout.policies
        row_type = (tag, sorted(extras), *sampler.key(point))
        return key_of(f"{keys[index]}{row_type!a}")

    return lazily(len(keys), typed_key)


def _is_respelt(stored: Study, current: Study) -> bool:
    """Return whether two studies record some value alike but for its order, or its type."""
    if current.built_in:
        return False
    for field in ("params", "sweep", "swept", "policies"):
        old = getattr(stored.scenarios, field)
        new = getattr(current.scenarios, field)
        for name in old.keys() & new.keys():
            if old[name] == new[name] and json.dumps(old[name]) != json.dumps(new[name]):
                return True
    return False


class StoreKeys:
    """Finds the keys under which a store holds the rows of one call's scenarios.

    A scenario's own key is exact, and tells functions by their bytecode. Its rows may lie under
    another, if another version of Python or an earlier format stored them. The identity's
    `aliases` map each key to the one that the rows are under.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        exact_keys: Callable[..., ExactKeys],
        identity: Identity,
        stored: StoredStudy | None,
    ) -> None:
        self._scenarios = scenarios
        self._identity = identity
        self._stored = stored
        by_bytecode = exact_keys(by_source=False)
        self._keys = by_bytecode.keys(identity.generation)
        identity.exact_fixed = {
            name: digest for name, digest in by_bytecode.fixed.items() if "/" in digest
        }
        # These are the same under any Python. Plain values need none, and some objects have none.
        self._portable_keys: Sequence[str] | None = None
        if scenarios.has_objects or scenarios.made:
            with contextlib.suppress(NoSource):
                self._portable_keys = exact_keys(by_source=True).keys(identity.generation)

    def keys(self, study: Study) -> Sequence[str]:
        """Return the key that each scenario's rows are under, and record any new aliases."""
        keys = with_row_type(self._keys, study)
        aliases = self._identity.aliases
        if self._portable_keys is None and not aliases and not self._identity.inherited:
            return keys
        keys = list(keys)
        portable_keys = keys
        if self._portable_keys is not None:
            portable_keys = list(with_row_type(self._portable_keys, study))

        for key, portable_key in zip(keys, portable_keys, strict=True):
            if portable_key in aliases:  # perhaps another version of Python stored its rows
                aliases.setdefault(key, aliases[portable_key])
        if self._identity.inherited:
            self._inherit(study, keys)
        for key, portable_key in zip(keys, portable_keys, strict=True):
            if portable_key != key:  # so that another version of Python will find them
                aliases.setdefault(portable_key, aliases.get(key, key))
        return [aliases.get(key, key) for key in keys]

    def _inherit(self, study: Study, keys: list[str]) -> None:
        """Give the rows under each coarse key of an earlier format to the first scenario to ask.

        A key that is its own alias is spoken for. Rows go to nobody if it is unsure whose they are.
        """
        coarse_keys = list(with_row_type(self._scenarios.keys, study))
        aliases = self._identity.aliases
        stored = self._stored
        if stored and not stored.identity.generations and _is_respelt(stored.study, study):
            aliases.update({key: key for key in stored.study.scenarios.keys})
        # An earlier format's rows come from objects that were not built anew.
        if self._identity.generation != FIRST or self._scenarios.signature.rebuilder.derived:
            return
        taken = set(aliases.values())
        distinct_pairs = set(zip(coarse_keys, keys, strict=True))
        claimants = collections.Counter(coarse_key for coarse_key, _ in distinct_pairs)
        for key, coarse_key in zip(keys, coarse_keys, strict=True):
            is_heir = claimants[coarse_key] == 1 and coarse_key not in taken
            aliases.setdefault(key, coarse_key if is_heir else key)
            if claimants[coarse_key] > 1:
                aliases[coarse_key] = coarse_key

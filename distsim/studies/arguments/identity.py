"""What a store already holds, and the identity by which it knows a call's model again."""

from __future__ import annotations

import os
from typing import NamedTuple

from distsim.adapters.adapter import Adapter
from distsim.execution.store.folder import Store
from distsim.execution.store.identity import PYTHON, Identity
from distsim.execution.study import Study
from distsim.execution.workers.project import Listed
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.running.versions import versions


class StoredStudy(NamedTuple):
    """The latest study in a store, and the identity of the model that computed its rows."""

    study: Study
    identity: Identity


def stored_study(folder: str | None) -> StoredStudy | None:
    """Return the latest study in a store's folder, or None if there is no store or no row in it."""
    if not folder or not os.path.isdir(folder):
        return None
    store = Store(folder)
    stored = store.study()
    if not store.has_rows or stored is None:
        return None
    return StoredStudy(*stored)


def keep_stored_streams(scenarios: Scenarios, stored: Identity) -> None:
    """Give scenarios that another version of Python stored the texts that they had under it.

    A text holds digests of bytecode, which differ between versions, and it selects the streams.
    """
    text_of_key = {}
    for portable_key, (python, text) in stored.scenarios.items():
        if python != PYTHON:
            text_of_key[portable_key] = text
    if not text_of_key or not scenarios.portable:
        return
    text_of_scenario = {}
    for index, portable_key in enumerate(scenarios.portable.keys):
        if portable_key in text_of_key:
            text_of_scenario[index] = text_of_key[portable_key]
    scenarios.replace_texts(text_of_scenario)


def identity_of(
    adapter: Adapter, scenarios: Scenarios, files: Listed, stored: Identity | None
) -> Identity:
    """Return the digests of a model, its fixed parameters and the files that it reads.

    `stored` is the identity that the store already has, if it has rows.
    """
    code, parts = adapter.fingerprint()
    identity = Identity(code, parts, [], scenarios.fixed, sorted(scenarios.varied), versions())
    identity.files = dict(files.named)
    identity.python = PYTHON
    identity.source = adapter.portable_fingerprint()
    portable = scenarios.portable
    if portable:
        identity.source_fixed = portable.fixed
        keys_and_texts = zip(portable.keys, scenarios.texts, strict=True)
        identity.scenarios = {key: (PYTHON, text) for key, text in keys_and_texts}
    if stored and not stored.generations:  # an earlier format, which knew only coarse digests
        identity.coarse = adapter.coarse_fingerprints()
    identity.join_generation(stored)
    return identity

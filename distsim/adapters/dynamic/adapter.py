"""The adapter for marked models that the typed compiler is not for."""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from distsim.adapters.adapter import Adapter, Preparation
from distsim.adapters.caller import Caller, Request
from distsim.adapters.dynamic.caller import DynamicCaller
from distsim.adapters.dynamic.terms import Terms
from distsim.adapters.dynamic.warm_up import Patience
from distsim.compiler.cache.identity import Reach
from distsim.compiler.dynamic.host import libraries
from distsim.compiler.reading import trees
from distsim.rows import Model

PATIENCE = Patience()
_KEY_DIGITS = 32


def _mentions_simpy(module: object) -> bool:
    """Tell whether a module has imported SimPy, or anything of it."""
    for value in list(getattr(module, "__dict__", {}).values()):
        if isinstance(value, ModuleType):
            name = value.__name__
        else:
            name = value.__module__ if isinstance(value, type) else ""
        if str(name).partition(".")[0] == "simpy":
            return True
    return False


def uses_simpy(reach: Reach) -> bool:
    """Tell whether a model's code mentions SimPy, or leads to an installed package that does."""
    if "simpy" in reach.libraries or "simpy" in reach.names:
        return True
    if "simpy" not in sys.modules:
        return False
    if any(function.__module__ == "simpy.core" for function in reach.functions):
        return True  # it lies among the user's own files
    packages = {package for package in reach.libraries if not libraries.is_library(package)}
    modules = list(sys.modules.items()) if packages else []
    return any(
        name.partition(".")[0] in packages and _mentions_simpy(module) for name, module in modules
    )


class DynamicAdapter(Adapter):
    """The adapter for a model that is called as Python is, and is compiled as it runs.

    Only its replications are compiled. Its callers check them, and choose the quicker way.
    """

    stands_in = True
    checks_itself = True

    def __init__(self, model: Model, terms: Terms) -> None:
        super().__init__(model)
        self.terms = terms

    def __reduce__(self) -> Any:
        return type(self), (self.model, self.terms)

    @classmethod
    def for_study(cls, model: Model, work: Preparation, refusal: str | None) -> DynamicAdapter:
        """Return the adapter with the terms of a study."""
        params = [dict(scenario.params) for scenario in work.request.typical_scenarios()]
        reach = Reach(model, params, contents=False)
        files = {function.__code__.co_filename for function in reach.functions}
        terms = Terms(
            model_key=reach.digest[:_KEY_DIGITS],
            verify=work.verify,
            least_rows=work.least_rows,
            patience=PATIENCE,
            sources={file: trees.present_source(file) for file in files},
            refusal=refusal,
        )
        return cls(model, terms)

    def uncompiled(self) -> Adapter:
        return Adapter(self.model)

    def replications(self, request: Request) -> Caller:
        """Return a caller whose rows are compiled when that is ready and pays."""
        trees.SENT_SOURCES.update(self.terms.sources)
        return DynamicCaller(self, self.terms, request)

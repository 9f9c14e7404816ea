"""Tells the model's code, which is compiled, from the libraries that are left to Python."""

from __future__ import annotations

import functools
import sys
import sysconfig
from pathlib import Path

# These are made of native code, or are too large and intricate to gain from being compiled.
_LIBRARY_NAMES = """
    attr attrs cloudpickle colorama dask dateutil distributed distsim h5py IPython ipykernel
    loguru matplotlib mpmath networkx numba numpy pandas PIL plotly polars pyarrow psutil pydantic
    pydantic_core pytest _pytest pytz rich scipy seaborn shapely sklearn sqlalchemy statsmodels
    streamlit structlog sympy tensorflow torch tqdm typing_extensions xarray yaml
"""
_LIBRARIES = set(_LIBRARY_NAMES.split())
# These parts of the standard library are plain Python, and models call them all the time.
_COMPILED_STANDARD_MODULES = {"random", "collections", "collections.abc", "contextlib"}
TWINS_PACKAGE = "distsim.compiler.dynamic.twins"


@functools.cache
def _is_standard(module_name: str) -> bool:
    """Tell whether a module is of the standard library, and not a user's of the same name."""
    if module_name.partition(".")[0] not in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(module_name), "__file__", None)
    standard_folder = Path(sysconfig.get_path("stdlib")).resolve()
    return file is None or standard_folder in Path(file).resolve().parents


def is_library(module_name: object) -> bool:
    """Tell whether the functions of a module are left to Python."""
    if not isinstance(module_name, str) or module_name == "__main__":
        return False
    if module_name in _COMPILED_STANDARD_MODULES or module_name.startswith(TWINS_PACKAGE):
        return False
    return module_name.partition(".")[0] in _LIBRARIES or _is_standard(module_name)


def is_users(module_name: object) -> bool:
    """Tell whether a compiled module is one whose lines a message should point at."""
    if not isinstance(module_name, str):
        return True
    is_ours = module_name in _COMPILED_STANDARD_MODULES or module_name.startswith(TWINS_PACKAGE)
    return not is_ours and not is_library(module_name) and module_name.partition(".")[0] != "simpy"

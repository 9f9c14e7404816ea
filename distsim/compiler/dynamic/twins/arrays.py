"""Makes the attributes of arrays that `runtime/arrays.py` reads into properties."""

from __future__ import annotations

import numpy as np

from distsim.compiler.dynamic.runtime.arrays import GETTERS
from distsim.compiler.dynamic.twins.registry import attribute_twin_of

for _name, _getter in GETTERS.items():
    attribute_twin_of(vars(np.ndarray)[_name])(_getter)

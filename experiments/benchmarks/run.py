"""Every benchmark, or those that are named, as a Markdown table. Run it on an idle machine.

pip install -e ".[benchmarks]" && python experiments/benchmarks/run.py
"""

import importlib
import sys

PARTS = ["kernels", "compiled", "overhead", "efficiency", "rare", "pooling", "scale", "startup"]
PARTS += ["selection", "reading", "million", "feeding", "checking", "growth", "sweeps"]
PARTS += ["call_centre", "fitting", "simpy_speed", "searching", "quasi"]

if __name__ == "__main__":
    # All are imported first: cimba must come before Numba has compiled anything.
    parts = [importlib.import_module(name) for name in sys.argv[1:] or PARTS]
    print("| Work | Against | Measured | Goal |\n|---|---|---|---|")
    for part in parts:
        part.main()

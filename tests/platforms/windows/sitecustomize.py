"""Makes up for the ways in which Wine differs from Windows, in each Python that starts under it."""

import _winapi
import sys
import time

TICKS_PER_SECOND = 64
_fine_time = time.time


def _coarse_time():
    """Return the time as Windows' clock has it. Importing Dask waits for ticks of that length."""
    return int(_fine_time() * TICKS_PER_SECOND) / TICKS_PER_SECOND


time.time = _coarse_time
sys.modules["_wmi"] = None  # `platform` then does without the queries that Wine cannot answer
del _winapi.CopyFile2  # which Wine lacks, so `shutil` must copy by reading and writing

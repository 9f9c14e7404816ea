"""`load`: a saved result, or the state of a store."""

from __future__ import annotations

import os

from distsim.results import netcdf
from distsim.results.result import Result
from distsim.studies.running.restoring import restore
from distsim.studies.running.summary import result_of
from distsim.util.files import PathLike
from distsim.util.imports import with_whole_imports


@with_whole_imports
def load(path: PathLike) -> Result:
    """Read a result that was saved, or the state of a store's latest study.

    Parameters
    ----------
    path : str or path
        A `.nc` file that `Result.save` wrote, or a store's folder. A store may be read while a run
        is writing to it, and the model is not needed.

    Returns
    -------
    Result
        The result. If the store's run is not finished, it is the result so far, with a warning.

    Raises
    ------
    InputError
        If the path is neither a saved result nor a store.

    Examples
    --------
    >>> import distsim
    >>> def repair(rng):
    ...     return rng.exponential(2.0)
    >>> result = distsim.run(repair, replications=500, seed=1, workers=0)
    >>> result.save("repair.nc")
    >>> distsim.load("repair.nc").summary.equals(result.summary)
    True
    """
    path = os.path.expanduser(path)
    if not os.path.isdir(path):
        return Result(*netcdf.read(path))
    restored = restore(path)
    return result_of(restored.points, restored.remarks, restored.ended)

"""Open a saved pair or series."""

import os
from typing import Any

from napari_stmorph.result import storage


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `save`, or any other way of saving a result, wrote.

    Returns
    -------
    Result or Series
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is damaged, or from a newer format.
    """
    stored = storage.read(path)
    # Imported last, so that a damaged file is refused without the wait for Numba.
    if isinstance(stored, storage.StoredSeries):
        from napari_stmorph.series.chain import restored

        return restored(stored)
    from napari_stmorph.result.result import Result

    return Result(stored)

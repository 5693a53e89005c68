"""Export the film of a pair or of a series."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_stmorph.io.film import write_gif, write_tiff
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import PathLike
from napari_stmorph.report.pictures import Greys, picture
from napari_stmorph.report.planes import planes_through


def export_film(
    frames: Callable[..., np.ndarray],
    times: np.ndarray,
    grid: Geometry,
    path: PathLike,
    through: np.ndarray | None = None,
) -> None:
    """Write `frames(times, window=...)` in the format that the suffix of `path` names.

    A TIFF holds every voxel's true value. A GIF is drawn as in the report, and of a volume shows
    the plane of the finest pixels, `through` an array index or the middle.
    """
    suffix = Path(path).suffix.lower()
    if suffix in (".tif", ".tiff"):
        write_tiff((frames([time])[0] for time in times), len(times), grid, path)
    elif suffix == ".gif":
        planes = planes_through(grid, grid.centre if through is None else through)
        plane = min(planes, key=lambda p: np.take(grid.array_spacing, p.axes).prod().round(6))
        film = frames(times, window=plane.window)
        greys = Greys.of(film[[0, -1]])
        write_gif([picture(greys.levels(plane.upright(part)), plane) for part in film], path)
    else:
        raise ValueError(f"Cannot write a film to {path}: end its name in .gif or .tif.")

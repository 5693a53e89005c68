"""Export the film of a pair or of a series."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_stmorph.io.film import write_gif, write_tiff
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import PathLike
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.pictures import picture
from napari_stmorph.report.planes import finest, planes_through
from napari_stmorph.report.windows import default_window


def write_film(found: PhysicalResult, path: PathLike, frames: int) -> None:
    """Write the film of a pair, as `export_film` does.

    A GIF passes through the first finding that was not rejected, and shows only covered tissue.
    """
    times, grid = np.linspace(0, 1, frames), found.fixed_geometry
    if Path(path).suffix.lower() != ".gif":
        return export_film(found.arrays.frames, times, grid, path)
    comparison = Comparison(found)
    plane = finest(planes_through(grid, comparison.focus))
    levels = map(comparison.earlier_greys.levels, comparison.film(plane, times))
    return write_gif([picture(frame, plane) for frame in levels], path)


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
        plane = finest(planes_through(grid, grid.centre if through is None else through))
        film = frames(times, window=plane.window)
        greys = default_window(film[[0, -1]])
        write_gif([picture(greys.levels(plane.upright(part)), plane) for part in film], path)
    else:
        raise ValueError(f"Cannot write a film to {path}: end its name in .gif or .tif.")

"""Export the film of a pair or of a series."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_stmorph.io.film import write_gif, write_tiff
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import PathLike
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.browser.panes import still
from napari_stmorph.report.browser.viewer import View
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.pictures import picture
from napari_stmorph.report.planes import finest, planes_through
from napari_stmorph.report.study import Study
from napari_stmorph.report.windows import default_window
from napari_stmorph.series.chain import Series


def write_film(found: PhysicalResult | Series, path: PathLike, frames: int) -> None:
    """As `export_film` does. The frames are evenly spaced, so a longer interval plays for longer.

    A GIF passes through the first lesion that was not rejected. A pair's shows only covered tissue.
    """
    study = Study(found)
    grid, oriented = study.grids[-1], study.visits[-1].oriented
    if isinstance(found, Series):
        film, times = found.frames, np.linspace(found.times[0], found.times[-1], frames)
    else:
        film, times = found.arrays.frames, np.linspace(0, 1, frames)
    if Path(path).suffix.lower() != ".gif":
        return export_film(film, times, grid, path)
    comparison = Comparison(study, study.last)
    if isinstance(found, Series):
        return export_film(film, times, grid, path, comparison.focus, oriented)
    plane = finest(planes_through(grid, comparison.focus, oriented=oriented))
    return write_gif([still(View("Film", plane, comparison.frame(t))) for t in times], path)


def export_film(
    frames: Callable[..., np.ndarray],
    times: np.ndarray,
    grid: Geometry,
    path: PathLike,
    through: np.ndarray | None = None,
    oriented: bool | None = None,
) -> None:
    """Write `frames(times, window=...)` in the format that the suffix of `path` names.

    A TIFF holds every voxel's true value. A GIF is drawn as in the report, and of a volume shows
    the plane of the finest pixels, `through` an array index or the middle.
    """
    suffix = Path(path).suffix.lower()
    if suffix in (".tif", ".tiff"):
        write_tiff((frames([time])[0] for time in times), len(times), grid, path)
    elif suffix == ".gif":
        index = grid.centre if through is None else through
        plane = finest(planes_through(grid, index, oriented=oriented))
        film = frames(times, window=plane.window)
        greys = default_window(film[[0, -1]])
        write_gif([picture(greys.levels(plane.upright(part)), plane) for part in film], path)
    else:
        raise ValueError(f"Cannot write a film to {path}: end its name in .gif or .tif.")

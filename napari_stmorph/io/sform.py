"""The two places of a NIfTI file whose qform and sform differ.

ITK places such a scan by its qform, as we do, and nibabel by its sform. So labels that nibabel
saved for it lie in the sform's world. A grid's `to_sform` is the 3 x 4 matrix into that world:
the identity if the grid lies there already, and empty if its file names no such world.
"""

from dataclasses import replace

import numpy as np

from napari_stmorph.inputs.geometry import SAME_GRID_TOLERANCE
from napari_stmorph.io.geometry import Geometry

_SAME_WORLD = 1e-3  # mm, or of a direction: a qform holds a rotation to only a few digits


def affine_of(grid: Geometry) -> np.ndarray:
    """4 x 4, from an index as x, y, z to millimetres."""
    grid, affine = grid.lifted(3), np.eye(4)
    affine[:3] = np.column_stack([np.reshape(grid.direction, (3, 3)) * grid.spacing, grid.origin])
    return affine


def with_sform(grid: Geometry, by_sform: Geometry) -> Geometry:
    """`grid`, knowing that its sform puts the same voxels at `by_sform`."""
    matrix = affine_of(by_sform) @ np.linalg.inv(affine_of(grid))
    matrix = matrix if _differs(matrix) else np.eye(4)
    return replace(grid, to_sform=tuple(matrix[:3].ravel().tolist()))


def other_sform(grid: Geometry) -> np.ndarray | None:
    """The affine of a volume in the sform's world, if that is not its own."""
    matrix = _to_sform(grid)
    return matrix @ affine_of(grid) if grid.dimension == 3 and _differs(matrix) else None


def in_form_of(own: Geometry, scan: Geometry) -> Geometry:
    """The grid of an image that was drawn on `scan`, in the world in which we place `scan`."""
    matrices = _to_sform(own), _to_sform(scan)
    if not any(map(_differs, matrices)) or own.matches(scan):
        return own
    affine, count = np.linalg.solve(matrices[1], matrices[0] @ affine_of(own)), scan.dimension
    size = own.lifted(3).size
    count = 3 if size[2] > 1 else count
    moved = Geometry.of_steps(size[:count], affine[:count, :count], affine[:count, 3])
    if moved.matches(scan):
        return scan
    if _shares_voxels(own, scan) != _shares_voxels(moved, scan):
        return own if _shares_voxels(own, scan) else moved
    # The voxels do not tell, so the codes do: one of the two files knows only the sform's world.
    return moved if own.to_sform and scan.to_sform and not all(map(_differs, matrices)) else own


def _to_sform(grid: Geometry) -> np.ndarray:
    matrix = np.eye(4)
    if grid.to_sform:
        matrix[:3] = np.reshape(grid.to_sform, (3, 4))
    return matrix


def _differs(matrix: np.ndarray) -> bool:
    return not np.allclose(matrix, np.eye(4), rtol=0, atol=_SAME_WORLD)


def _shares_voxels(part: Geometry, scan: Geometry) -> bool:
    """Whether the voxels of `part` fall on those of `scan`, as in a crop or with axes swapped."""
    indices = np.linalg.solve(affine_of(scan), affine_of(part))
    return bool(np.abs(indices - indices.round()).max() <= SAME_GRID_TOLERANCE)

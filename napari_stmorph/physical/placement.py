"""How the fixed grid lies on the moving one: the matrix that takes one array index to the other."""

import math
from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.geometry import Geometry, describe_size

# Slices that cross at more than this many degrees show different anatomy, but for one line.
SAME_PLANE_DEGREES = 5.0
# Beyond this, projection no longer says which way round one slice lies on the other.
PROJECTION_DEGREES = 45.0


@dataclass(frozen=True)
class Placement:
    matrix: np.ndarray  # by the headers alone, which is what sizes are measured by
    start: np.ndarray  # with the initial transform
    warnings: tuple[CodedWarning, ...]


def place(
    fixed: Geometry, moving: Geometry, initial: sitk.Transform | None, *, may_prealign: bool
) -> Placement:
    """Relate two grids through the world, and say where that takes a guess."""
    _check_comparable(fixed, moving)
    dimension = max(fixed.dimension, moving.dimension)
    both_know_depth = fixed.dimension == moving.dimension
    fixed, moving = fixed.lifted(dimension), moving.lifted(dimension)
    both_have_planes = both_know_depth and not (fixed.is_bare or moving.is_bare)
    steepest = PROJECTION_DEGREES if both_have_planes else SAME_PLANE_DEGREES
    matrix, _, _ = lay(fixed, moving, steepest=steepest)
    start, degrees, distance = lay(fixed, moving, _world_matrix(initial, dimension), steepest)

    reach = max(fixed.thickness, moving.thickness) / 2
    if degrees > SAME_PLANE_DEGREES:
        apart = f"their planes cross at {degrees:.0f} degrees"
    elif fixed.thickness and both_know_depth and distance > reach:
        apart = f"their planes are {distance:.3g} mm apart"
    else:
        apart = ""
    remedy = "laid one slice on the other"
    one_is_bare = fixed.is_bare != moving.is_bare and fixed.shape == moving.shape
    if one_is_bare and initial is None and (degrees > SAME_PLANE_DEGREES or _misses(start, fixed)):
        apart = f"{'fixed' if fixed.is_bare else 'moving'} has no geometry"
        remedy = "laid them voxel on voxel, as they have the same shape"
        matrix = start = np.eye(len(matrix))
    if not apart:
        return Placement(matrix, start, ())
    cause = f"fixed and moving do not overlap in physical space: {apart}."
    if not may_prealign:
        raise ValueError(f"{cause} Allow pre-alignment, or give an initial transform.")
    return Placement(matrix, start, (CodedWarning("apart", f"{cause} Pre-alignment {remedy}."),))


def place_pictures(fixed: Geometry, moving: Geometry, unsized: str) -> Placement | None:
    """Relate two images that state no place, of which `unsized` has no believable pixel size."""
    if fixed.shape != moving.shape or fixed.matches(moving):
        return None
    same = np.eye(len(fixed.shape) + 1)
    warning = (
        f"{unsized} states no true pixel size. The two were laid pixel on pixel, as they have "
        "the same shape."
    )
    return Placement(same, same, (CodedWarning("pixel_on_pixel", warning),))


def _check_comparable(fixed: Geometry, moving: Geometry) -> None:
    kinds = ("a single pixel", "a line", "a slice", "a volume")
    if len(fixed.shape) != len(moving.shape) or not fixed.shape:
        raise ValueError(
            f"fixed is {kinds[len(fixed.shape)]} ({describe_size(fixed.size)}) and moving is "
            f"{kinds[len(moving.shape)]} ({describe_size(moving.size)}). Give two slices or two "
            "volumes: --fixed-slice, --moving-slice or read(path, slice_index=...) picks a slice."
        )


def _world_matrix(transform: sitk.Transform | None, dimension: int) -> np.ndarray:
    matrix = np.eye(dimension + 1)
    if transform is None:
        return matrix
    if transform.GetDimension() != dimension:
        raise ValueError(
            f"initial_transform is {transform.GetDimension()}D, but the images lie in "
            f"{dimension}D. Give a {dimension}D transform."
        )
    if not transform.IsLinear():
        raise ValueError(
            "initial_transform must be linear: a translation, or rigid, similarity or affine. "
            "To start from a deformation, resample moving through it first."
        )
    offset = np.array(transform.TransformPoint([0.0] * dimension))
    units = np.array([transform.TransformPoint(unit.tolist()) for unit in np.eye(dimension)])
    matrix[:-1, :-1], matrix[:-1, -1] = (units - offset).T, offset
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:-1, :-1]) < dimension:
        raise ValueError("initial_transform has no inverse. Give a finite, invertible transform.")
    return matrix


def lay(
    fixed: Geometry,
    moving: Geometry,
    world: np.ndarray | None = None,
    steepest: float = SAME_PLANE_DEGREES,
) -> tuple[np.ndarray, float, float]:
    """The index matrix, then the angle and the distance between two slices (0 for volumes).

    One slice is turned onto the other's plane. Projecting it would shrink it, and fake growth.
    Slices that cross at more than `steepest` degrees are laid axis on axis, by their middles.
    """
    world = np.eye(fixed.dimension + 1) if world is None else world
    steps = world[:-1, :-1] @ fixed.steps
    centre = world[:-1, :-1] @ fixed.to_world(fixed.centre) + world[:-1, -1]
    fixed_axes, moving_axes = _orthonormal(steps), _orthonormal(moving.steps)
    cosines = moving_axes.T @ fixed_axes
    degrees = np.degrees(np.arccos(min(1.0, np.linalg.svd(cosines, compute_uv=False).min())))
    arrival = moving.to_index(centre)
    distance = math.dist(moving.to_world(arrival), centre)
    if degrees <= steepest:
        turn = _orthonormal(cosines)
    else:
        turn, arrival = np.eye(len(cosines)), moving.centre
    matrix = np.eye(len(cosines) + 1)
    matrix[:-1, :-1] = np.linalg.pinv(moving.steps) @ moving_axes @ turn @ fixed_axes.T @ steps
    matrix[:-1, -1] = arrival - matrix[:-1, :-1] @ fixed.centre
    # Without the rounding errors, the same grid gives the identity exactly.
    return np.where(abs(matrix - matrix.round()) < 1e-9, matrix.round(), matrix), degrees, distance


def _orthonormal(matrix: np.ndarray) -> np.ndarray:
    """The nearest matrix whose columns are orthonormal."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _misses(matrix: np.ndarray, grid: Geometry) -> bool:
    """Whether the middle of a grid lands outside another of the same shape."""
    arrival = matrix[:-1, :-1] @ grid.centre + matrix[:-1, -1]
    return bool((abs(arrival - grid.centre) > grid.centre).any())

"""Between a layer's place and SimpleITK's geometry, which counts the axes the other way round."""

import numpy as np

from napari_stmorph.inputs.visit import seems_oriented
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.plugin.layers.place import MILLIMETRE, Patient, Place, homogeneous


def geometry_of(place: Place) -> Geometry:
    shape, matrix = place.in_patient()
    steps, origin = np.flip(matrix[:-1, :-1]), np.flip(matrix[:-1, -1])
    spacing = np.linalg.norm(steps, axis=0)
    direction = (steps / spacing).ravel() + 0.0  # no negative zeros
    return Geometry(shape[::-1], *(tuple(part.tolist()) for part in (spacing, origin, direction)))


def place_of(geometry: Geometry, *, flatten: bool = False, oriented: bool | None = None) -> Place:
    """An image on its own voxel axes. With `flatten`, a volume one voxel thick becomes 2D.

    `oriented` says whether its axes are the patient's. By default the geometry decides.
    """
    ndim, shape = geometry.dimension, tuple(geometry.size)[::-1]
    directions, spacing = np.flip(geometry.direction).reshape(ndim, ndim), np.flip(geometry.spacing)
    origin = np.linalg.solve(directions, np.flip(geometry.origin))
    to_patient = homogeneous(directions, np.zeros(ndim))
    hidden = shape.index(1) if flatten and ndim == 3 and 1 in shape else None
    if hidden is not None:
        to_patient[:-1, -1] = directions[:, hidden] * origin[hidden]
        to_patient[:-1, hidden] *= spacing[hidden]
    oriented = seems_oriented(geometry) if oriented is None else oriented
    patient = Patient(to_patient, hidden, oriented and len(geometry.shape) > 1)
    shown = patient.shown
    return Place(
        shape=tuple(shape[axis] for axis in shown),
        to_world=homogeneous(np.diag(spacing[shown]), origin[shown]),
        scale=spacing[shown],
        units=(MILLIMETRE,) * len(shown),
        spatial=len(shown),
        patient=patient,
    )

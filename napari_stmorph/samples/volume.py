"""A simulated follow-up of a head, in three dimensions, with contrast like that of FLAIR.

Nothing here was scanned. The anatomy is a formula of position, in millimetres and LPS, so every
visit is exact. A bright capsule lies on the patient's left temple, and the left ventricle is the
larger, so that a mirrored view shows at once.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from napari_stmorph.samples.shapes import Point, depth_in, sheets, step

if TYPE_CHECKING:
    from napari_stmorph.io.geometry import Geometry

SHAPE = (52, 128, 108)  # towards the top of the head, the back, and the patient's left
SPACING = (2.5, 1.6, 1.6)
ORIGIN = (-85.6, -101.6, -53.75)  # x, y, z of the first voxel; the directions are the identity
MARKER = (74.0, -24.0, 10.0)  # x, y, z at the later visit, on the patient's left

_FLUID, _BONE, _WHITE, _GREY, _SCALP, _LESION = 60.0, 35.0, 400.0, 500.0, 540.0, 760.0
_NOISE = 10.0
_FOLD_WAVELENGTH = 28.5


@dataclass(frozen=True)
class Lesion:
    course: str
    centre: Point  # x, y, z at the later visit
    radii: tuple[float, float]  # at the earlier visit and at the later one


LESIONS = (
    Lesion("new", (29.0, -25.0, 18.0), (0.0, 8.0)),
    Lesion("enlarged", (-31.0, 24.0, 18.0), (4.5, 8.5)),
    Lesion("resolved", (-25.0, -34.0, 19.0), (5.5, 0.0)),
    Lesion("unchanged", (30.0, 32.0, 19.0), (4.5, 4.5)),
)


def head_pair() -> tuple[np.ndarray, np.ndarray, tuple[float, float, float]]:
    """Return the later scan (fixed), the earlier scan (moving) and their spacing in mm.

    In between, the head has turned and shifted, the ventricles have widened, and `LESIONS` have
    run their courses.
    """
    return visit(1.0), visit(0.0), SPACING


def geometry() -> "Geometry":
    """The grid of every visit. Its `image` puts an array on it."""
    from napari_stmorph.io.geometry import Geometry  # loads SimpleITK

    return replace(Geometry.of_array(SHAPE, SPACING), origin=ORIGIN)


def visit(time: float) -> np.ndarray:
    """The scan at `time`, from 0 (the earlier visit) to 1 (the later one), with its own noise."""
    scan, middles = np.zeros(SHAPE, np.float32), _places(time)
    for side in (-1, 1):  # a slice averages over its thickness, or thin sulci would come and go
        points = middles.copy()
        points[2] += side * SPACING[0] / 3
        half = _anatomy(points)
        for lesion in LESIONS:
            half += _lesion_weight(points, lesion, time) * (_LESION - half)
        scan += half / 2
    noise = np.random.default_rng(round(1000 * time)).standard_normal((2, *SHAPE), np.float32)
    return np.hypot(scan + _NOISE * noise[0], _NOISE * noise[1])  # as in any magnitude image


def lesion_labels(time: float = 0.0) -> np.ndarray:
    """The true outlines in `visit(time)`, numbered from 1 in the order of `LESIONS`."""
    points, labels = _places(time), np.zeros(SHAPE, np.uint8)
    for number, lesion in enumerate(LESIONS, start=1):
        labels[_lesion_weight(points, lesion, time) > 0.5] = number
    return labels


def _places(time: float) -> np.ndarray:
    """`(3, *SHAPE)`: the x, y and z at which each voxel's tissue lies at the later visit."""
    steps = zip(np.indices(SHAPE, np.float32)[::-1], SPACING[::-1], ORIGIN, strict=True)
    x, y, z = (index * spacing + start for index, spacing, start in steps)
    left = 1 - time
    cosine, sine = float(np.cos(0.06 * left)), float(np.sin(0.06 * left))
    x, y, z = cosine * x - sine * y + 1.5 * left, sine * x + cosine * y - 2 * left, z + 1.5 * left
    widening = 0.22 * left * np.exp(-((x / 26) ** 2 + (y / 44) ** 2 + ((z - 12) / 24) ** 2))
    return np.stack([x * (1 + widening), y, z + (z - 12) * widening])


def _anatomy(points: np.ndarray) -> np.ndarray:
    x, y, z = points
    # The head is narrower at the front.
    depth = depth_in(np.stack([x * (1 - y / 1100), y, z]), (0, 0, 2), (75, 93, 68))
    folds = sheets(points, _FOLD_WAVELENGTH, seed=3)
    sulci = np.minimum(abs(folds) + 0.11 * (depth - 21).clip(0) ** 1.3, depth - 12)
    midline = abs(x) + 4 * depth_in(points, (0, 0, 4), (60, 44, 28)).clip(
        0
    )  # the halves join there
    from_fluid = np.minimum(sulci, midline)

    scan = np.full(SHAPE, _WHITE, np.float32)
    layers = [(4 - from_fluid, _GREY), (1 - from_fluid, _FLUID)]
    for side, size in ((1, 1.15), (-1, 0.85)):
        layers.append((depth_in(points, (side * 20, -2, -4), (11, 21, 11)), _GREY - 30))
        # A ventricle bows outwards and downwards at both ends.
        bowed = np.stack([side * x - y**2 / 130, y, z + y**2 / 170])
        layers.append((depth_in(bowed, (8, 2, 18), (6 * size, 35 * size**0.5, 8 * size)), _FLUID))
    layers += [(11 - depth, _BONE), (5 - depth, _SCALP), (-depth, 0.0)]
    layers.append((depth_in(points, MARKER, (4, 8, 5)), _LESION))
    for inside, value in layers:
        scan += step(inside) * (value - scan)
    return scan


def _lesion_weight(points: np.ndarray, lesion: Lesion, time: float) -> np.ndarray:
    radius = (1 - time) * lesion.radii[0] + time * lesion.radii[1]
    if radius == 0:
        return np.zeros(SHAPE, np.float32)
    return step(depth_in(points, lesion.centre, (0.9 * radius, 1.15 * radius, radius)))

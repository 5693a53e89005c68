"""A simulated patient with brain metastases: three dated visits, each in three sequences.

Nothing here was scanned. The head is a formula of position, in millimetres and LPS. One
metastasis grows and pushes the brain aside, one appears at the last visit, and one is stable.
"""

import os
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.writer import write_image
from napari_stmorph.samples.shapes import Point, depth_in, sheets, step

SHAPE = (36, 160, 136)  # towards the top of the head, the back, and the patient's left
SPACING = (3.0, 1.25, 1.25)
ORIGIN = (-84.375, -99.375, -33.0)  # x, y, z of the first voxel
DATES = (date(2024, 1, 15), date(2024, 4, 15), date(2024, 7, 22))
SEQUENCES = ("T1C", "FLAIR", "T2")

# The brightness of each tissue in each of the sequences.
_AIR, _BONE, _MARROW, _FAT = (0, 0, 0), (45, 35, 40), (330, 230, 260), (720, 520, 520)
_FLUID, _GREY, _WHITE = (110, 60, 950), (370, 510, 500), (500, 390, 340)
_OEDEMA, _TUMOUR, _NECROSIS = (420, 720, 700), (900, 600, 540), (300, 480, 840)
_NOISE = 11.0
_EDGE = 0.7  # mm
_LIVING_RIM = 6.5  # mm: deeper than this, a tumour is necrotic
# How the head lay at each visit: its turn in radians, and its shift.
_POSES = ((0.05, (1.5, -2.0, 1.0)), (-0.03, (-1.0, 1.5, -1.0)), (0.0, (0.0, 0.0, 0.0)))


@dataclass(frozen=True)
class Metastasis:
    course: str
    centre: Point  # x, y, z at the last visit
    radii: tuple[float, float, float]  # at each visit


METASTASES = (
    Metastasis("enlarged", (-33.0, 20.0, 21.0), (7.0, 9.5, 13.0)),
    Metastasis("new", (28.0, -36.0, 21.0), (0.0, 0.0, 6.0)),
    Metastasis("stable", (33.0, 38.0, 21.0), (5.5, 5.5, 5.5)),
)


def write_patient(folder: str | os.PathLike[str]) -> Path:
    """Write the scans as a patient's folder, such as 2024-01-15/FLAIR.nii.gz, and return it."""
    for number, day in enumerate(DATES):
        visit = Path(folder, day.isoformat())
        visit.mkdir(parents=True, exist_ok=True)
        for name, scan in visit_scans(number).items():
            write_image(geometry().image(scan), visit / f"{name}.nii.gz")
    return Path(folder)


def geometry() -> Geometry:
    """The grid of every scan. Its `image` puts an array on it."""
    return replace(Geometry.of_array(SHAPE, SPACING), origin=ORIGIN)


def visit_scans(visit: int) -> dict[str, np.ndarray]:
    """The scans of a visit, from 0, by sequence. Each has its own noise."""
    points = _places(visit)
    scans = np.zeros((len(SEQUENCES), *SHAPE), np.float32)
    for side in (-1, 1):  # a slice averages over its thickness, or thin sulci would come and go
        level = points + np.array([0, 0, side * SPACING[0] / 4], np.float32).reshape(3, 1, 1, 1)
        half = np.zeros_like(scans)
        for share, tissue in (*_head(_pushed(level, visit)), *_metastases(level, visit)):
            half += share * (np.array(tissue, np.float32).reshape(-1, 1, 1, 1) - half)
        scans += half / 2
    noise = _NOISE * np.random.default_rng(visit).standard_normal((2, *scans.shape), np.float32)
    magnitudes = np.hypot(scans + noise[0], noise[1]).round().astype(np.int16)
    return dict(zip(SEQUENCES, magnitudes, strict=True))


def true_outlines(visit: int) -> np.ndarray:
    """The metastases at a visit, numbered from 1 in the order of `METASTASES`."""
    points, labels = _places(visit), np.zeros(SHAPE, np.uint8)
    for number, each in enumerate(METASTASES, 1):
        if each.radii[visit]:
            labels[_depth_in_tumour(points, each, visit) > 0] = number
    return labels


Layer = tuple[np.ndarray, tuple[int, int, int]]  # its share of each voxel, over those before it


def _places(visit: int) -> np.ndarray:
    """`(3, *SHAPE)`: the x, y and z of each voxel in a head that lies straight."""
    steps = zip(np.indices(SHAPE, np.float32)[::-1], SPACING[::-1], ORIGIN, strict=True)
    turn, shift = _POSES[visit]
    x, y, z = (i * mm + start + move for (i, mm, start), move in zip(steps, shift, strict=True))
    cosine, sine = float(np.cos(turn)), float(np.sin(turn))
    return np.stack([cosine * x - sine * y, sine * x + cosine * y, z])


def _pushed(points: np.ndarray, visit: int) -> np.ndarray:
    """Where the tissue lay before the growing tumour pushed it aside."""
    tumour = METASTASES[0]
    offset = points - np.array(tumour.centre, np.float32).reshape(3, 1, 1, 1)
    strength = 0.06 * (tumour.radii[visit] - tumour.radii[0])
    return points - strength * offset * np.exp(-np.sum(offset**2, axis=0) / 19**2)


def _head(points: np.ndarray) -> list[Layer]:
    x, y, z = points
    depth = depth_in(np.stack([x * (1 - y / 900), y, z]), (0, 0, 0), (76, 94, 70))
    # Sulci run inwards from the surface, so their pattern is mostly that of the surface.
    outwards = points / (1 - depth / 70).clip(0.2) ** 0.55
    outwards[2] *= 0.4  # they cross the slices, which would blur any that lay along them
    sulci = abs(sheets(outwards, 19, seed=5)) + 0.5 * (depth - 25).clip(0)
    fissure = abs(x) + 4 * depth_in(points, (0, 0, 4), (60, 46, 28)).clip(0)  # the halves join
    from_fluid = np.minimum(np.minimum(sulci + 0.4, fissure), depth - 10.3)
    layers = [(depth, _WHITE), (3.1 - from_fluid, _GREY), (0.9 - from_fluid, _FLUID)]
    for side in (1, -1):
        layers.append((depth_in(points, (side * 23, -8, 0), (7, 19, 11)), _GREY))
        layers.append((depth_in(points, (side * 10, 12, 0), (8, 14, 9)), _GREY))
        # A ventricle bows outwards and downwards at both ends.
        bowed = np.stack([side * x - y**2 / 115, y, z + y**2 / 260])
        layers.append((depth_in(bowed, (7, 0, 20), (5.5, 37, 9)), _FLUID))
    layers += [(10 - depth, _BONE), (8 - depth, _MARROW), (6 - depth, _BONE), (4 - depth, _FAT)]
    return [(step(inside, _EDGE), tissue) for inside, tissue in (*layers, (-depth, _AIR))]


def _metastases(points: np.ndarray, visit: int) -> list[Layer]:
    layers: list[Layer] = []
    for each in (each for each in METASTASES if each.radii[visit]):
        depth = _depth_in_tumour(points, each, visit)
        layers.append((step(depth + 0.3 * each.radii[visit], 1.5), _OEDEMA))
        layers += [(step(depth, _EDGE), _TUMOUR), (step(depth - _LIVING_RIM, _EDGE), _NECROSIS)]
    return layers


def _depth_in_tumour(points: np.ndarray, tumour: Metastasis, visit: int) -> np.ndarray:
    """It is a little lobed, and keeps its shape as it grows."""
    radius = tumour.radii[visit]
    x, y, z = (
        (along - middle) / radius for along, middle in zip(points, tumour.centre, strict=True)
    )
    lobes = 0.07 * radius * (np.sin(3 * x + 1) * np.cos(3 * y) + np.sin(2.5 * y + 2 * z))
    return lobes + depth_in(points, tumour.centre, (0.92 * radius, 1.12 * radius, radius))

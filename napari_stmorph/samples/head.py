"""The built-in pair: a real MR slice of a head, and a follow-up simulated from it."""

import gzip
from pathlib import Path

import matplotlib
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

SPACING = (1.2, 1.2)  # nominal millimetres, from the size of a head: the file has no header
LESION_CENTRE = (71.0, 127.0)  # row and column in the follow-up, in white matter
LESION_RADIUS = 8.0
EARLIER_RADIUS = 5.0  # of the same lesion, in `growing_pair`
_SHAPE = (256, 256)
_NOISE = 2.0  # about 1% of the brightest tissue
_LESION = 70.0
_FLOW_STEPS = 8


def mr_pair() -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """Return the later scan (fixed), the earlier scan (moving) and their spacing in mm.

    The earlier scan is the sagittal slice that ships with matplotlib. In the later one the anatomy
    has moved by `true_displacement`, and a dark lesion has appeared. Both have added noise.
    """
    packed = Path(matplotlib.get_data_path(), "sample_data", "s1045.ima.gz").read_bytes()
    earlier = np.frombuffer(gzip.decompress(packed), ">u2").reshape(_SHAPE).astype(float)
    later = ndimage.map_coordinates(earlier, np.indices(_SHAPE) + true_displacement())
    later += _lesion_weight(LESION_CENTRE, LESION_RADIUS) * (_LESION - later)
    noise = np.random.default_rng(0).normal(0, _NOISE, (2, *_SHAPE))
    fixed, moving = (np.stack([later, earlier]) + noise).astype(np.float32)
    return fixed, moving, SPACING


def growing_pair() -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """`mr_pair`, with a smaller lesion in the earlier scan too, so that both can be measured."""
    fixed, moving, spacing = mr_pair()
    row, column = map(int, LESION_CENTRE)
    weight = _lesion_weight(LESION_CENTRE + true_displacement()[:, row, column], EARLIER_RADIUS)
    noise = np.random.default_rng(1).normal(0, _NOISE, _SHAPE)
    return fixed, (moving + weight * (_LESION + noise - moving)).astype(np.float32), spacing


def true_displacement() -> np.ndarray:
    """The motion of the pair, `(2, 256, 256)` in pixels, as `Result.displacement` defines it."""
    start = np.indices(_SHAPE, dtype=float)
    points = start
    for _ in range(_FLOW_STEPS):
        points = points - _velocity(points) / _FLOW_STEPS
    return points - start


def _velocity(points: np.ndarray) -> np.ndarray:
    """The temporal lobe swells, the cerebellum shrinks, and the jaw drops."""
    velocity = np.zeros_like(points)
    for centre, width, rate in (((112, 108), 26, 0.24), ((138, 156), 20, -0.2)):
        offset, weight = _bump(points, centre, width)
        velocity += rate * offset * weight
    _, jaw = _bump(points, (200, 70), 38)
    return velocity + np.multiply.outer((6.0, 3.0), jaw)


def _bump(
    points: np.ndarray, centre: tuple[float, float], width: float
) -> tuple[np.ndarray, np.ndarray]:
    offset = points - np.reshape(centre, (2, 1, 1))
    return offset, np.exp(-0.5 * np.sum(offset**2, axis=0) / width**2)


def _lesion_weight(centre: ArrayLike, radius: float) -> np.ndarray:
    """One inside a slightly lobed disc, falling to zero over about two pixels."""
    down, right = np.indices(_SHAPE) - np.reshape(centre, (2, 1, 1))
    angle = np.arctan2(down, right)
    outline = radius * (1 + 0.1 * np.sin(2 * angle) + 0.05 * np.cos(5 * angle))
    return 0.5 - 0.5 * np.tanh(np.hypot(down, right) - outline)

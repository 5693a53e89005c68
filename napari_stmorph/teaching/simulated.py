"""Simulated patients: an organ of any texture, a head, or a chest, scanned twice and registered."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.registration import register
from napari_stmorph.result.result import aligned_pair
from napari_stmorph.teaching.artefacts import disturb, strain
from napari_stmorph.teaching.canvas import Canvas, Random, between, smooth_noise, step
from napari_stmorph.teaching.planting import plant

SIDES = {1: (80, 400), 2: (64, 220), 3: (48, 76)}  # pixels, by dimension
LESIONS = {1: 2, 2: 5, 3: 20}


def simulated(random: Random, ndim: int) -> Canvas:
    """A pair with its lesions. Some are registered after the painting, so that the flow is real."""
    side = round(between(random, *SIDES[ndim]))
    spacing = np.ones(ndim)
    if ndim == 3 and random.random() < 0.5:
        spacing[0], side = random.uniform(2, 4), round(1.4 * side)
    shape = tuple(np.rint(side * random.uniform(0.85, 1.1, ndim) / spacing).astype(int).tolist())
    if ndim > 1 and random.random() < 0.05:
        return _cells(random, shape, spacing)
    is_ct = ndim > 1 and random.random() < 0.4
    anatomy = (_chest if random.random() < 0.75 else _head_ct) if is_ct else _organ
    later, earlier = anatomy(random, _Space(random, shape, spacing))
    canvas = Canvas.of(AlignedPair.of_arrays(later, earlier, spacing, calibrated=True))
    if random.random() < 0.25:
        disturb(canvas, random)
    is_registered = random.random() < 0.2
    plant(canvas, random, 1 + int(random.integers(LESIONS[ndim])), not is_registered, 0.4)

    motion = between(random, 0.003, 0.02) * side if is_registered else between(random, 0.03, 0.5)
    moves = [
        motion / h * smooth_noise(random, shape, side / random.uniform(1, 3) / spacing)
        for h in spacing
    ]
    scans = canvas.scans[0]
    scans[0] = ndimage.map_coordinates(scans[0], np.indices(shape) + moves, order=1, mode="nearest")
    noise = between(random, 3, 45) if is_ct else between(random, 0.003, 0.1)
    if not is_ct and random.random() < 0.4:
        scans[0] *= np.exp(random.uniform(0, 0.25) * smooth_noise(random, shape, side / spacing))
        scans[0] = np.abs(scans[0]) ** between(random, 0.8, 1.25)
        noise *= np.exp(random.uniform(0, 0.5) * smooth_noise(random, shape, side / 2 / spacing))
    scans += noise * random.standard_normal(scans.shape, np.float32)
    if not is_registered:
        if random.random() < 0.7:
            strain(canvas, random)
        return canvas
    pair = aligned_pair(register(scans[1], scans[0], spacing=tuple(spacing)))
    found, (air, tissue) = Canvas.of(pair), pair.leading.levels
    unit = 1 if found.hounsfield else tissue - air
    return replace(
        found, planted=canvas.planted, painted=canvas.painted / unit, lesions=canvas.lesions
    )


def _cells(random: Random, shape: tuple[int, ...], spacing: np.ndarray) -> Canvas:
    """Scattered bright objects with no body round them. A few are at one visit only."""
    canvas = Canvas.of(
        AlignedPair.of_arrays(np.ones(shape), np.zeros(shape), spacing, calibrated=True)
    )
    canvas.scans[...] = 0
    for number in range(1, random.integers(4, 25)):
        radius = between(random, 2, 7)
        box, offsets = canvas.around(random.integers(shape), 2 * radius)
        ball = step(radius - np.sqrt(sum(x**2 for x in offsets)))
        visits = [random.integers(2)] if number < 4 else [0, 1]
        for visit in visits:
            canvas.scans[0, visit][box] += ball * between(random, 0.93, 1.07)
        if len(visits) == 1:
            canvas.painted[0, visits[0]][box] += ball
            canvas.planted[box][ball > 0.01] = canvas.lesions = number
    canvas.scans += between(random, 0.005, 0.1) * random.standard_normal(
        canvas.scans.shape, np.float32
    )
    return canvas


class _Space:
    """Shapes in a scan whose axes each run from -1 to 1."""

    def __init__(self, random: Random, shape: tuple[int, ...], spacing: np.ndarray) -> None:
        self._random, self.shape, self._spacing = random, shape, spacing
        self._axes = np.meshgrid(
            *(np.linspace(-1, 1, n, dtype=np.float32) for n in shape), indexing="ij", sparse=True
        )
        self.radius = shape[-1] / 2  # pixels
        self._edge = random.uniform(0.6, 1.6) / self.radius
        self._lumps = 1 + random.uniform(0, 0.05) * self.noise(self.radius / 2)

    def noise(self, width: float) -> np.ndarray:
        field = smooth_noise(self._random, self.shape, np.maximum(width / self._spacing, 1))
        return ndimage.gaussian_filter(field, min(width / 4, 3) / self._spacing)

    def oval(
        self, radii: tuple[float, float], centre: tuple[float, float] = (0, 0), depth: float = 0
    ) -> np.ndarray:
        """In the last two axes. In a volume it is a cylinder, unless it has a `depth`."""
        ndim = len(self.shape)
        sizes, middles = (depth or np.inf, *radii)[-ndim:], (0, *centre)[-ndim:]
        parts = zip(self._axes, middles, sizes, strict=True)
        reach = np.sqrt(sum(((x - at) / size) ** 2 for x, at, size in parts)) * self._lumps
        return step((1 - reach) * min(radii) / self._edge)

    def tubes(self, width: float, share: float) -> np.ndarray:
        """Where two random fields are both near 0: lines in a volume, and their cuts in a slice."""
        return np.exp(-(self.noise(width) ** 2 + self.noise(1.5 * width) ** 2) / share)


def _mix(scan: np.ndarray, weight: np.ndarray | float, value: np.ndarray | float) -> np.ndarray:
    return scan + weight * (value - scan)


def _organ(random: Random, space: _Space) -> tuple[np.ndarray, np.ndarray]:
    """As in MR: a textured organ, perhaps with cavities, vessels, and a skull and scalp."""
    size = random.uniform(0.6, 0.95) if random.random() < 0.9 else 2

    def ball(share: float) -> np.ndarray:
        return space.oval((size * share,) * 2, depth=size * share)

    texture = np.tanh(between(random, 0.5, 3) * space.noise(between(random, 4, space.radius)))
    scan = 1 + between(random, 0.02, 0.45) * texture
    if random.random() < 0.4:
        scan = _mix(
            scan, step(4 * (space.noise(space.radius / 4) - 1.2)), random.choice([0.15, 1.8])
        )
    if random.random() < 0.3:
        scan += random.uniform(-0.6, 1) * space.tubes(12, 0.03)
    if random.random() < 0.4:
        scan = _mix(_mix(scan, 1 - ball(0.82), 0.15), 1 - ball(0.9), random.uniform(0.8, 1.8))
    return scan * ball(1), scan * ball(1)


def _head_ct(random: Random, space: _Space) -> tuple[np.ndarray, np.ndarray]:
    scan = _mix(
        33 + 5 * np.tanh(2 * space.noise(10)), step(4 * (space.noise(space.radius / 4) - 1.3)), 6
    )
    for size, value in (0.78, random.uniform(700, 1400)), (0.86, 20), (0.92, -1000):
        scan = _mix(scan, 1 - space.oval((size, size), depth=size), value)
    return scan, scan


def _chest(random: Random, space: _Space) -> tuple[np.ndarray, np.ndarray]:
    """The heart beats, the lungs fill more or less, and their vessels never quite match."""
    wall = _mix(45 + 8 * space.noise(8), step(3 * space.noise(space.radius / 7)), -90)
    wall = _mix(wall, 1 - space.oval((0.64, 0.84)), -100)
    ribs = (space.oval((0.6, 0.79)) - space.oval((0.55, 0.74))) * step(4 * space.noise(8) - 1)
    wall = _mix(
        wall, np.maximum(ribs, space.oval((0.13, 0.11), (0.42, 0))), random.uniform(300, 700)
    )
    lungs = sum(space.oval((0.46, 0.28), (0, side), depth=1.4) for side in (-0.41, 0.41))
    width, mismatch = (
        max(5, space.radius / 12),
        random.uniform(0, 0.9 if len(space.shape) == 2 else 0.4),
    )
    vessels, haze, blood = (
        space.tubes(width, 0.1),
        space.noise(space.radius / 4),
        random.uniform(40, 300),
    )
    visible, mismatch = random.uniform(0, 0.9), mismatch * (random.random() < 0.6)
    density, hazy, scans = random.uniform(-880, -500), random.uniform(0, 120), []
    for _ in range(2):
        lung = density + random.normal(0, 25) + hazy * haze + 20 * space.noise(space.radius / 3)
        lung = _mix(
            lung.clip(-960),
            visible * _mix(vessels, mismatch, space.tubes(width, 0.1)),
            30,
        )
        blood = blood + random.normal(0, 12) if random.random() < 0.6 else random.uniform(40, 350)
        heart = 0.25 * random.uniform(0.93, 1.07)
        scan = _mix(_mix(wall, lungs, lung), space.oval((heart, heart), (-0.2, 0.08), 0.7), 55)
        pools = space.oval((0.7 * heart,) * 2, (-0.2, 0.08), 0.5) + space.oval(
            (0.07, 0.07), (0.2, 0.1)
        )
        scans.append(_mix(_mix(scan, pools, blood), 1 - space.oval((0.72, 0.93)), -1000))
    return scans[0], scans[1]

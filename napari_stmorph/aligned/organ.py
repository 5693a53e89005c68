"""The main organ: the thickest tissue of one brightness that lies deep in the body.

In a head that is the brain without its fluid, and in an abdomen the liver. In a chest CT it is the
lungs. No atlas is used, so any contrast will do, and a slice as well as a volume.
"""

import math

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.body import AIR, LUNG_HU, Levels, body_on, large_pieces
from napari_stmorph.aligned.lattice import Lattice, interpolated
from napari_stmorph.inputs.coverage import solid
from napari_stmorph.kernels.threads import split

CELLS = 128  # along the longest side of the lattice
RANGE = 1.45  # the factor by which an organ may differ from its usual brightness
CORE = 1 / 20  # of the body's radius: the blur that cuts the bridges to its neighbours
INSIDE = 0.85  # the share of its surroundings that the organ fills at a point of its core
THICK = 0.92  # the same, where less alike tissue joins it
LOBE = 0.25  # of the largest piece: a hemisphere or a lung that lies apart still counts
CORTEX = 0.35  # of the way from fluid to white matter: grey matter begins here, in T1 and T2
SLAB = 1 << 22  # pixels
FLUID_HU, BONE_HU = 15, 200
ZERO_HU = -20  # from here, grey and white matter differ by about the same factor as in MR


def main_organ(
    later: np.ndarray, change: np.ndarray, spacing: np.ndarray, levels: Levels, is_ct: bool
) -> np.ndarray:
    """A mask on the scans' grid. It is empty if they show nothing thick."""
    pixels = Lattice.of(later.shape, spacing)
    lattice, cell = pixels.with_cells(CELLS)
    # The mean of both scans, so that swapping the visits gives the same tissue.
    image = pixels.smooth(later, cell / 2, lattice) - pixels.smooth(change, cell / 2, lattice) / 2
    body = body_on(lattice, image, levels, is_ct)
    if is_ct:
        organ = _in_ct(lattice, image, body)
    else:
        organ = _in_any_contrast(lattice, levels.brightness(image), body)
    return _on_pixels(organ, later.shape)


def _on_pixels(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate a mask in slabs, so that no temporary is as large as the scan."""
    sizes, values = zip(mask.shape, shape, strict=True), mask.astype(np.float32)
    first, *others = (np.linspace(0, old - 1, new) for old, new in sizes)
    fine = np.empty(shape, bool)
    for rows in split(shape[0], fine.size // SLAB):
        fine[rows] = interpolated(values, [first[rows], *others]) > 0.5
    return fine


def _in_ct(lattice: Lattice, image: np.ndarray, body: np.ndarray) -> np.ndarray:
    tissues = _Tissues(lattice, body, body & (image > FLUID_HU) & (image < BONE_HU))
    core, relative = tissues.thickest(image - ZERO_HU, shaded=False)
    organ = _grown(lattice, core, tissues.like(relative, RANGE), 3 * tissues.width)
    lungs = large_pieces(body & (image < LUNG_HU), LOBE)
    if lungs.sum() > organ.sum():
        return _filled(lattice, lungs)
    return organ | (_filled(lattice, organ) & (image > FLUID_HU))


def _in_any_contrast(lattice: Lattice, image: np.ndarray, body: np.ndarray) -> np.ndarray:
    tissues = _Tissues(lattice, body, body & (image > AIR))
    core, relative = tissues.thickest(image, shaded=True)
    like = tissues.like(relative, RANGE)
    organ = tissues.grown(core, like)
    if (fluid := _fluid(lattice, organ, ~like, relative, tissues.width)) is None:
        return organ
    is_solid = (relative - fluid) * np.sign(1 - fluid) > CORTEX * abs(1 - fluid)
    organ |= tissues.grown(core, like | (is_solid & ((relative > 1) == (fluid > 1))))
    return organ | (_filled(lattice, organ) & is_solid)


def _fluid(
    lattice: Lattice, organ: np.ndarray, unlike: np.ndarray, relative: np.ndarray, width: float
) -> float | None:
    """The brightness of what fills the organ's folds and pools, over that of the organ."""
    folds, hollows = (
        _filled(lattice, lattice.smooth(organ, blur) > 0.5) & unlike for blur in (width, 3 * width)
    )
    if not folds.any():
        return None
    is_bright = np.median(relative[folds]) > 1
    found = [np.quantile(relative[folds], 0.9 if is_bright else 0.1)]
    # Where grey matter fills the folds, only the ventricles show pure fluid.
    if (pools := lattice.smooth(hollows, width) > INSIDE).any():
        found.append(np.median(relative[pools]))
    return float(max(found) if is_bright else min(found))


class _Tissues:
    """The soft tissue of a body, and how deep each part of it lies."""

    def __init__(self, lattice: Lattice, body: np.ndarray, soft: np.ndarray) -> None:
        self._lattice, self._soft = lattice, soft
        self._coarse = coarse = lattice.coarsened(3 * lattice.spacing.min())
        inside = np.pad(lattice.smooth(body, 0, coarse) > 0.5, 1)
        depth = ndimage.distance_transform_edt(inside, coarse.spacing)
        self._depth, self._radius = depth[(slice(1, -1),) * body.ndim], float(depth.max())
        self.width = max(CORE * self._radius, lattice.spacing.min())

    def thickest(self, image: np.ndarray, *, shaded: bool) -> tuple[np.ndarray, np.ndarray]:
        """The organ's core, and the image over the organ's usual brightness at each place."""
        if not self._soft.any():
            return self._soft, image
        levels = np.quantile(image[self._soft][::7], np.linspace(0.05, 0.95, 10)).tolist()
        relative = image / max(levels, key=lambda level: self._bulk(image / level))
        core = self._core(relative, RANGE)
        if core.any():
            relative = image / (self._shading(image, core) if shaded else np.median(image[core]))
            core = self._core(relative, math.sqrt(RANGE))
        return core, relative

    def grown(self, core: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Far through tissue that is thick, and then out to its surface."""
        thick = core | (self._lattice.smooth(like, self.width) > THICK)
        reached = _grown(self._lattice, core, thick, self._radius / 3)
        return _grown(self._lattice, reached, like, 2 * self.width)

    def like(self, relative: np.ndarray, factor: float) -> np.ndarray:
        return self._soft & (relative > 1 / factor) & (relative < factor)

    def _bulk(self, relative: np.ndarray) -> float:
        """How much thick and deep tissue has nearly this brightness."""
        like = self.like(relative, math.sqrt(RANGE))
        share = self._lattice.smooth(like, self.width, self._coarse)
        return float(np.vdot(share**4, self._depth))

    def _core(self, relative: np.ndarray, factor: float) -> np.ndarray:
        share = self._lattice.smooth(self.like(relative, factor), self.width)
        return large_pieces(share > INSIDE, LOBE)

    def _shading(self, image: np.ndarray, core: np.ndarray) -> np.ndarray:
        """The core's mean brightness near each node, since a coil's gain varies."""
        sums, shares = (
            self._lattice.smooth(each, self._radius / 3, self._coarse)
            for each in (image * core, core)
        )
        return self._lattice.read((sums + 1e-3 * image[core].mean()) / (shares + 1e-3))


def _filled(lattice: Lattice, mask: np.ndarray) -> np.ndarray:
    return solid(mask, int(lattice.spacing.argmax()))


def _grown(lattice: Lattice, seed: np.ndarray, within: np.ndarray, reach: float) -> np.ndarray:
    """Spread by a distance along each axis, without crossing a gap such as the skull."""
    counts = np.rint(reach / lattice.spacing).astype(int)
    seed, rounds = seed & within, counts.max()
    for number in range(rounds):
        for axis in np.flatnonzero((number + 1) * counts // rounds > number * counts // rounds):
            seed = lattice.highest(seed, lattice.spacing * np.eye(seed.ndim)[axis]) & within
    return seed

"""Plant lesions of known size in both scans of a real pair, with partial volumes. Simulated."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

import napari_stmorph.sitk
from napari_stmorph.result.result import aligned_pair

ROLES = ("fixed", "moving")
KINDS = ("solid", "ringed", "fading")
WIDTHS = (50, 30, 20, 12, 8, 5)  # mm, at the visit where the lesion is larger
SAMPLES = 4  # along each side of a voxel


@dataclass(frozen=True)
class Planted:
    """Entries are for the earlier visit and the later. `ends` are those of the long axis, in mm."""

    kind: str
    width: float
    sizes: tuple[float, float]
    ends: np.ndarray


def plant(fixed, moving, seed, changing=True):
    """Both scans with lesions in the main organ, the earlier outlines, and what was planted."""
    random, found = np.random.default_rng(seed), napari_stmorph.sitk.register(fixed, moving)
    pair = aligned_pair(found.arrays)
    room = ndimage.distance_transform_edt(
        ndimage.binary_fill_holes(pair.organ) & pair.covered, pair.spacing
    )
    air, tissue = pair.leading.levels
    # Metastases in a liver are about 50 HU darker than it. An enhancing lesion is far brighter.
    strengths = (
        (-50, -50)
        if pair.leading.hounsfield
        else (0.7 * (tissue - air) / pair.leading.gain, 0.7 * (tissue - air))
    )
    grids = found.moving_geometry, found.fixed_geometry
    scans = [found.arrays.moving.copy(), found.arrays.fixed.copy()]
    labels, planted = np.zeros(scans[0].shape, np.uint8), []
    for turn, width in enumerate(WIDTHS):
        if not len(places := np.argwhere(room >= min(0.55 * width + 3, 0.9 * room.max()))):
            continue
        index = random.choice(places)
        nodes = np.ogrid[tuple(map(slice, room.shape))]
        away = np.sqrt(
            sum(
                ((n - at) * step) ** 2
                for n, at, step in zip(nodes, index, pair.spacing, strict=True)
            )
        )
        room = np.minimum(room, away - 0.6 * width - 4)
        later = grids[1].to_world(index)
        centres = found.warp_points([later], to="moving")[0], later
        kind, ratio = KINDS[(turn + seed) % len(KINDS)], np.exp(random.uniform(-0.9, 0.9))
        if not changing:
            kind, ratio = KINDS[(turn + seed) % 2], 1
        radii = width / 2 * (np.array([1, ratio]) / max(1, ratio)) ** (1 / 3)
        stretch = np.array([1, *random.uniform(0.7, 1, 2)])
        for scan, (grid, centre, radius) in enumerate(zip(grids, centres, radii, strict=True)):
            box, whole, core = _shares(grid, centre, radius * stretch)
            pattern = whole - 1.5 * core if kind == "ringed" else whole
            strength = strengths[scan] * (0.55 if kind == "fading" and scan else 1)
            strength = abs(strength) if kind == "ringed" else strength
            scans[scan][box] += strength * ndimage.gaussian_filter(
                pattern, 0.5 * pair.spacing.min() / np.array(grid.array_spacing)
            )
            if not scan:
                labels[box][whole >= min(0.5, whole.max())] = len(planted) + 1
        sizes = 4 / 3 * np.pi * radii**3 * stretch.prod()
        middle = grids[0].to_world(_in_nearest_slice(grids[0], centres[0]))
        along = grids[0].steps[:, -1] / grids[0].array_spacing[-1]
        planted.append(
            Planted(kind, width, tuple(sizes), middle + np.outer([-1, 1], radii[0] * along))
        )
    return grids[1].image(scans[1]), grids[0].image(scans[0]), grids[0].image(labels), planted


def _in_nearest_slice(grid, point):
    index = grid.to_index(point)
    return [round(index[0]), *index[1:]]


def _shares(grid, centre, radii):
    """A box, and the share of each voxel that lies in an ellipsoid, and in its core."""
    index, spacing = grid.to_index(centre), np.array(grid.array_spacing)
    reach = radii[::-1] / spacing + 3
    first = np.floor(index - reach).clip(0).astype(int)
    stop = np.minimum(np.ceil(index + reach) + 1, grid.shape).astype(int)
    axes = [
        (a - 0.5 + (np.arange((b - a) * SAMPLES) + 0.5) / SAMPLES - at) * step / radius
        for a, b, at, step, radius in zip(first, stop, index, spacing, radii[::-1], strict=True)
    ]
    distance = np.sqrt(sum(along.astype(np.float32) ** 2 for along in np.ix_(*axes)))
    blocks = [size for count in stop - first for size in (count, SAMPLES)]
    whole, core = ((distance < edge).reshape(blocks).mean(axis=(1, 3, 5)) for edge in (1, 0.6))
    return tuple(map(slice, first, stop)), whole, core


def read_pair(path):
    """The later scan and the earlier, from a folder of two NIfTI files or from one .npz file."""
    if path.is_dir():
        return [sitk.ReadImage(path / f"{key}.nii.gz", sitk.sitkFloat32) for key in ROLES]
    case = np.load(path)
    images = [sitk.GetImageFromArray(case[key].astype(np.float32)) for key in ROLES]
    for image in images:
        image.SetSpacing(case["spacing"][::-1].tolist())
    return images

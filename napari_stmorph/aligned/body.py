"""Tell tissue from air."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.lattice import Lattice
from napari_stmorph.inputs.coverage import solid
from napari_stmorph.inputs.scan import TAIL
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.model.filters import nearest_on

AIR = 0.12  # of the brightness of usual tissue: anything darker is air, unless the body encloses it
LUNG_HU = -400  # between aerated lung and fat
LIMB = 0.05  # of the trunk: a smaller piece that lies apart is no part of the patient
BODY_CELLS = 192  # along the longest side of the lattice on which the body is outlined


class Levels(NamedTuple):
    """The values of air and of usual tissue."""

    air: float
    tissue: float

    def brightness(self, values: np.ndarray) -> np.ndarray:
        """With air at 0 and usual tissue at 1."""
        return (values - np.float32(self.air)) / np.float32(self.tissue - self.air)


def levels_of(later: np.ndarray, change: np.ndarray, covered: np.ndarray) -> Levels:
    """From both scans, where both hold data."""
    window = sparse_window(later.shape)
    sample = later[window][covered[window]]
    values = np.concatenate([sample, sample - change[window][covered[window]]])
    if values.size and np.ptp(values):
        black, white = np.quantile(values, [0.01, 1 - TAIL]).tolist()
        values = np.minimum(values, white)  # hot pixels must not set the scale
        tissue = float(np.median(values[values >= values.mean(dtype=float)]))
        if tissue > black:
            # In a scan without air, black is still the zero of the scanner if that is near.
            return Levels(0.0 if 0 < black < tissue / 2 else black, tissue)
    black = float(later.min())
    return Levels(black, max(float(later.max()), black + float(np.abs(change).max())))


def is_hounsfield(values: np.ndarray) -> bool:
    """Whether a scan is a CT: it has air or lung far below 0, and its tissue lies near 0."""
    sample = values[sparse_window(values.shape)]
    is_gas, is_tissue = (sample > -1100) & (sample < -700), sample > -200
    if is_gas.mean() < 0.01 or not is_tissue.any():
        return False
    between = np.count_nonzero((sample >= -700) & ~is_tissue)  # signed noise would fill this gap
    return bool(np.median(sample[is_tissue]) < 150 and 2 * between < is_tissue.sum() + is_gas.sum())


def enclosed(brightness: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Tissue, and whatever it surrounds."""
    return solid(brightness > AIR, int(spacing.argmax()))


def large_pieces(mask: np.ndarray, share: float) -> np.ndarray:
    """The connected pieces that are at least this share of the largest."""
    pieces, _ = ndimage.label(mask)
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes >= max(share * sizes.max(), 1))[pieces]


def body_on(lattice: Lattice, values: np.ndarray, levels: Levels, is_ct: bool) -> np.ndarray:
    """Tissue, with the lungs and other hollows that it surrounds."""
    if not is_ct:
        return enclosed(levels.brightness(values), lattice.spacing)
    # The table, blankets and tubes are light, thin or apart from the patient.
    dense, width = values > LUNG_HU, 2 * lattice.spacing.min()
    thick = large_pieces(lattice.smooth(dense, width) > 0.7, LIMB)
    return solid(dense & lattice.highest(thick, width), int(lattice.spacing.argmax()))


def body_of(
    later: np.ndarray, change: np.ndarray, spacing: np.ndarray, levels: Levels, is_ct: bool
) -> np.ndarray:
    """What both scans show as the body, on their grid."""
    pixels = Lattice.of(later.shape, spacing)
    lattice, cell = pixels.with_cells(BODY_CELLS)
    darker = pixels.smooth(later, cell / 2, lattice)
    darker -= pixels.smooth(change, cell / 2, lattice).clip(0)
    return nearest_on(body_on(lattice, darker, levels, is_ct), pixels.grid)

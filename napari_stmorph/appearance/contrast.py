"""The intensities that the search sees: both scans from 0 to 1, with soft tissue in plain view.

On a linear scale a CT's soft tissue spans a hundredth of the range from air to bone, and one hot
organ can leave the rest of a PET scan dark. The search would follow only the extremes.
"""

from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.scale import spans
from napari_stmorph.appearance.tuning import AppearanceTuning
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.slabs import by_slabs

AIR = -1000.0  # in Hounsfield units


def are_hounsfield(*scans: Scan) -> bool:
    """Whether each scan reaches from air to tissue in Hounsfield units."""
    return all(2 * AIR < low < AIR / 2 and high > 0 for low, high in map(Scan.span, scans))


def within_circle(scan: Scan) -> Scan:
    """The CT without its blank corners, if its round field of view cuts through the body."""
    values, size = scan.values, scan.values.shape[-1]
    if values.ndim < 2 or values.shape[-2] != size:
        return scan
    beyond = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) - size / 2
    planes = values[sparse_window(values.shape)[:-2]]
    corners, rim = planes[..., beyond > 2], planes[..., np.abs(beyond + 2) < 1]
    if not (corners.size and np.ptp(corners) == 0 and corners.max() < AIR / 2 < rim.max()):
        return scan
    valid = np.broadcast_to(beyond < -1, values.shape)
    return replace(scan, valid=valid.copy() if scan.valid is None else scan.valid & valid)


def ct_brightness(units: np.ndarray, tuning: AppearanceTuning) -> np.ndarray:
    """From 0 in air to 1 in dense bone: linear near water, and logarithmic far from it."""
    curve = np.arcsinh(units.clip(AIR, -AIR) / np.float32(tuning.soft_tissue))
    return 0.5 + curve * np.float32(0.5 / np.arcsinh(-AIR / tuning.soft_tissue))


def ct_images(scans: tuple[Scan, Scan], tuning: AppearanceTuning) -> list[np.ndarray]:
    def shown(scan: Scan) -> np.ndarray:
        values = by_slabs(lambda rows: ct_brightness(scan.values[rows], tuning), scan.values.shape)
        return values if scan.valid is None else replace(scan, values=values).scaled(0, 1, False)

    return map_pieces(shown, scans)


def saturated_images(
    scans: tuple[Scan, Scan], match: bool, tuning: AppearanceTuning
) -> list[np.ndarray]:
    """Each scan on its own scale if `match`, and otherwise both on one."""
    ranges = spans(*scans, match)
    images = map_pieces(lambda side: scans[side].scaled(*ranges[side], clip=True), (0, 1))
    knees = [_knee(image, tuning) for image in images]
    return list(map(_saturated, images, knees if match else [max(knees)] * 2))


def _knee(image: np.ndarray, tuning: AppearanceTuning) -> float:
    """The brightness from which a pixel is far brighter than most tissue."""
    window = sparse_window(image.shape)
    lit = image[window][image[window] > tuning.tissue * image[window].mean()]
    noise = deviation(np.diff(image[window[:-1]], axis=-1)[..., window[-1]])
    usual = float(np.quantile(lit, tuning.ordinary_share)) if lit.size else 1.0
    return max(2 * usual, tuning.least_saturation * noise, tuning.least_noise)


def _saturated(image: np.ndarray, knee: float) -> np.ndarray:
    """Linear up to the knee and logarithmic above it, with white still at 1."""
    if knee >= 1:
        return image
    image /= np.float32(knee)
    return (np.minimum(image, 1) + np.log(np.maximum(image, 1))) / np.float32(1 - np.log(knee))

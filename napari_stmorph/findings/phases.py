"""Recognise two CT scans that were taken in different phases of a contrast agent."""

from collections.abc import Mapping

import numpy as np

from napari_stmorph.aligned.lattice import Lattice
from napari_stmorph.aligned.pair import AlignedSequence
from napari_stmorph.findings.scales import brightness
from napari_stmorph.inputs.warnings import CodedWarning

SOFT_TISSUE = (20, 200)  # HU in the darker scan: neither fat nor bone
LEAST_GAP = 10  # HU
CELLS = 100  # along the longest side, once noise is blurred away

DIFFERENT_PHASES = CodedWarning(
    "contrast_phase",
    "The scans seem to differ in contrast phase. Vessels and organs that only enhance differently "
    "are not listed as findings, and a lesion may look larger or smaller than it is. Compare the "
    "same phase if you have it.",
)


def differ_in_phase(sequence: AlignedSequence) -> bool:
    """Whether soft tissue as a whole is enhanced differently.

    The two histograms are compared, which neither a misalignment nor one lesion alters much.
    """
    if not sequence.hounsfield:
        return False
    pixels = Lattice.of(sequence.later.shape, sequence.spacing)
    cell = max(pixels.grid.lengths) / CELLS
    later, change, covered = (
        pixels.smooth(image, cell / 2, pixels.coarsened(cell))
        for image in (sequence.later, sequence.change, sequence.covered)
    )
    darker = later - change.clip(0)
    soft = (darker > SOFT_TISSUE[0]) & (darker < SOFT_TISSUE[1]) & (covered > 0.5)
    gaps = np.sort(later[soft]) - np.sort((later - change)[soft])
    if gaps.size < CELLS:
        return False
    offset = gaps[: gaps.size // 4].mean()  # muscle hardly enhances, so this is the scanner's
    return bool(np.abs(gaps - offset).mean() > LEAST_GAP)


def only_enhances(features: Mapping[str, np.ndarray], sequence: AlignedSequence) -> np.ndarray:
    """The proposals that another phase explains: soft tissue in both scans, beside the main organ.

    Within that organ the judge tells vessels from lesions.
    """
    is_soft = features["darker"] > brightness(sequence, np.array(SOFT_TISSUE[0]))
    return (features["phases"] > 0) & is_soft & (features["organ"] < 0.5)


def phase_warnings(sequence: AlignedSequence) -> list[CodedWarning]:
    return [DIFFERENT_PHASES] if differ_in_phase(sequence) else []
